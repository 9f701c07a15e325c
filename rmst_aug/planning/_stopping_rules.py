"""A sequential planner's parameters, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.parameters import check_count, check_number, check_numbers, check_option
from rmst_aug.planning._spending import Spending

MOST_LOOKS = 10  # each look adds a dimension to the normal integrals behind the boundaries


@dataclass(frozen=True)
class StoppingRules:
    """When a sequential trial looks at its data, and how its boundaries are set.

    Each array has one entry for each look, the final analysis included. The methods count looks
    from 0. Exactly one of ``information`` and ``cutoffs`` is given.
    """

    hypothesis: Hypothesis
    direction: int  # +1 if a larger RMST difference means efficacy, and −1 if a smaller one does
    information: Array | None  # the planned information fractions
    cutoffs: Array | None  # the planned dates, counted from the first entry
    taus: Array  # the horizons
    spending_times: Array | None  # the t of the spending functions, if the user fixed them
    efficacy: Spending  # spends the one-sided alpha
    futility: Spending | None  # spends beta; None without futility, or with ``futility_z``
    spend_by: str = "information"  # what sets t in the running trial: this, or "follow-up"
    no_efficacy: tuple[int, ...] = ()  # the looks, counted from 0, without that boundary
    no_futility: tuple[int, ...] = ()  # the looks that spend no beta
    futility_z: tuple[float | None, ...] = ()  # at each interim look, if they are given as z values

    @classmethod
    def of(cls, planner: Any, settings: Any, direction: int) -> "StoppingRules":
        """Return the checked parameters of a ``SequentialPlanner``.

        ``settings`` are the ``PlannerSettings`` of the planner that it wraps. ``direction`` is the
        sign of an RMST difference that means efficacy.
        """
        test = settings.hypothesis
        _check_timing_is_given(planner, settings)
        lists, n_looks = _read_lists(planner, settings)
        if planner.futility is None and planner.futility_at is not None:
            raise ValueError(
                'futility_at needs a futility boundary. Set futility="obrien-fleming", or leave '
                "futility_at out."
            )
        futility = None
        futility_z: tuple[float | None, ...] = ()
        if isinstance(planner.futility, list | tuple | np.ndarray | pd.Series):
            futility_z = _read_futility_z(planner.futility, planner.futility_at, n_looks)
        elif planner.futility is not None:
            futility = Spending.of("futility", planner.futility, 1 - settings.target_power)
        rules = cls(
            hypothesis=test,
            direction=direction,
            information=lists.get("information"),
            cutoffs=lists.get("cutoffs"),
            taus=lists.get("taus", np.full(n_looks, settings.tau)),
            spending_times=lists.get("spending_times"),
            efficacy=Spending.of("spending", planner.spending, test.alpha / test.sides),
            futility=futility,
            spend_by=check_option("spend_by", planner.spend_by, ("information", "follow-up")),
            no_efficacy=_looks_without("efficacy_at", planner.efficacy_at, n_looks),
            no_futility=_looks_without("futility_at", planner.futility_at, n_looks),
            futility_z=futility_z,
        )
        return rules.checked(settings.estimand.start)

    @property
    def n_looks(self) -> int:
        return len(self.taus)

    @property
    def growing(self) -> bool:
        """Return whether the horizon tau grows from the first look to the last."""
        return bool(self.taus[0] < self.taus[-1])

    def has_efficacy(self, look: int) -> bool:
        """Return whether that look may stop the trial for efficacy."""
        return look not in self.no_efficacy

    @property
    def has_any_futility(self) -> bool:
        """Return whether the design has futility boundaries, by beta spending or as z values."""
        return self.futility is not None or bool(self.futility_z)

    def spends_beta(self, look: int) -> bool:
        """Return whether that look has a futility boundary that comes from beta spending."""
        return self.futility is not None and look not in self.no_futility

    def stated_futility(self, look: int, extra: bool = False) -> float:
        """Return the futility boundary that was given as a z value, or NaN if there is none.

        An extra look has none: the next look's boundary would be too high for its information.
        """
        z = None if extra or look >= len(self.futility_z) else self.futility_z[look]
        return np.nan if z is None else z

    def has_futility(self, look: int, extra: bool = False) -> bool:
        """Return whether that look has a futility boundary of either kind.

        ``extra`` marks an unplanned look that is held before the planned look ``look``.
        """
        return self.spends_beta(look) or not np.isnan(self.stated_futility(look, extra))

    def alpha_by(self, times: Array, looks: Any = None) -> Array:
        """Return the cumulative one-sided alpha at each of the spending times ``times``.

        ``looks`` has the planned look to which each time belongs; by default, all the looks in
        order. A look without an efficacy boundary spends nothing, so it repeats the value before
        it, and the next look spends what was saved.
        """
        looks = range(self.n_looks) if looks is None else looks
        spends_alpha = [self.has_efficacy(look) for look in looks]
        return np.maximum.accumulate(np.where(spends_alpha, self.efficacy.by(times), 0.0))

    def at_horizon(self, tau: float) -> "StoppingRules":
        """Return the rules with the horizon ``tau`` at every look. Growing ones cannot change."""
        if self.growing and tau != self.taus[-1]:
            raise ValueError("With taus=, another tau is another design. Fit it with its own taus.")
        return self if self.growing else replace(self, taus=np.full(self.n_looks, tau)).checked(0)

    def checked(self, start: float) -> "StoppingRules":
        """Return these rules, or raise if a look's horizon does not suit its date or the window.

        ``start`` is the time at which the RMST's window begins.
        """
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


def _check_timing_is_given(planner: Any, settings: Any) -> None:
    """Raise unless there is a study calendar, and exactly one usable way to time the looks."""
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


def _read_lists(planner: Any, settings: Any) -> tuple[dict[str, Array], int]:
    """Return the planner's lists with an entry for each look, by name, and the number of looks."""
    final_values = {
        "information": 1.0,
        "cutoffs": settings.calendar.end,
        "taus": settings.tau,
        "spending_times": 1.0,
    }
    lists = {
        name: _read_list(name, getattr(planner, name), end)
        for name, end in final_values.items()
        if getattr(planner, name) is not None
    }
    lengths = {len(values) for values in lists.values()}
    if len(lengths) > 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in lists.items())
        raise ValueError(f"Each list needs an entry for every look, the last included: {counts}.")
    return lists, lengths.pop()


def _looks_without(name: str, chosen: Any, n_looks: int) -> tuple[int, ...]:
    """Return the interim looks, counted from 0, that are not in ``chosen``, which counts from 1.

    ``chosen`` is the user's argument ``name``. None means that every look is chosen.
    """
    if chosen is None:
        return ()
    title = f"Each of {name}, a look's number counted from 1,"
    listed = [
        check_count(title, k, 1, n_looks) for k in np.atleast_1d(np.array(chosen, dtype=object))
    ]
    return tuple(k for k in range(n_looks - 1) if k + 1 not in listed)


def _read_futility_z(entries: Any, futility_at: Any, n_looks: int) -> tuple[float | None, ...]:
    """Return the z value, or None, for each interim look. It is empty if no look has one."""
    if futility_at is not None:
        raise ValueError(
            "futility is a list of z values, which says itself which looks have a boundary. Leave "
            "futility_at out, and give None for a look that has no boundary."
        )
    values = [None if np.ndim(z) == 0 and pd.isna(z) else z for z in entries]
    if len(values) not in (n_looks - 1, n_looks):
        raise ValueError(
            f"futility has {len(values)} entries, and the design has {n_looks} looks. Give a z "
            "value for each look before the last, with None for a look that has no futility "
            "boundary."
        )
    if len(values) == n_looks and values.pop() is not None:
        raise ValueError(
            "The last look is the final analysis, which has no futility boundary of its own. Leave "
            "its entry in futility out, or make it None."
        )
    name = "Each z value of futility, unless it is None for a look with no boundary,"
    checked = tuple(None if z is None else check_number(name, z, -10, 10) for z in values)
    return checked if any(z is not None for z in checked) else ()


def _read_list(name: str, entries: Any, end: float) -> Array:
    """Return the user's argument ``name`` as an array of positive numbers, one for each look.

    The numbers must increase, although horizons may repeat. The last must equal ``end``, which is
    the value at the final analysis.
    """
    if np.asarray(entries).dtype.kind in "OSUMm" and not all(
        np.isscalar(v) and np.isreal(v) for v in np.ravel(entries)
    ):
        raise ValueError(
            f"{name} must be numbers. A design's dates count from the first entry, in tau's unit."
        )
    values = check_numbers(name, entries, 0)
    if not 1 <= values.size <= MOST_LOOKS:
        raise ValueError(f"{name} has {values.size} looks, and the limit is 1 to {MOST_LOOKS}.")
    increments = np.diff(values)
    out_of_order = increments < 0 if name == "taus" else increments <= 0
    if out_of_order.any():
        raise ValueError(f"{name} must increase from look to look, but is {values.tolist()}.")
    if not np.isclose(values[-1], end, rtol=1e-9):
        meaning = {"cutoffs": ", the accrual plus the follow-up", "taus": ", the planner's tau"}
        raise ValueError(
            f"{name} includes the final analysis, so it must end in {end:.10g}"
            f"{meaning.get(name, '')}, but ends in {values[-1]:g}."
        )
    values[-1] = end
    return values
