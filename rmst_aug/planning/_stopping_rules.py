"""A sequential planner's parameters, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.parameters import check_count, check_number, check_numbers, check_option
from rmst_aug.planning._spending import Spending

MOST_LOOKS = 10


@dataclass(frozen=True)
class StoppingRules:
    hypothesis: Hypothesis
    direction: int  # of efficacy, in the difference
    information: Array | None
    cutoffs: Array | None
    taus: Array
    spending_times: Array | None
    efficacy: Spending  # on one side
    futility: Spending | None  # of beta
    spend_by: str = "information"
    no_efficacy: tuple[int, ...] = ()  # the looks, counted from 0, without that boundary
    no_futility: tuple[int, ...] = ()
    futility_z: tuple[float | None, ...] = ()  # at each interim look, if they are given as z values

    @classmethod
    def of(cls, planner: Any, settings: Any, direction: int) -> "StoppingRules":
        """``settings`` are those of the planner that it wraps."""
        test = settings.hypothesis
        if settings.calendar is None:
            raise ValueError(
                "Looks need a study calendar. Set censoring=FollowUp(accrual, follow_up) on the "
                "planner that SequentialPlanner wraps."
            )
        if (planner.information is None) == (planner.cutoffs is None):
            raise ValueError(
                "Say when the looks are, with either information= (fractions, ending in 1) or "
                "cutoffs= (calendar times, ending with the final analysis)."
            )
        if planner.cutoffs is not None and settings.at_rate:
            raise ValueError(
                "With FollowUp.at_rate the last date depends on n, so cutoffs cannot be fixed. "
                "Give information=, or fix the accrual with FollowUp.at_rate(...).for_size(n)."
            )
        ends = {"information": 1.0, "cutoffs": settings.calendar.end, "taus": settings.tau}
        lists = {
            name: _read_list(name, given, end)
            for name, end in (ends | {"spending_times": 1.0}).items()
            if (given := getattr(planner, name)) is not None
        }
        if len(counts := {len(values) for values in lists.values()}) > 1:
            found = ", ".join(f"{name} has {len(values)}" for name, values in lists.items())
            raise ValueError(
                f"Each list needs an entry for every look, the last included: {found}."
            )
        futility, count = None, counts.pop()
        if planner.futility is None and planner.futility_at is not None:
            raise ValueError(
                'futility_at needs a futility boundary. Set futility="obrien-fleming", or leave '
                "futility_at out."
            )
        futility_z: tuple[float | None, ...] = ()
        if isinstance(planner.futility, list | tuple | np.ndarray | pd.Series):
            futility_z = _read_futility_z(planner.futility, planner.futility_at, count)
        elif planner.futility is not None:
            futility = Spending.of("futility", planner.futility, 1 - settings.target_power)
        rules = cls(
            test,
            direction,
            lists.get("information"),
            lists.get("cutoffs"),
            lists.get("taus", np.full(count, settings.tau)),
            lists.get("spending_times"),
            Spending.of("spending", planner.spending, test.alpha / test.sides),
            futility,
            check_option("spend_by", planner.spend_by, ("information", "follow-up")),
            _looks_without("efficacy_at", planner.efficacy_at, count),
            _looks_without("futility_at", planner.futility_at, count),
            futility_z,
        )
        return rules.checked(settings.estimand.start)

    @property
    def n_looks(self) -> int:
        return len(self.taus)

    @property
    def growing(self) -> bool:
        return bool(self.taus[0] < self.taus[-1])

    def has_efficacy(self, look: int) -> bool:
        return look not in self.no_efficacy

    @property
    def has_any_futility(self) -> bool:
        return self.futility is not None or bool(self.futility_z)

    def spends_beta(self, look: int) -> bool:
        return self.futility is not None and look not in self.no_futility

    def stated_futility(self, look: int, extra: bool = False) -> float:
        """Return the futility boundary that was given as a z value, or NaN if there is none.

        An extra look has none: the next look's boundary would be too high for its information.
        """
        z = None if extra or look >= len(self.futility_z) else self.futility_z[look]
        return np.nan if z is None else z

    def has_futility(self, look: int, extra: bool = False) -> bool:
        return self.spends_beta(look) or not np.isnan(self.stated_futility(look, extra))

    def alpha_by(self, times: Array, looks: Any = None) -> Array:
        """What is spent so far on one side, at each planned look or at each of ``looks``."""
        looks = range(self.n_looks) if looks is None else looks
        return np.maximum.accumulate(self.efficacy.by(times) * list(map(self.has_efficacy, looks)))

    def at_horizon(self, tau: float) -> "StoppingRules":
        if self.growing and tau != self.taus[-1]:
            raise ValueError("With taus=, another tau is another design. Fit it with its own taus.")
        return self if self.growing else replace(self, taus=np.full(self.n_looks, tau)).checked(0)

    def checked(self, start: float) -> "StoppingRules":
        if self.growing:
            if self.cutoffs is None or self.spending_times is None:
                raise ValueError(
                    "With growing taus the information need not grow, so it cannot time the looks "
                    "or spend alpha. Give cutoffs= and spending_times=."
                )
            if not self.taus[0] > start + self.hypothesis.margin:
                raise ValueError(
                    "The first of taus must lie beyond start, and the margin. Raise it."
                )
        if self.cutoffs is not None and (early := self.cutoffs <= self.taus).any():
            k = int(early.argmax())
            raise ValueError(
                f"At look {k + 1}, on date {self.cutoffs[k]:g}, nobody can have been followed to "
                f"tau={self.taus[k]:g}. Look after that date, or give the look a shorter horizon "
                "with taus=."
            )
        return self


def _looks_without(name: str, given: Any, count: int) -> tuple[int, ...]:
    """The interim looks that ``given`` leaves out."""
    if given is None:
        return ()
    title = f"Each of {name}, a look's number counted from 1,"
    listed = [check_count(title, k, 1, count) for k in np.atleast_1d(np.array(given, dtype=object))]
    return tuple(k for k in range(count - 1) if k + 1 not in listed)


def _read_futility_z(given: Any, futility_at: Any, count: int) -> tuple[float | None, ...]:
    """Return the z value, or None, for each interim look. It is empty if no look has one."""
    if futility_at is not None:
        raise ValueError(
            "futility is a list of z values, which says itself which looks have a boundary. Leave "
            "futility_at out, and give None for a look that has no boundary."
        )
    values = [None if np.ndim(z) == 0 and pd.isna(z) else z for z in given]
    if len(values) not in (count - 1, count):
        raise ValueError(
            f"futility has {len(values)} entries, and the design has {count} looks. Give a z value "
            "for each look before the last, with None for a look that has no futility boundary."
        )
    if len(values) == count and values.pop() is not None:
        raise ValueError(
            "The last look is the final analysis, which has no futility boundary of its own. Leave "
            "its entry in futility out, or make it None."
        )
    name = "Each z value of futility, unless it is None for a look with no boundary,"
    checked = tuple(None if z is None else check_number(name, z, -10, 10) for z in values)
    return checked if any(z is not None for z in checked) else ()


def _read_list(name: str, given: Any, end: float) -> Array:
    if np.asarray(given).dtype.kind in "OSUMm" and not all(
        np.isscalar(v) and np.isreal(v) for v in np.ravel(given)
    ):
        raise ValueError(
            f"{name} must be numbers. A design's dates count from the first entry, in tau's unit."
        )
    values = check_numbers(name, given, 0)
    if not 1 <= values.size <= MOST_LOOKS:
        raise ValueError(f"{name} has {values.size} looks, and the limit is 1 to {MOST_LOOKS}.")
    if (np.diff(values) < 0 if name == "taus" else np.diff(values) <= 0).any():
        raise ValueError(f"{name} must increase from look to look, but is {values.tolist()}.")
    if not np.isclose(values[-1], end, rtol=1e-9):
        meaning = {"cutoffs": ", the accrual plus the follow-up", "taus": ", the planner's tau"}
        raise ValueError(
            f"{name} includes the final analysis, so it must end in {end:.10g}"
            f"{meaning.get(name, '')}, but ends in {values[-1]:g}."
        )
    values[-1] = end
    return values
