"""Assumptions for a design: survival, the study calendar, and the shape of the effect."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.calendar import StudyCalendar
from rmst_aug._core.piecewise import integral, inverse_integral
from rmst_aug._inputs.curves import MixedCurve, ScaledHazard, describe_curve
from rmst_aug._inputs.parameters import (
    check_count,
    check_number,
    check_numbers,
    check_option,
    check_per_arm,
    has_labels,
)
from rmst_aug._inputs.strata import per_stratum, read_strata

__all__ = ["FollowUp", "Mixture", "PiecewiseExponential", "ProportionalHazards"]


@dataclass(frozen=True)
class PiecewiseExponential:
    """A survival curve whose hazard is constant between breaks.

    The curve is ``S(t) = exp(-H(t))``, where the cumulative hazard ``H(t)`` is the sum over the
    pieces of the hazard times the time spent in the piece before ``t``.

    Parameters
    ----------
    hazards : float or sequence of float
        The hazard in each piece, per unit of time. The last goes on for ever.
    breaks : sequence of float, default=()
        The times at which the hazard changes: one fewer than ``hazards``, and without 0.

    Examples
    --------
    >>> from rmst_aug.curves import PiecewiseExponential
    >>> delayed = PiecewiseExponential([0.3, 0.15], breaks=[1])
    >>> round(float(delayed.sf(3)), 4)
    0.5488
    """

    hazards: Sequence[float] | float
    breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        _store_pieces(self, "hazards", "breaks")

    @classmethod
    def from_median(cls, median: float) -> "PiecewiseExponential":
        """Return the exponential curve with that median, whose hazard is ``log(2) / median``."""
        return cls(np.log(2) / check_number("median", median, 0))

    @classmethod
    def from_survival(cls, times: Any, survival: Any) -> "PiecewiseExponential":
        """Return the curve that passes through the given survival probabilities.

        The hazard is constant between the times, and the last hazard continues after them.

        Parameters
        ----------
        times : float or sequence of float
            Increasing times above 0.
        survival : float or sequence of float
            The fraction alive at each time, above 0 and at most 1.
        """
        times, rates = _increasing("times", times), check_numbers("survival", survival, 0)
        if times.size != rates.size or not times.size:
            raise ValueError(
                f"Give one survival rate for each time, not {rates.size} for {times.size}."
            )
        if rates.max() > 1:
            raise ValueError(
                f"survival holds probabilities, such as 0.6 for 60%, not {rates.max():g}."
            )
        hazards = np.diff(-np.log(rates), prepend=0.0) / np.diff(times, prepend=0.0)
        if (hazards < 0).any():
            raise ValueError(
                f"The curve rises at time {times[hazards < 0][0]:g}, and a survival curve cannot. "
                "Give the fraction still free of the event at each time."
            )
        return cls(tuple(hazards + 0.0), tuple(times[:-1]))  # adding 0.0 turns -0.0 into 0.0

    def sf(self, time: Any) -> Array:
        """Return the probability of surviving beyond each time."""
        return np.exp(-integral(self.hazards, self.breaks, time))

    def isf(self, survival: Any) -> Array:
        """Return the time at which the curve falls to each level, or infinity if it never does."""
        with np.errstate(divide="ignore"):
            return inverse_integral(self.hazards, self.breaks, -np.log(survival))


class Mixture(MixedCurve):
    """The survival curve of a population that is made of strata.

    With ``w_s`` the fraction of the subjects in stratum ``s`` and ``S_s`` its curve, the
    population's curve is ``S(t) = Σ w_s S_s(t)``. A mixture can be used wherever a curve is
    expected, and cannot be changed.

    Parameters
    ----------
    curves : list of curves, or dict of curves by stratum
        The survival curve of each stratum, of any kind that ``fit_curves`` takes. A stratum with
        a hazard of 0, ``PiecewiseExponential(0)``, is cured. A stratum may itself be a mixture,
        such as a risk group in which some subjects are cured.
    weights : sequence of float, or dict of float by stratum
        The fraction of the subjects in each stratum. Each is above 0, and they sum to 1.

    Examples
    --------
    Two risk groups, with medians of 24 and 6 months:

    >>> from rmst_aug.curves import Mixture, PiecewiseExponential
    >>> low, high = PiecewiseExponential.from_median(24), PiecewiseExponential.from_median(6)
    >>> control = Mixture({"low risk": low, "high risk": high}, [0.6, 0.4])
    >>> round(float(control.sf(24)), 3)
    0.325
    >>> round(float(control.with_hazard_ratio(0.5).sf(24)), 3)
    0.524
    """

    def __init__(self, curves: Any, weights: Any) -> None:
        self._strata = read_strata(curves, weights)
        self._named = has_labels(curves)

    @property
    def curves(self) -> Any:
        """The curve of each stratum: a dict if the strata have names, and otherwise a list."""
        return self._by_stratum([stratum.given for stratum in self._strata])

    @property
    def weights(self) -> list[float]:
        """The fraction of the subjects in each stratum, in the order of ``curves``."""
        return [stratum.weight for stratum in self._strata]

    def sf(self, time: Any) -> Array:
        """Return the probability of surviving beyond each time."""
        time = np.asarray(time, dtype=float)
        weighted = sum(stratum.weight * stratum.curve.sf(time) for stratum in self._strata)
        return np.divide(weighted, sum(self.weights))

    def with_hazard_ratio(self, ratio: Any) -> "Mixture":
        """Return the mixture whose hazard is ``ratio`` times this one's within each stratum.

        Unless it is itself a mixture, the curve of stratum s becomes ``S_s(t) ** ratio``. The
        weights stay as they are. The hazard ratio between the two whole populations is then not
        constant in time. For a constant ratio between the whole curves, use
        ``ProportionalHazards``.

        Cured subjects stay cured. In a stratum that is itself a mixture, the ratio applies within
        each part of that mixture, so the fraction who are cured does not change.

        Parameters
        ----------
        ratio : float, sequence of float, or dict of float by stratum
            The hazard ratio, treated over control: one for all the strata, or one for each.
        """
        labels = [stratum.label for stratum in self._strata]
        if has_labels(ratio) or np.ndim(ratio):
            ratios = per_stratum("ratio", ratio, labels, named=self._named)
        else:
            ratios = [check_number("ratio, the hazard ratio,", ratio, 0)] * len(labels)
        curves = [
            _with_hazard_ratio(stratum.given, own_ratio)
            for stratum, own_ratio in zip(self._strata, ratios, strict=True)
        ]
        return Mixture(self._by_stratum(curves), self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mixture) and self._contents() == other._contents()

    def __hash__(self) -> int:
        return hash(tuple(self.weights))

    def __repr__(self) -> str:
        texts, ratios = [], []
        for stratum in self._strata:
            curve, ratio = stratum.given, 1.0
            if isinstance(curve, ScaledHazard):  # only with_hazard_ratio can write such a curve
                curve, ratio = curve.curve, curve.ratio
            name = f"{stratum.label!r}: " if self._named else ""
            texts.append(name + describe_curve(curve))
            ratios.append(ratio)
        opening, closing = "{}" if self._named else "[]"
        text = f"Mixture({opening}{', '.join(texts)}{closing}, {self.weights})"
        if set(ratios) == {1.0}:
            return text
        return f"{text}.with_hazard_ratio({ratios[0] if len(set(ratios)) == 1 else ratios})"

    def _by_stratum(self, values: list[Any]) -> Any:
        """Return the strata's ``values`` as a dict if the strata have names, or else as a list."""
        if not self._named:
            return values
        return {stratum.label: value for stratum, value in zip(self._strata, values, strict=True)}

    def _contents(self) -> list[tuple[Any, float, Any]]:
        """Return each stratum's label, weight and curve, by which mixtures are compared."""
        return [(stratum.label, stratum.weight, stratum.given) for stratum in self._strata]


def _with_hazard_ratio(curve: Any, ratio: float) -> Any:
    """Return the curve S(t)^ratio, of the same class as ``curve`` where that is possible.

    In a mixture, the ratio applies within each stratum instead.
    """
    if ratio == 1:
        return curve
    if isinstance(curve, Mixture):
        return curve.with_hazard_ratio(ratio)
    if type(curve) is PiecewiseExponential:
        return PiecewiseExponential(tuple(np.multiply(curve.hazards, ratio)), curve.breaks)
    if isinstance(curve, ScaledHazard):
        return ScaledHazard(curve.curve, curve.ratio * ratio)
    return ScaledHazard(curve, ratio)


@dataclass(frozen=True)
class FollowUp:
    """The censoring that follows from a trial's accrual, follow-up and dropout.

    The probability that a subject is still followed at the time ``t`` after entry is::

        G(t) = e(accrual + follow_up - t) * exp(-dropout * t)

    where ``e(c)`` is the fraction of the subjects who entered before the calendar time ``c``.

    Parameters
    ----------
    accrual : float
        The length of the period in which subjects enter.
    follow_up : float
        The time from the last entry to the analysis.
    dropout : float or sequence of float, default=0.0
        The hazard of being lost to follow-up, or one hazard for each arm with the control's
        first. If 5% are lost in each unit of time, use ``-log(0.95)``.
    accrual_rates : sequence of float, default=(1.0,)
        Relative rates of entry in successive pieces of the accrual period.
    accrual_breaks : sequence of float, default=()
        The calendar times at which that rate changes.

    Examples
    --------
    Accrual lasts three years, at half speed in the first. The analysis is two years after the
    last subject enters:

    >>> from rmst_aug.curves import FollowUp
    >>> calendar = FollowUp(3, 2, accrual_rates=[1, 2], accrual_breaks=[1])
    >>> float(calendar.sf(4))
    0.2
    """

    accrual: float
    follow_up: float
    dropout: Any = 0.0
    _: KW_ONLY
    accrual_rates: Sequence[float] = (1.0,)
    accrual_breaks: Sequence[float] = ()

    def __post_init__(self) -> None:
        _store_numbers(self, "accrual", "follow_up")
        _store_dropout(self)
        _store_pieces(self, "accrual_rates", "accrual_breaks")
        if self.accrual + self.follow_up == 0:
            raise ValueError(
                "accrual and follow_up are both 0, so no subject is followed. Give a value above "
                "0 for at least one of them."
            )
        if self.accrual_breaks and self.accrual_breaks[-1] >= self.accrual:
            raise ValueError(
                f"accrual_breaks must fall before the end of accrual={self.accrual:g}, but the "
                f"last is {self.accrual_breaks[-1]:g}."
            )
        if self.accrual_rates[-1] == 0:
            raise ValueError(
                "The last of accrual_rates is 0, so no subject enters in the last piece. Remove "
                "that piece, and end accrual at the last entry."
            )

    @staticmethod
    def at_rate(
        rate: Any,
        follow_up: float,
        dropout: Any = 0.0,
        *,
        breaks: Sequence[float] = (),
    ) -> "FollowUp":
        """Return a calendar in which subjects enter at a given rate until there are enough.

        The length of the accrual period then depends on the sample size.

        Parameters
        ----------
        rate : float or sequence of float
            The number of subjects who enter in each unit of time. The last rate continues for
            as long as it is needed.
        follow_up, dropout : float
            As in ``FollowUp``.
        breaks : sequence of float, default=()
            The calendar times at which the rate changes.

        Examples
        --------
        >>> from rmst_aug.curves import FollowUp
        >>> FollowUp.at_rate([10, 20], follow_up=12, breaks=[6]).for_size(300).accrual
        18.0
        """
        return _AtRate(np.inf, follow_up, dropout, accrual_rates=rate, accrual_breaks=breaks)

    def for_size(self, n: int) -> "FollowUp":
        """Return the calendar of a trial of ``n`` subjects.

        Only a calendar from ``at_rate`` depends on ``n``. Any other calendar is returned unchanged.
        """
        check_count("n", n)
        return self

    def __repr__(self) -> str:
        pieces = f", accrual_rates={self.accrual_rates}, accrual_breaks={self.accrual_breaks}"
        return (
            f"FollowUp(accrual={self.accrual}, follow_up={self.follow_up}, "
            f"dropout={self.dropout}{pieces if self.accrual_breaks else ''})"
        )

    def sf(self, time: Any, arm: int | None = None) -> Array:
        """Return the probability of still being followed beyond each time since entry.

        If each arm has its own dropout, give the number of the ``arm``, where 0 is the control.
        """
        pieces = (self.accrual_rates, self.accrual_breaks)
        calendar = StudyCalendar(self.accrual, self.follow_up, self.dropout, *pieces)
        if isinstance(self.dropout, tuple):
            name = "arm, whose dropout is to be used,"
            calendar = calendar.of_arm(check_count(name, arm, 0, len(self.dropout) - 1))
        return calendar.sf(np.asarray(time, dtype=float))


@dataclass(frozen=True, repr=False)
class _AtRate(FollowUp):
    """The calendar from ``FollowUp.at_rate``, whose accrual period is not yet known.

    ``accrual`` is infinite, and ``accrual_rates`` are numbers of subjects per unit of time.
    """

    def __post_init__(self) -> None:
        _store_numbers(self, "follow_up")
        _store_dropout(self)
        _store_pieces(self, "accrual_rates", "accrual_breaks", ("rate", "breaks"))
        if self.accrual != np.inf or self.accrual_rates[-1] == 0:
            raise ValueError(
                "Entry at a rate must be able to go on until there are enough subjects. Give a "
                "last rate above 0, or fix the period with FollowUp(accrual, follow_up)."
            )

    def __repr__(self) -> str:
        rate = self.accrual_rates if self.accrual_breaks else self.accrual_rates[0]
        breaks = f", breaks={self.accrual_breaks}" if self.accrual_breaks else ""
        return (
            f"FollowUp.at_rate({rate}, follow_up={self.follow_up}, dropout={self.dropout}{breaks})"
        )

    def for_size(self, n: int) -> FollowUp:
        """Return the calendar whose accrual period ends when ``n`` subjects have entered."""
        count = np.array(float(check_count("n", n)))
        accrual = float(inverse_integral(self.accrual_rates, self.accrual_breaks, count))
        breaks = [date for date in self.accrual_breaks if date < accrual]
        rates = self.accrual_rates[: len(breaks) + 1] if breaks else (1.0,)
        return FollowUp(
            accrual, self.follow_up, self.dropout, accrual_rates=rates, accrual_breaks=breaks
        )

    def sf(self, time: Any, arm: int | None = None) -> Array:
        """Raise an error, because the censoring is not known until the sample size is."""
        raise ValueError(
            "With FollowUp.at_rate, the censoring depends on n, the sample size. Use "
            ".for_size(n).sf(time)."
        )


@dataclass(frozen=True)
class ProportionalHazards:
    """An effect that multiplies the control arm's hazard, from the start or after a delay.

    With competing events it multiplies the cause-specific hazard of the event of interest. With a
    ``Mixture`` it multiplies the hazard of the whole curve; for a ratio within each stratum, use
    ``Mixture.with_hazard_ratio``.

    Parameters
    ----------
    delay : float, default=0.0
        The time until which the arms have the same hazard.
    hazard_ratio : float, default=None
        The treated arm's hazard divided by the control's. The planner then computes the
        difference in RMST, so its ``effect`` must be left out. With None, the planner finds the
        ratio that gives its ``effect``.
    hold : {"difference", "ratio"}, default="difference"
        What a blinded review and conditional power keep fixed, if the design has a
        ``hazard_ratio``: the difference in RMST that the ratio gave at the design stage, or the
        ratio itself. With fewer events than planned, the same ratio gives a smaller difference,
        so the trial needs more subjects.

    References
    ----------
    Therneau and Grambsch (2000). Modeling Survival Data. Springer.
    """

    delay: float = 0.0
    _: KW_ONLY
    hazard_ratio: float | None = None
    hold: str = "difference"

    def __post_init__(self) -> None:
        _store_numbers(self, "delay")
        if self.hazard_ratio is not None:
            ratio = check_number("hazard_ratio", self.hazard_ratio, 0)
            object.__setattr__(self, "hazard_ratio", ratio)
        held = check_option("hold", self.hold, ("difference", "ratio"))
        if held == "ratio" and self.hazard_ratio is None:
            raise ValueError(
                'hold="ratio" needs a ratio to keep fixed, but none was given. '
                "Give hazard_ratio= too."
            )

    def __repr__(self) -> str:
        ratio = "" if self.hazard_ratio is None else f", hazard_ratio={self.hazard_ratio}"
        hold = "" if self.hold == "difference" else f", hold={self.hold!r}"
        return f"ProportionalHazards(delay={self.delay}{ratio}{hold})"


def _store_numbers(owner: Any, *names: str) -> None:
    """Check that a frozen dataclass's named fields are numbers of at least 0, and store them."""
    for name in names:
        object.__setattr__(owner, name, check_number(name, getattr(owner, name), 0, closed=True))


def _store_dropout(owner: Any) -> None:
    """Check a calendar's ``dropout``, and store it as one hazard or a tuple of one per arm."""
    if not (np.ndim(owner.dropout) or isinstance(owner.dropout, Mapping)):
        _store_numbers(owner, "dropout")
        return
    hazards = check_numbers("dropout", check_per_arm("dropout", owner.dropout), 0, closed=True)
    if hazards.size < 2:
        raise ValueError("dropout must be one hazard, or one for each arm, the control's first.")
    object.__setattr__(owner, "dropout", tuple(hazards.tolist()))


def _increasing(name: str, values: Any) -> Array:
    """Return ``values`` as an array, or raise if they are not positive and strictly increasing."""
    checked = check_numbers(name, values, 0)
    if (np.diff(checked) <= 0).any():
        raise ValueError(f"{name} must increase, but are {checked.tolist()}.")
    return checked


def _store_pieces(
    owner: Any, rates_field: str, breaks_field: str, titles: tuple[str, str] | None = None
) -> None:
    """Check the rates and breaks of a piecewise constant rate, and store them as tuples.

    They are the two named fields of the frozen dataclass ``owner``. ``titles`` holds the names to
    use in error messages, if the user gave the values under other names.
    """
    rates_name, breaks_name = titles or (rates_field, breaks_field)
    rates = check_numbers(rates_name, getattr(owner, rates_field), 0, closed=True)
    breaks = _increasing(breaks_name, getattr(owner, breaks_field))
    if rates.size != breaks.size + 1:
        raise ValueError(
            f"{rates_name} needs one more entry than {breaks_name}, which lists only the times "
            f"of change, but they have {rates.size} and {breaks.size}."
        )
    object.__setattr__(owner, rates_field, tuple(rates.tolist()))
    object.__setattr__(owner, breaks_field, tuple(breaks.tolist()))
