"""Repeat an analysis under assumptions about the lost, and find where its conclusion changes."""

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

_CELLS_AT_ONCE = 2**16  # pairs of δ times subjects
_LADDER = np.array([1.25, 1.5, 2, 2.5, 3, 4, *np.outer(10.0 ** np.arange(12), [5, 10, 20]).flat])
_LEAST_REACH = 5.0
_MOST_BIAS = 0.2  # in standard errors; it takes a tail of 2.5% to 3.9%
_FIGURES = [*TEST_RESULTS, "lower_two_sided", "upper_two_sided", "z", "conclusion"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Tipping(Sensitivity):
    """What a tipping-point analysis found. ``TippingResult`` describes the fields."""

    table: pd.DataFrame
    tipping_point: float
    details: pd.DataFrame
    landmarks: pd.DataFrame
    n_lost: pd.Series
    reference: bool
    boundary: DecidingBoundary | None = None


def read_deltas(name: str, values: Any) -> Array:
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
    """The direction in which the test rejects, or 0."""
    direction = np.sign(estimate) if hypothesis.sides == 2 else hypothesis.sign
    return np.where(p_value < hypothesis.alpha, direction, 0).astype(int)


class _Assumptions:
    """The primary analysis at any pairs of δ."""

    def __init__(self, primary: PrimaryAnalysis, lost: Array, reference: bool) -> None:
        self._settings, self._span, outcome = primary.found.settings, primary.span, primary.outcome
        self.losses = Losses(
            self._settings.estimand, outcome.time, outcome.event, lost, primary.members, reference
        )
        self._control_as_is = self.losses.arm(0, np.ones(1))

    def figures(self, treated: Array, control: Array | None = None) -> dict[str, Array]:
        """Each figure for every pair. The control's δ runs fastest, and is 1 by default."""
        losses, test, parts = self.losses, self._settings.hypothesis, []
        controls = self._control_as_is if control is None else losses.arm(0, control)
        size = max(_CELLS_AT_ONCE // controls.psi.size, 1)
        for start in range(0, treated.size, size):
            arm = losses.arm(1, treated[start : start + size])
            with np.errstate(divide="ignore", invalid="ignore"):  # where no variance is left
                found = difference_of(self._settings, losses.paired(arm, controls), self._span)
                results = test.test(found)
                decided = conclusion_of(test, results[0], results[-1])
                columns = [*results, *test.two_sided.interval(found), z_of(found), decided]
            means = np.meshgrid(arm.lost_rmst, controls.lost_rmst, indexing="ij")
            parts.append([values.ravel() for values in (*columns, *means)])
        names = [*_FIGURES, "lost_rmst_treated", "lost_rmst_control"]
        return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))

    def differs(self, deltas: Array, conclusion: int) -> Array:
        return self.figures(deltas)["conclusion"] != conclusion

    def nearest_change(self, conclusion: int) -> float:
        """The treated arm's δ nearest 1, in logs, with another conclusion.

        The p-value need not move one way with δ, so it scans both sides before it closes in.
        """
        # A hazard is at least 1/n, so that 64 n times it is as good as certain.
        reach = np.log2(64 * self.losses.sizes.sum())
        logs = np.append(np.arange(0, 4, 0.25), np.linspace(4, reach, 16))
        scanned = self.differs(np.r_[2**logs, 2**-logs, 0, np.inf], conclusion)
        if scanned[0]:
            return 1.0
        sides = zip((1, -1), scanned[:-2].reshape(2, -1), strict=True)
        firsts = {sign: int(side.argmax()) for sign, side in sides if side.any()}
        changes = [
            self._close_in(sign * logs[first - 1], sign * logs[first], conclusion)
            for sign, first in firsts.items()
            if first == min(firsts.values())
        ]
        if changes:
            return float(2 ** min(changes, key=abs))
        return 0.0 if scanned[-2] else np.inf if scanned[-1] else np.nan

    def _close_in(self, same: float, other: float, conclusion: int) -> float:
        """Between two logs of δ. It ends on the side where the conclusion has changed."""
        for _ in range(5):
            logs = np.linspace(same, other, 17)
            first = np.append(self.differs(2 ** logs[1:-1], conclusion), True).argmax()
            same, other = logs[first : first + 2]
        return other


def find_tipping(
    primary: PrimaryAnalysis, lost: Array, treated: Array | None, control: Array, reference: bool
) -> Tipping:
    assumed = _Assumptions(primary, lost, reference)
    as_analysed = _Assumptions(primary, np.zeros_like(lost), False).figures(np.ones(1))
    primary.check_repeated(as_analysed["z"][0])
    conclusion = int(as_analysed["conclusion"][0])
    point = assumed.nearest_change(conclusion)
    _warn_about(point, assumed.losses.n_lost)
    if treated is None:
        treated = _default_grid(point, conclusion)

    index = pd.MultiIndex.from_product([treated, control], names=["treated", "control"])
    cells = pd.DataFrame(assumed.figures(treated, control), index=index)
    marked = np.unique([1, np.inf, 1 if np.isnan(point) else point])
    landmarks = pd.DataFrame(assumed.figures(marked), pd.Index(marked, name="treated"))
    _warn_if_coarse(
        assumed.losses,
        pd.concat([cells["std_error"], pd.concat({1.0: landmarks["std_error"]}).swaplevel()]),
    )
    return Tipping(
        table=cells[list(TEST_RESULTS)],
        tipping_point=point,
        details=cells[list(cells)[len(TEST_RESULTS) :]],
        landmarks=landmarks,
        n_lost=pd.Series(assumed.losses.n_lost, index=list(primary.found.arms.labels), name="lost"),
        reference=reference,
        analysis=primary.model,
    )


def _default_grid(point: float, conclusion: int) -> Array:
    """Round values from 1 to beyond the tipping point, or else towards a weaker result."""

    def ladder(reach: float) -> Array:
        return _LADDER[: _LADDER.searchsorted(max(1.2 * reach, _LEAST_REACH)) + 1]

    inside = 0 < point < np.inf
    reach = max(point, 1 / point) if inside else 16.0
    if point < 1 or (conclusion < 0 and not point > 1):
        return np.r_[0, 1 / ladder(reach)[::-1], 1, 2, np.inf]
    below = [0, 0.2, 0.5] if conclusion == 0 and not inside else []
    return np.r_[below, 1, ladder(reach), np.inf]


def _warn_if_coarse(losses: Losses, std_errors: "pd.Series[float]") -> None:
    """``std_errors`` is indexed by the treated and the control arm's δ."""
    deltas = [std_errors.index.get_level_values(k).to_numpy(float) for k in (1, 0)]
    control, treated = (losses.bias(arm, values) for arm, values in enumerate(deltas))
    biased = np.abs(treated - control) > _MOST_BIAS * std_errors.to_numpy()
    if biased.any():
        warn(
            f"From about δ = {np.maximum(*deltas)[biased].min():.3g}, the events are too few to "
            "stand for so high a hazard: a lost subject can fail only when someone else did. A "
            "finite δ then moves the result too little, and a tipping point there is too large.",
            FewEventsWarning,
            remedy="Rely on the smaller values of δ, and on δ = ∞.",
        )


def _warn_about(point: float, n_lost: Array) -> None:
    if not n_lost.any():
        warn(
            "lost marks nobody who was censored before tau, so no δ changes anything.",
            RMSTWarning,
            remedy=("Check that it is True for those who left the study early."),
        )
    if point == np.inf:
        warn(
            "No finite δ changes the conclusion, but counting the treated arm's losses as events "
            "does.",
            FewEventsWarning,
            remedy=(
                "At any finite δ a lost subject can fail only when someone else did, so do not "
                "call this result robust: report the row for δ = ∞."
            ),
        )
