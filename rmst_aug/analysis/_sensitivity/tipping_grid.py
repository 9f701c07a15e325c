"""Repeat an analysis with δ times the hazard after loss, and find where its conclusion changes."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.hypothesis import TEST_RESULTS, Hypothesis
from rmst_aug._core.losses import Losses
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._warn import warn
from rmst_aug.analysis._sensitivity.primary import PrimaryAnalysis, Sensitivity, difference_of, z_of
from rmst_aug.analysis._sensitivity.tipping_look import DecidingBoundary
from rmst_aug.exceptions import FewEventsWarning, RMSTWarning

_CELLS_AT_ONCE = 2**16  # The pairs of δ times the subjects in one batch, which limits memory.
# Round values of δ for the default grid: 1.25 to 4, then 5, 10, 20, 50, 100, 200 and so on.
_LADDER = np.array([1.25, 1.5, 2, 2.5, 3, 4, *np.outer(10.0 ** np.arange(12), [5, 10, 20]).flat])
_LEAST_REACH = 5.0  # The default grid goes at least this far, even if the tipping point is near 1.
_MOST_BIAS = 0.2  # A bias of this many standard errors raises a one-sided 2.5% to 3.9%.
_FIGURES = [*TEST_RESULTS, "lower_two_sided", "upper_two_sided", "z", "conclusion"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Tipping(Sensitivity):
    """The numbers of a tipping-point analysis. ``TippingResult`` describes the fields."""

    table: pd.DataFrame
    tipping_point: float
    details: pd.DataFrame
    landmarks: pd.DataFrame
    n_lost: pd.Series
    reference: bool
    boundary: DecidingBoundary | None = None


def read_deltas(name: str, values: Any) -> Array:
    """Return the hazard multipliers δ as an array; they must be distinct and from 0 to ∞."""
    listed = np.atleast_1d(np.asarray(values, dtype=object)).tolist()
    real = [isinstance(v, numbers.Real) and not isinstance(v, bool) for v in listed]
    if not listed or not all(real) or not all(value >= 0 for value in listed):
        raise ValueError(
            f"{name} must list values of δ, the multiple of the hazard after loss, from 0 to "
            f"numpy.inf, as in [1, 2, 5], but is {plain_repr(values)}."
        )
    if len(set(listed)) < len(listed):
        raise ValueError(f"{name} lists a value of δ twice. Give each once.")
    return np.array(listed, dtype=float)


def conclusion_of(hypothesis: Hypothesis, estimate: Any, p_value: Any) -> Array:
    """Return 1 if the test rejects in favour of a larger difference, −1 if a smaller, else 0."""
    direction = np.sign(estimate) if hypothesis.sides == 2 else hypothesis.sign
    return np.where(p_value < hypothesis.alpha, direction, 0).astype(int)


class _Assumptions:
    """The primary analysis, repeated with each arm's hazard multiplied by δ after loss.

    ``lost`` marks the subjects who were lost to follow-up. With ``reference``, a treated subject
    who is lost has δ times the control arm's hazard (jump to reference).
    """

    def __init__(self, primary: PrimaryAnalysis, lost: Array, reference: bool) -> None:
        self._settings, self._span, outcome = primary.found.settings, primary.span, primary.outcome
        self.losses = Losses(
            self._settings.estimand, outcome.time, outcome.event, lost, primary.members, reference
        )
        self._control_as_is = self.losses.arm(0, np.ones(1))

    def figures(self, treated: Array, control: Array | None = None) -> dict[str, Array]:
        """Return the test's results for every pair of a treated δ and a control δ, by name.

        Each array has the length len(treated) × len(control), and the control's δ varies fastest.
        The control's δ is 1 by default. ``TippingResult`` describes the names, as the columns of
        its ``table`` and ``details``.
        """
        losses, test, parts = self.losses, self._settings.hypothesis, []
        controls = self._control_as_is if control is None else losses.arm(0, control)
        batch_size = max(_CELLS_AT_ONCE // controls.psi.size, 1)
        for start in range(0, treated.size, batch_size):
            arm = losses.arm(1, treated[start : start + batch_size])
            with np.errstate(divide="ignore", invalid="ignore"):  # where no variance is left
                difference = difference_of(self._settings, losses.paired(arm, controls), self._span)
                results = test.test(difference)
                estimate, *_, p_value = results
                conclusions = conclusion_of(test, estimate, p_value)
                columns = [
                    *results,
                    *test.two_sided.interval(difference),
                    z_of(difference),
                    conclusions,
                ]
            means = np.meshgrid(arm.lost_rmst, controls.lost_rmst, indexing="ij")
            parts.append([values.ravel() for values in (*columns, *means)])
        names = [*_FIGURES, "lost_rmst_treated", "lost_rmst_control"]
        return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))

    def differs(self, deltas: Array, conclusion: int) -> Array:
        """Return whether each treated δ gives another ``conclusion``, with the control's δ at 1."""
        return self.figures(deltas)["conclusion"] != conclusion

    def nearest_change(self, conclusion: int) -> float:
        """Return the tipping point: the treated δ nearest 1 that changes the ``conclusion``.

        Distance is on the log scale, and the control's δ is 1. The p-value need not be monotone in
        δ, so both sides of 1 are scanned before the first change is refined. The result is 0 or
        infinity if only that extreme changes the conclusion, and NaN if no δ does.
        """
        # A step of the hazard is at least 1/n, so at δ = 64 n the event is practically certain.
        reach = np.log2(64 * self.losses.sizes.sum())
        logs = np.append(np.arange(0, 4, 0.25), np.linspace(4, reach, 16))
        scanned = self.differs(np.r_[2**logs, 2**-logs, 0, np.inf], conclusion)
        above_one, below_one = scanned[:-2].reshape(2, -1)
        changes_at_zero, changes_at_infinity = scanned[-2:]
        if above_one[0]:  # This is δ = 1, which can differ only under jump to reference.
            return 1.0
        sides = ((1, above_one), (-1, below_one))
        first_change = {sign: int(side.argmax()) for sign, side in sides if side.any()}
        changes = [
            self._close_in(sign * logs[first - 1], sign * logs[first], conclusion)
            for sign, first in first_change.items()
            if first == min(first_change.values())
        ]
        if changes:
            return float(2 ** min(changes, key=abs))
        if changes_at_zero:
            return 0.0
        return np.inf if changes_at_infinity else np.nan

    def _close_in(self, unchanged: float, changed: float, conclusion: int) -> float:
        """Return the log₂ δ at which the ``conclusion`` changes, between two values of log₂ δ.

        Each of five rounds divides the bracket into 16 parts, which leaves a millionth of its
        width. The result is the end of the last bracket at which the conclusion has changed.
        """
        for _ in range(5):
            logs = np.linspace(unchanged, changed, 17)
            first = np.append(self.differs(2 ** logs[1:-1], conclusion), True).argmax()
            unchanged, changed = logs[first : first + 2]
        return changed


def find_tipping(
    primary: PrimaryAnalysis, lost: Array, treated: Array | None, control: Array, reference: bool
) -> Tipping:
    """Return the tipping point, and the analysis at every pair of δ in the grid.

    δ multiplies the hazard of the subjects in ``lost`` after their loss. ``treated`` and
    ``control`` hold each arm's values of δ; if ``treated`` is None, a grid is chosen around the
    tipping point. With ``reference``, the treated arm's δ multiplies the control arm's hazard.
    """
    assumptions = _Assumptions(primary, lost, reference)
    as_analysed = _Assumptions(primary, np.zeros_like(lost), False).figures(np.ones(1))
    primary.check_repeated(as_analysed["z"][0])
    conclusion = int(as_analysed["conclusion"][0])
    point = assumptions.nearest_change(conclusion)
    _warn_about(point, assumptions.losses.n_lost)
    if treated is None:
        treated = _default_grid(point, conclusion)

    index = pd.MultiIndex.from_product([treated, control], names=["treated", "control"])
    cells = pd.DataFrame(assumptions.figures(treated, control), index=index)
    landmark_deltas = np.unique([1, np.inf, 1 if np.isnan(point) else point])
    landmarks = pd.DataFrame(
        assumptions.figures(landmark_deltas), pd.Index(landmark_deltas, name="treated")
    )
    _warn_if_coarse(
        assumptions.losses,
        pd.concat([cells["std_error"], pd.concat({1.0: landmarks["std_error"]}).swaplevel()]),
    )
    return Tipping(
        table=cells[list(TEST_RESULTS)],
        tipping_point=point,
        details=cells[list(cells)[len(TEST_RESULTS) :]],
        landmarks=landmarks,
        n_lost=pd.Series(
            assumptions.losses.n_lost, index=list(primary.found.arms.labels), name="lost"
        ),
        reference=reference,
        analysis=primary.model,
    )


def _default_grid(point: float, conclusion: int) -> Array:
    """Return round values of the treated arm's δ, from 1 to beyond the tipping ``point``.

    If there is no tipping point, the grid goes in the direction that weakens the primary
    ``conclusion`` (1, −1, or 0 for no rejection), and in both directions for 0. It always ends with
    infinity.
    """

    def ladder(reach: float) -> Array:
        """Return the round values above 1 that go at least 20% beyond ``reach``."""
        return _LADDER[: _LADDER.searchsorted(max(1.2 * reach, _LEAST_REACH)) + 1]

    is_finite_and_positive = 0 < point < np.inf
    reach = max(point, 1 / point) if is_finite_and_positive else 16.0
    if point < 1 or (conclusion < 0 and not point > 1):
        return np.r_[0, 1 / ladder(reach)[::-1], 1, 2, np.inf]
    below = [0, 0.2, 0.5] if conclusion == 0 and not is_finite_and_positive else []
    return np.r_[below, 1, ladder(reach), np.inf]


def _warn_if_coarse(losses: Losses, std_errors: "pd.Series[float]") -> None:
    """Warn if, at some δ, too few events bias the difference by over 0.2 standard errors.

    The estimated hazard has steps only at the observed event times, so it cannot represent a very
    large multiple. ``std_errors`` is indexed by the treated and then the control arm's δ.
    """
    deltas = [std_errors.index.get_level_values(k).to_numpy(float) for k in (1, 0)]
    control, treated = (losses.bias(arm, values) for arm, values in enumerate(deltas))
    biased = np.abs(treated - control) > _MOST_BIAS * std_errors.to_numpy()
    if biased.any():
        warn(
            f"From about δ = {np.maximum(*deltas)[biased].min():.3g}, the events are too few to "
            "represent so high a hazard, because a lost subject can have the event only at a time "
            "when another subject had it. Such a δ moves the result too little, so a tipping "
            "point in that range is overestimated.",
            FewEventsWarning,
            remedy="Rely on the smaller values of δ, and on δ = ∞.",
        )


def _warn_about(point: float, n_lost: Array) -> None:
    """Warn if nobody was lost before tau, or if the tipping ``point`` is infinite."""
    if not n_lost.any():
        warn(
            "lost marks nobody who was censored before tau, so no δ changes anything.",
            RMSTWarning,
            remedy="Check that lost is True for the subjects who left the study early.",
        )
    if point == np.inf:
        warn(
            "No finite δ changes the conclusion, but counting the treated arm's losses as events "
            "does.",
            FewEventsWarning,
            remedy=(
                "Do not call this result robust, and report the row for δ = ∞. At any finite δ, a "
                "lost subject can have the event only at a time when another subject had it."
            ),
        )
