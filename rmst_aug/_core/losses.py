"""The RMST when subjects who were lost go on with δ times a known hazard, and its influences.

At each time an arm has an event hazard λ and, among those spared, a hazard of loss ℓ. With
λ* the hazard that the lost follow, the probabilities of being event-free on study, and lost, are

    P₀(t) = P₀(t−)(1 − λ)(1 − ℓ)        P₁(t) = P₁(t−)(1 − λ*)^δ + P₀(t−)(1 − λ)ℓ

and the RMST is the area under P₀ + P₁. U₀ and U₁ are the areas still to come in each state.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.estimand import RestrictedMean


@dataclass(frozen=True)
class ArmAfterLoss:
    """One arm under each of some values of δ, which lie along the first axis."""

    rmst: Array
    psi: Array  # (δ, subjects), over the whole trial
    lost_rmst: Array  # the mean among those lost before tau; NaN if there are none


class _RiskSets:
    """One arm's counts at the ``grid`` of times before tau at which anything happens."""

    def __init__(self, grid: Array, time: Array, event: Array, lost: Array, member: Array) -> None:
        self.rows = np.flatnonzero(member)
        self.time, self.event, self.lost = time[member], event[member], lost[member]
        self.steps = grid.searchsorted(self.time, side="right")  # how many each was at risk for
        leaving, events, losses = (
            np.bincount(self.steps, flags, grid.size + 1)[1:]
            for flags in (None, self.event, self.lost)
        )
        at_risk = np.cumsum(leaving[::-1])[::-1]
        self.at_risk, self.spared = np.maximum(at_risk, 1), np.maximum(at_risk - events, 1)
        self.hazard, self.loss = events / self.at_risk, losses / self.spared

    def through_hazard(self, derivative: Array) -> Array:
        """Each member's influence on something with that derivative in λ."""
        return self._influence(derivative / self.at_risk, self.hazard, self.event, self.steps)

    def through_loss(self, derivative: Array) -> Array:
        """Likewise in ℓ. A subject is not at risk of loss at the time of their event."""
        exposed = self.steps - self.event
        return self._influence(derivative / self.spared, self.loss, self.lost, exposed)

    def _influence(self, weight: Array, rate: Array, counted: Array, exposed: Array) -> Array:
        expected = _delayed(np.cumsum(weight * rate, axis=-1), 0.0, trim=False)
        return counted * weight[:, self.steps - 1] - expected[:, exposed]


class Losses:
    """A two-arm trial, the control first, in which some censored subjects were ``lost``.

    With ``reference``, the treated follow the control arm's hazard after loss.
    """

    def __init__(
        self,
        estimand: RestrictedMean,
        time: Array,
        event: Array,
        lost: Array,
        members: Array,
        reference: bool,
    ) -> None:
        early = time < estimand.tau
        event, lost = event & early, lost & early
        grid = np.unique(time[event | lost])
        self.estimand, self.members, self.sizes = estimand, members, members.sum(axis=-1)
        self.n_lost = (members & lost).sum(axis=-1)
        self._arms = [_RiskSets(grid, time, event, lost, member) for member in members]
        self._sources = self._arms[0], self._arms[0 if reference else 1]
        edges = np.append(np.maximum(grid, estimand.start), estimand.tau)
        self._lead, self._widths = edges[0] - estimand.start, np.diff(edges)

    def arm(self, number: int, deltas: Array) -> ArmAfterLoss:
        own, source = self._arms[number], self._sources[number]
        spared, kept, followed = 1 - own.hazard, 1 - own.loss, 1 - source.hazard
        finite = np.isfinite(deltas)[:, None]
        delta = np.where(finite, deltas[:, None], 1.0)
        lasts = followed**delta
        # A loss is itself the event if δ is infinite, or if the curve to follow has reached 0.
        outlives = finite & (np.logical_and.accumulate(followed > 0) | (delta == 0))

        on_study = np.cumprod(spared * kept)
        before = _delayed(on_study, 1.0)
        off_study = _forwards(lasts, before * spared * own.loss * outlives)
        rmst = self._lead + (on_study + off_study) @ self._widths

        u1 = _backwards(lasts, self._widths)
        at_loss = u1 * outlives
        gained = np.zeros(u1.shape)
        gained[:, :-1] = (spared * own.loss * at_loss)[:, 1:]
        u0 = _backwards(spared * kept, self._widths + gained)

        # The paper's variances shrink each time's term by (1 − its hazard)^(1 − κ).
        power = 1 - self.estimand.kappa
        scale = before * (spared * np.where(outlives, 1.0, kept)) ** power
        slope = delta * lasts / np.where(followed > 0, followed, np.inf) * followed**power
        psi = np.zeros((deltas.size, self.members.shape[-1]))
        psi[:, own.rows] = own.through_hazard(-scale * (kept * u0 + own.loss * at_loss))
        psi[:, own.rows] += own.through_loss(scale * spared * (at_loss - u0))
        psi[:, source.rows] += source.through_hazard(-_delayed(off_study, 0.0) * u1 * slope)

        lost_rmst = np.full(deltas.size, np.nan)
        if own.lost.any():
            lived = np.maximum(own.time[own.lost] - self.estimand.start, 0)
            lost_rmst = (lived + at_loss[:, own.steps[own.lost] - 1]).mean(axis=-1)
        return ArmAfterLoss(rmst, psi, lost_rmst)

    def bias(self, number: int, deltas: Array) -> Array:
        """About how much too long an arm's RMST is at each δ, for want of events.

        With Y at risk, (1 − 1/Y)^δ estimates a smaller multiple than δ, and 1 − δ/Y has no bias.
        So this compares δ with the power that gives the second, at a typical event's Y.
        """
        source, (values, position) = self._sources[number], np.unique(deltas, return_inverse=True)
        events = source.hazard * source.at_risk
        step = min(source.hazard.sum() / events.sum(), 0.5) if events.any() else 0.5
        with np.errstate(divide="ignore"):
            powers = np.log1p(-np.minimum(values * step, 1)) / np.log1p(-step)
        found, unbiased = (self.arm(number, each).rmst for each in (values, powers))
        return (found - unbiased)[position]

    def paired(self, treated: ArmAfterLoss, control: ArmAfterLoss) -> ArmEstimates:
        """Every treated δ with every control δ, the latter running fastest.

        Controls may influence the treated arm's estimate. So each arm's ψ holds its own
        subjects' whole influence on the difference, and serves for no other contrast.
        """
        difference = treated.psi[:, None] - control.psi
        signed = self.members * np.array([[-1.0], [1.0]])
        psi = difference.reshape(-1, 1, difference.shape[-1]) * signed
        estimates = np.stack(np.meshgrid(control.rmst, treated.rmst), axis=-1).reshape(-1, 2)
        return ArmEstimates(estimates, psi, self.members, self.sizes)


def _delayed(values: Array, first: float, trim: bool = True) -> Array:
    """The values just before each step, and without ``trim`` the one after the last too."""
    head = np.full((*values.shape[:-1], 1), first)
    return np.concatenate([head, values[..., :-1] if trim else values], axis=-1)


def _forwards(factor: Array, term: Array) -> Array:
    """x[t] = factor[t] x[t − 1] + term[t] along each row, from 0.

    As a bidiagonal system it needs no division by a product of factors, which may be 0.
    """
    factor, term = np.broadcast_arrays(factor, term)
    band = np.zeros((*factor.shape, 2))
    band[:, :-1, 1] = -factor[:, 1:]
    solved, _ = lapack.dtbtrs(band.reshape(-1, 2).T, term.reshape(-1, 1), uplo="L", diag="U")
    return solved.reshape(factor.shape)


def _backwards(factor: Array, term: Array) -> Array:
    """x[t] = factor[t + 1] x[t + 1] + term[t]."""
    return _forwards(_delayed(factor[..., ::-1], 0.0), term[..., ::-1])[:, ::-1]
