"""Check the numbers and options that users set.

Most checks return the value in its standard type, and all raise a ``ValueError`` if it is bad. The
argument ``name`` is how the message refers to the value.
"""

import math
import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, check_cv

from rmst_aug._core import Array
from rmst_aug._core.estimand import RestrictedMean
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._core.kaplan_meier import KAPPA
from rmst_aug._inputs.columns import did_you_mean, key_of, plain_repr, show
from rmst_aug._warn import warn
from rmst_aug.exceptions import RMSTWarning

# These limits turn a mistyped size into a clear error, before it exhausts the memory or the time.
MOST_SUBJECTS = 10_000_000
MOST_COLUMNS = 5_000  # adjusted for at once
MOST_CELLS = 1_000_000_000  # subjects times columns
MOST_REPEATS = 10_000_000  # simulated trials, or resamples


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return the value as a float, or raise unless low < value < high.

    With ``closed``, the value may also equal ``low``.
    """
    if _is_number(value) and (low < value < high or (closed and value == low)):
        return float(value)
    limits = []
    if math.isfinite(low):
        limits.append(f"at least {low:g}" if closed else f"above {low:g}")
    if math.isfinite(high):
        limits.append(f"below {high:g}")
    wanted = f"a finite number {' and '.join(limits)}".strip()
    raise ValueError(f"{name} must be {wanted}, but is {plain_repr(value)}.")


def check_numbers(name: str, values: Any, low: float = -math.inf, *, closed: bool = False) -> Array:
    """Return one number or a flat list as a 1-D array, with each checked by ``check_number``."""
    listed = np.atleast_1d(np.asarray(values, dtype=object))
    return np.array([check_number(f"Each of {name}", v, low, closed=closed) for v in listed])


def has_labels(values: Any) -> bool:
    """Return whether the values are a mapping, or a Series with an index other than 0, 1, 2, …."""
    if isinstance(values, pd.Series):
        return values.index.tolist() != list(range(len(values)))
    return isinstance(values, Mapping)


def check_per_arm(name: str, values: Any, low: float = -math.inf, *, first: int = 0) -> Array:
    """Return a number above ``low`` for each arm, in the order of the arms.

    The arms are numbered 0 (the control), 1, 2, …, and ``first=1`` leaves the control out. A dict
    or Series may be labelled by those numbers. With other labels, a dict is refused, and a Series
    is read by position with a warning.
    """
    if not has_labels(values):
        return check_numbers(name, values, low)
    labels, entries = list(values.keys()), [value for _, value in values.items()]
    keys, arms = list(map(key_of, labels)), range(first, first + len(labels))
    if set(keys) == set(arms):
        return check_numbers(name, [entries[keys.index(arm)] for arm in arms], low)
    problem = f"{name} is labelled {show(labels)}, but the arms here have numbers and no names"
    remedy = f"Give a list, {'in the order of the treated arms' if first else 'the control first'}."
    if isinstance(values, Mapping):
        raise ValueError(f"{problem}. {remedy}")
    first_arm = "the first treated arm" if first else "the control"
    warn(
        f"{problem}, so it is read by position, with {show(labels[:1])} as {first_arm}.",
        RMSTWarning,
        remedy=remedy,
    )
    return check_numbers(name, entries, low)


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return the value as an int, if it is a whole number from ``least`` to ``most``."""
    if _is_number(value) and value > most:
        raise ValueError(f"{name} is {value:,}, and the limit is {most:,}. Lower it.")
    if _is_number(value) and value == math.floor(value) and value >= least:
        return math.floor(value)
    raise ValueError(
        f"{name} must be a whole number of at least {least}, but is {plain_repr(value)}."
    )


def check_trial_size(name: str, value: Any, least: int) -> int:
    """Return the checked number of subjects in a trial that will be simulated."""
    return check_count(name, value, least, MOST_SUBJECTS)


def check_sizes(n: Any) -> Array:
    """Return one total sample size, or a flat list of them, as floats in the same shape."""
    sizes = np.asarray(n)
    if sizes.dtype.kind not in "iuf" or sizes.ndim > 1 or not sizes.size:
        raise ValueError(
            f"n must be a number of subjects, or a list of them, not {type(n).__name__} of "
            f"shape {sizes.shape}. To predict from covariates, use predict."
        )
    bad = ~(np.isfinite(sizes) & (sizes >= 2))
    if bad.any():
        raise ValueError(f"n counts both arms, so it must be at least 2, but is {sizes[bad][0]}.")
    return sizes.astype(float)


def check_option(name: str, value: Any, options: Collection[str]) -> str:
    """Return the value, or raise unless it is one of the ``options``."""
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(
        f"{name} must be one of {', '.join(map(repr, options))}, but is {plain_repr(value)}."
        f"{did_you_mean(value, options) if isinstance(value, str) else ''}"
    )


def check_flag(name: str, value: Any) -> bool:
    """Return the value as a bool. Other values are refused, because "no" would count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, but is {plain_repr(value)}.")


def check_words(endpoint: Any, unit: Any) -> None:
    """Raise unless a report's ``endpoint`` and ``unit`` are each text or None."""
    for name, value in (("endpoint", endpoint), ("unit", unit)):
        if value is not None and not isinstance(value, str):
            raise ValueError(
                f'{name} must be text, such as "overall survival" or "days", not '
                f"{plain_repr(value)}."
            )


def check_tau(tau: Any) -> float:
    """Return the horizon tau as a positive float."""
    return check_number("tau, the horizon in the unit of the times,", tau, 0)


def check_fraction(treated_fraction: Any) -> float:
    """Return the probability of assignment to treatment, which must be between 0 and 1."""
    return check_number("treated_fraction (2/3 for 2:1)", treated_fraction, 0, 1)


def check_variance(variance: Any) -> float:
    """Return the exponent κ of the named variance: 1, 1/2 or 0 (see ``KAPPA``)."""
    return KAPPA[check_option("variance", variance, KAPPA)]


def check_estimand(tau: Any, start: Any, variance: Any = "greenwood") -> RestrictedMean:
    """Return the estimand: the RMST from ``start`` to ``tau``, with the named variance."""
    tau = check_tau(tau)
    start = check_number("start, where the window up to tau opens,", start, 0, tau, closed=True)
    return RestrictedMean(tau, check_variance(variance), start)


def refuse_weights(sample_weight: Any) -> None:
    """Raise if weights are passed. ``score`` takes them only because scikit-learn needs it to."""
    if sample_weight is not None:
        raise ValueError("Randomized subjects count equally here. Leave sample_weight out.")


def check_hypothesis(alpha: Any, alternative: Any, margin: Any, tau: float) -> Hypothesis:
    """Return the checked hypothesis. A non-inferiority margin must be below tau, and one-sided."""
    hypothesis = Hypothesis(
        check_number("alpha (0.05 for 5%)", alpha, 0, 0.5 if alternative != "two-sided" else 1),
        check_option("alternative", alternative, ("two-sided", "greater", "less")),
        check_number("margin, a loss of RMST within tau,", margin, 0, tau, closed=True),
    )
    if hypothesis.margin and alternative == "two-sided":
        raise ValueError(
            f'margin={plain_repr(margin)} needs a one-sided test. Set alternative="greater" if a '
            'longer RMST is better, or "less" if a shorter one is, usually with alpha=0.025.'
        )
    return hypothesis


def check_seed(random_state: Any) -> int:
    """Return an integer seed for any kind of ``random_state``.

    An integer is returned as it is. A generator gives one draw, and None gives a fresh seed.
    """
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    seed = check_count("random_state, unless None or a NumPy generator,", random_state, 0)
    check_number("random_state", seed, 0, 2**32, closed=True)
    return seed


def check_splitter(cv: Any) -> None:
    """Raise unless ``cv`` is a splitter, an iterable of splits, or a number of folds from 2 up."""
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        check_count("cv, unless a scikit-learn splitter or a list of splits,", cv, 2)


def listed(cv: Any) -> Any:
    """Return ``cv``, as a list if it is a generator, which could be read only once."""
    return list(cv) if isinstance(cv, Iterator) else cv


def check_cells(n_rows: int, n_columns: int) -> None:
    """Raise if a dense table of this shape would be too large to hold in memory."""
    if n_rows * n_columns > MOST_CELLS:
        raise ValueError(
            f"{n_rows:,} subjects by {n_columns:,} columns exceed the limit of {MOST_CELLS:,} "
            "values. Use fewer covariates, or pool rare levels."
        )


def read_folds(cv: Any, event: Array, seed: int) -> list[tuple[Array, Array]]:
    """Return the positions of the training rows and of the test rows, for each fold of ``cv``.

    A number of folds means shuffled ``KFold``, because trial data are often sorted. ``event`` has
    shape (n,), and is the class for a stratified splitter. ``seed`` serves a splitter that has
    none.
    """
    check_splitter(cv)
    if isinstance(cv, numbers.Real):
        if float(cv) > len(event):
            raise ValueError(f"cv={cv} is more folds than the {len(event)} subjects. Lower cv.")
        cv = KFold(math.floor(cv), shuffle=True, random_state=seed)
    elif getattr(cv, "shuffle", True) and getattr(cv, "random_state", seed) is None:
        cv = copy(cv)  # Without a seed it would draw from NumPy's global generator.
        cv.random_state = seed
    rows, splits = np.arange(len(event)), check_cv(cv).split(event[:, None], event)
    try:
        folds = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in splits]
    except IndexError:
        raise ValueError(
            f"cv has splits of other data than these {len(event)} subjects. Give a splitter, such "
            "as KFold(5, shuffle=True, random_state=0)."
        ) from None
    if not folds:
        raise ValueError("cv gave no splits. A generator is used up by one fit: pass list(cv).")
    if any(np.isin(test, train, kind="table").any() for train, test in folds):
        raise ValueError("cv must give splits whose test rows are not among their training rows.")
    return folds


def read_partition(cv: Any, event: Array, seed: int) -> list[tuple[Array, Array]]:
    """Return the folds as ``read_folds`` does, or raise unless each subject is held out once."""
    folds = read_folds(cv, event, seed)
    held_out = np.sort(np.concatenate([test for _, test in folds]))
    if not np.array_equal(held_out, np.arange(len(event))):
        raise ValueError("cv must hold each subject out exactly once, as KFold does.")
    return folds


def _is_number(value: Any) -> bool:
    """Return whether the value is a finite real number, and not a bool or a timedelta."""
    if type(value) in (int, float):
        return math.isfinite(value)
    real = isinstance(value, numbers.Real)
    return real and not isinstance(value, (bool, np.timedelta64)) and math.isfinite(value)


def check_allocation(allocation: Any, n_arms: int, treated_fraction: Any = None) -> Array:
    """Return each arm's probability of assignment, with shape (arms,) and the control first.

    It comes from the ratios in ``allocation``, or from ``treated_fraction`` for two arms. With
    neither, the arms are equal.
    """
    if treated_fraction is not None:
        if n_arms > 2 or allocation is not None:
            raise ValueError(
                "treated_fraction is for two arms with no allocation. Leave it out, and give "
                "allocation= a number for each arm, the control first, such as [2, 1, 1]."
            )
        fraction = check_fraction(treated_fraction)
        return np.array([1 - fraction, fraction])
    ratios = np.ones(n_arms) if allocation is None else check_per_arm("allocation", allocation, 0)
    if ratios.size != n_arms:
        raise ValueError(
            f"allocation has {ratios.size} {'entry' if ratios.size == 1 else 'entries'} for "
            f"{n_arms} arms. Give one for each, the control first."
        )
    return ratios / ratios.sum()
