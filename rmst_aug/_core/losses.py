"""The RMST if the subjects lost to follow-up have δ times a given hazard after they are lost.

This is the model behind the tipping-point analysis (Jackson et al., 2014). The package computes the
estimate and its influences directly, without imputing event times.

At each time, an arm has the event hazard λ. Its subjects without an event have the hazard ℓ of
being lost. After the loss they follow the hazard λ*, from their own arm or the control, with the
multiplier δ. The probabilities of being event-free on study, P₀, and event-free but lost, P₁, are

    P₀(t) = P₀(t−)(1 − λ)(1 − ℓ)        P₁(t) = P₁(t−)(1 − λ*)^δ + P₀(t−)(1 − λ)ℓ

and the RMST is the area under P₀ + P₁. U₀(t) and U₁(t) are the expected event-free times from t to
tau, for a subject in each of the two states.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rmst_aug._core import Array
from rmst_aug._core.augmentation import ArmEstimates
from rmst_aug._core.estimand import RestrictedMean


@dataclass(frozen=True)
class ArmAfterLoss:
    """One arm's results for several hazard multipliers δ, which lie along the first axis."""

    rmst: Array
    psi: Array  # (δ, subjects): the influence on ``rmst`` of every subject in the trial
    lost_rmst: Array  # the RMST of the subjects lost before tau; NaN if there are none


class _RiskSets:
    """One arm's risk sets and hazards, on the ``grid`` of times with an event or a loss.

    ``hazard`` is λ, the events divided by ``at_risk``. ``loss`` is ℓ, the losses divided by
    ``spared``, the number at risk who have no event at that time. ``rows`` holds the positions of
    the arm's subjects in the trial, and ``steps`` the number of grid times at which each was at
    risk.
    """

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
        """Return each subject's influence on a statistic, through the estimated event hazards λ.

        ``derivative`` (δ, grid times) is the statistic's derivative with respect to each λ(t). By
        the delta method, the influence is Σ_t derivative × {dN(t) − Y(t)λ(t)}/(number at risk),
        where dN and Y indicate the subject's event and being at risk. It has the shape (δ, arm's
        subjects).
        """
        return self._influence(derivative / self.at_risk, self.hazard, self.event, self.steps)

    def through_loss(self, derivative: Array) -> Array:
        """Return each subject's influence on a statistic, through the estimated hazards of loss ℓ.

        It is as in ``through_hazard``, with the ``derivative`` with respect to each ℓ(t). A subject
        is not at risk of being lost at the time of their event.
        """
        exposed = self.steps - self.event
        return self._influence(derivative / self.spared, self.loss, self.lost, exposed)

    def _influence(self, weight: Array, rate: Array, counted: Array, exposed: Array) -> Array:
        """Return each subject's weighted martingale residual, as (δ, arm's subjects).

        It is the ``weight`` at the subject's last grid time if the subject is marked in
        ``counted``, less the sum of weight × ``rate`` over the subject's first ``exposed`` grid
        times.
        """
        expected = _delayed(np.cumsum(weight * rate, axis=-1), 0.0, trim=False)
        return counted * weight[:, self.steps - 1] - expected[:, exposed]


class Losses:
    """A two-arm trial in which the censored subjects marked in ``lost`` were lost to follow-up.

    ``members`` (2, subjects) marks the control arm and then the treated arm. After they are lost,
    subjects follow a multiple of their own arm's hazard. With ``reference``, treated subjects
    follow a multiple of the control arm's hazard instead. Only events and losses before tau count.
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
        """Return the RMST of arm ``number`` and its influences, for each hazard multiplier δ.

        The RMST is the area under P₀ + P₁, the probabilities of being event-free on study and
        event-free after loss; the module's docstring has their recursions. ``u0`` and ``u1`` are
        the expected remaining times in those two states. The influences come from the delta method,
        through three sets of estimated hazards: the arm's events, the arm's losses, and the events
        of the ``source`` arm, whose hazard the lost subjects follow.
        """
        own, source = self._arms[number], self._sources[number]
        no_event, not_lost, source_no_event = 1 - own.hazard, 1 - own.loss, 1 - source.hazard
        finite = np.isfinite(deltas)[:, None]
        delta = np.where(finite, deltas[:, None], 1.0)
        lost_no_event = source_no_event**delta
        # A loss is itself the event if δ is infinite, or if the curve to follow has reached 0.
        survives_loss = finite & (np.logical_and.accumulate(source_no_event > 0) | (delta == 0))

        # P₀ and P₁, forwards in time.
        on_study = np.cumprod(no_event * not_lost)
        on_study_before = _delayed(on_study, 1.0)
        off_study = _forwards(lost_no_event, on_study_before * no_event * own.loss * survives_loss)
        rmst = self._lead + (on_study + off_study) @ self._widths

        # U₁ and U₀, backwards from tau.
        u1 = _backwards(lost_no_event, self._widths)
        at_loss = u1 * survives_loss
        area_after_loss = np.zeros(u1.shape)
        area_after_loss[:, :-1] = (no_event * own.loss * at_loss)[:, 1:]
        u0 = _backwards(no_event * not_lost, self._widths + area_after_loss)

        # The paper's variances shrink each time's term by (1 − its hazard)^(1 − κ).
        power = 1 - self.estimand.kappa
        scale = on_study_before * (no_event * np.where(survives_loss, 1.0, not_lost)) ** power
        slope = (
            delta
            * lost_no_event
            / np.where(source_no_event > 0, source_no_event, np.inf)
            * source_no_event**power
        )
        psi = np.zeros((deltas.size, self.members.shape[-1]))
        psi[:, own.rows] = own.through_hazard(-scale * (not_lost * u0 + own.loss * at_loss))
        psi[:, own.rows] += own.through_loss(scale * no_event * (at_loss - u0))
        psi[:, source.rows] += source.through_hazard(-_delayed(off_study, 0.0) * u1 * slope)

        lost_rmst = np.full(deltas.size, np.nan)
        if own.lost.any():
            lived = np.maximum(own.time[own.lost] - self.estimand.start, 0)
            lost_rmst = (lived + at_loss[:, own.steps[own.lost] - 1]).mean(axis=-1)
        return ArmAfterLoss(rmst, psi, lost_rmst)

    def bias(self, number: int, deltas: Array) -> Array:
        """Return the approximate upward bias of arm ``number``'s RMST at each hazard multiplier δ.

        With one event among Y at risk, the lost subjects survive with the probability (1 − 1/Y)^δ.
        For δ above 1 this is too high on average, whereas 1 − δ/Y has no bias. So the RMST at δ is
        compared with the RMST at the power p for which (1 − 1/Y)^p = 1 − δ/Y, where 1/Y is the mean
        over the events. This is the package's own rule, and it matters when few subjects are at
        risk.
        """
        source, (values, position) = self._sources[number], np.unique(deltas, return_inverse=True)
        events = source.hazard * source.at_risk
        typical_hazard = min(source.hazard.sum() / events.sum(), 0.5) if events.any() else 0.5
        with np.errstate(divide="ignore"):
            powers = np.log1p(-np.minimum(values * typical_hazard, 1)) / np.log1p(-typical_hazard)
        estimated, unbiased = (self.arm(number, each).rmst for each in (values, powers))
        return (estimated - unbiased)[position]

    def paired(self, treated: ArmAfterLoss, control: ArmAfterLoss) -> ArmEstimates:
        """Return both arms' estimates for every pair of a treated δ and a control δ.

        The pairs lie along the first axis, and the control's δ changes fastest. Control subjects
        may influence the treated arm's estimate. So each arm's ψ holds its own subjects' whole
        influence on the difference, and is valid for no other contrast.
        """
        difference = treated.psi[:, None] - control.psi
        signed = self.members * np.array([[-1.0], [1.0]])
        psi = difference.reshape(-1, 1, difference.shape[-1]) * signed
        estimates = np.stack(np.meshgrid(control.rmst, treated.rmst), axis=-1).reshape(-1, 2)
        return ArmEstimates(estimates, psi, self.members, self.sizes)


def _delayed(values: Array, first: float, trim: bool = True) -> Array:
    """Return ``values`` moved one step later on the last axis, with ``first`` in front.

    This gives the value just before each step. The last value is dropped if ``trim`` is true.
    """
    head = np.full((*values.shape[:-1], 1), first)
    return np.concatenate([head, values[..., :-1] if trim else values], axis=-1)


def _forwards(factor: Array, term: Array) -> Array:
    """Return x with x[t] = factor[t] x[t − 1] + term[t] along each row, starting from x[−1] = 0.

    The recursion is solved as one bidiagonal linear system. That needs no Python loop, and no
    division by a product of factors, which may be 0.
    """
    factor, term = np.broadcast_arrays(factor, term)
    band = np.zeros((*factor.shape, 2))
    band[:, :-1, 1] = -factor[:, 1:]
    solved, _ = lapack.dtbtrs(band.reshape(-1, 2).T, term.reshape(-1, 1), uplo="L", diag="U")
    return solved.reshape(factor.shape)


def _backwards(factor: Array, term: Array) -> Array:
    """Return x with x[t] = factor[t + 1] x[t + 1] + term[t] in each row, and 0 after the end."""
    return _forwards(_delayed(factor[..., ::-1], 0.0), term[..., ::-1])[:, ::-1]
