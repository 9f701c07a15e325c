"""Where a re-randomization test gets its assignments, and whether the trial's own fit there."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.assignment import (
    Minimizer,
    block_slots,
    longest_run_of_blocks,
    mixed_blocks,
    overfull,
    permuted_blocks,
    running_imbalance,
)
from rmst_aug._core.rerandomized import count_shuffles, every_shuffle
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.adequacy import implausible_allocation
from rmst_aug._inputs.arms import Arms
from rmst_aug._inputs.columns import Column, did_you_mean, key_of, plain_repr, read_column, show
from rmst_aug._inputs.frames import as_frame, is_polars
from rmst_aug._inputs.outcome import Outcome
from rmst_aug._inputs.tables import column_names, index_of, read_per_subject, read_table
from rmst_aug._warn import warn
from rmst_aug.analysis._schemes import (
    Factor,
    Minimization,
    Scheme,
    StratifiedBlocks,
    blocks_of,
    cut_points,
    describe_sizes,
    describe_unsplit,
    factor_of,
    minimizer_of,
    stacked_levels,
)
from rmst_aug.analysis._sensitivity.primary import PrimaryAnalysis
from rmst_aug.exceptions import ImbalanceWarning

# Changing either limit changes what a seed gives.
_MOST_DRAWS, _MOST_CELLS = 1024, 2**19
_MOST_CODES = 20  # whole numbers that are read as a factor's levels
_CHECK = (
    "Check that the rows are everyone who was randomized, in order of entry, and that the scheme "
    "and the analysis's treated_fraction (None means 1:1) are the trial's."
)


@dataclass(frozen=True)
class Shuffles:
    treated: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.permuted(np.tile(self.treated.astype(np.int8), (count, 1)), axis=1)


@dataclass(frozen=True)
class Blocks:
    block: Array
    slots: Array  # each subject's place among all the blocks, laid end to end

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return permuted_blocks(self.slots, self.block, count, rng)


@dataclass(frozen=True)
class MixedBlocks:
    """Blocks of random sizes. Each draw chooses the sizes again, as the trial did."""

    blocks: tuple[Array, ...]
    strata: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return mixed_blocks(self.strata, self.blocks, count, rng)


@dataclass(frozen=True)
class Minimized:
    minimizer: Minimizer
    levels: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.minimizer.draw(self.levels, count, rng)


@dataclass(frozen=True)
class Pending:
    """A batch that the worker draws for itself."""

    source: Shuffles | Blocks | MixedBlocks | Minimized
    count: int
    seed: tuple[int, int]

    def draw(self) -> Array:
        return self.source.draw(self.count, np.random.default_rng(self.seed))


@dataclass(frozen=True)
class Assignments:
    batches: Iterator[Array | Pending]
    total: int
    enumerated: bool = False


def assignments_of(
    randomization: Any,
    primary: PrimaryAnalysis,
    X: Any,
    factors: Any,
    count: int,
    seed: int,
    slow: bool,
) -> Assignments:
    """``count`` draws, unless they are supplied or can be listed. ``slow`` ones come by the few."""
    treated, source = primary.members[1], None
    size = 16 if slow else int(np.clip(_MOST_CELLS // treated.size, 1, _MOST_DRAWS))
    indexes = primary.outcome.index, index_of(X), index_of(factors)
    subjects = Column("y", None, next((index for index in indexes if index is not None), None))
    if isinstance(randomization, Scheme):
        found = _read_factors(randomization, X, factors, primary.outcome)
        source = _under_scheme(randomization, found, primary, subjects)
        if isinstance(source, Minimized) and not slow:
            size = _MOST_DRAWS  # it takes a step for each subject, however few the draws
    elif factors is not None:
        raise ValueError(
            "factors holds the columns of a scheme, and randomization names none. Give "
            "randomization=StratifiedBlocks([...]) or Minimization([...]), or leave factors out."
        )
    elif randomization is not None:
        return _supplied(randomization, primary, subjects, size)
    elif total := count_shuffles(treated, count):
        return Assignments(every_shuffle(treated, size), total, enumerated=True)
    starts = enumerate(range(0, count, size))
    drawn = source or Shuffles(treated)
    return Assignments(
        (Pending(drawn, min(size, count - at), (seed, k)) for k, at in starts), count
    )


def _read_factors(scheme: Scheme, X: Any, factors: Any, outcome: Outcome) -> dict[str, Factor]:
    table, columns = read_table(X, outcome), {}
    for position, name in enumerate(column_names(table)):
        frame = isinstance(table, pd.DataFrame)
        values = table.iloc[:, position] if frame else table[:, position]
        columns[name] = X[name] if is_polars(X) else values
    if factors is not None:
        given = as_frame(factors.to_frame() if isinstance(factors, pd.Series) else factors)
        if given is None or given.columns.has_duplicates:
            raise ValueError(
                "factors must be a DataFrame with each of the scheme's columns once, as "
                'df[["site"]] is.'
            )
        columns |= {name: (factors if is_polars(factors) else given)[name] for name in given}
    found = {}
    for name in cut_points(scheme):
        if name not in columns:
            raise ValueError(
                f"The scheme's factor {name!r} is in neither X nor factors, whose columns are "
                f"{show(columns) or 'none'}. Pass factors=df[[{name!r}]]."
                f"{did_you_mean(name, columns)}"
            )
        found[name] = _read_factor(
            scheme, name, read_per_subject(columns[name], "Factor", outcome, X)
        )
    return found


def _read_factor(scheme: Scheme, name: str, column: Column) -> Factor:
    cuts = cut_points(scheme)[name]
    column.refuse_missing("Give the value that the subject was randomized with.")
    column.refuse_near_duplicates()
    values = None if column.declared else column.as_numbers()
    if values is None:
        codes, keys = pd.factorize(column.per_row(pd.factorize(pd.Index(column.keys()))[0], -1))
        return factor_of(scheme, name, codes, len(keys))
    levels, codes = np.unique(values, return_inverse=True)
    if cuts is None and levels.size <= _MOST_CODES and (levels == levels.round()).all():
        return codes, levels.size
    hint = ' If it holds codes, use .astype("category").'
    codes, n_levels = factor_of(scheme, name, values, None, hint)
    if cuts is not None and codes.min() == codes.max():
        raise ValueError(
            f"{describe_unsplit(scheme, name, values)} If the trial really had only one level of "
            "this factor, pass the level as a categorical column, with None for its cut points."
        )
    return codes, n_levels


def _under_scheme(
    scheme: Scheme, factors: dict[str, Factor], primary: PrimaryAnalysis, subjects: Column
) -> Blocks | MixedBlocks | Minimized:
    stated, treated = primary.found.settings.allocation, primary.members[1]
    allocation = np.full(2, 0.5) if stated is None else stated
    source: Blocks | MixedBlocks | Minimized
    if isinstance(scheme, Minimization):
        source = Minimized(minimizer_of(scheme, allocation), stacked_levels(list(factors.values())))
        _check_minimized(source, treated, allocation[1], subjects)
        balanced, what = [codes for codes, _ in factors.values()], "each as a categorical"
    else:
        strata = np.zeros(treated.size, dtype=int)
        for codes, n_levels in factors.values():
            strata = np.unique(strata * n_levels + codes, return_inverse=True)[1]
        source = _blocks(scheme, strata, allocation, treated, subjects)
        balanced, what = [strata], "one categorical with a level for each stratum"
    if abs(allocation[1] - 0.5) > 1e-9 and not all(_spanned(c, primary.span) for c in balanced):
        warn(
            "The arms are unequal, and the analysis does not adjust for all that the scheme "
            f"balances ({show(factors)}). The test is still exact if treatment changes nobody's "
            "outcome, but can reject equal RMSTs three times too often if effects differ "
            "between strata.",
            ImbalanceWarning,
            remedy=f"Add the factors to X, {what}.",
        )
    return source


def _spanned(codes: Array, span: CovariateSpan) -> bool:
    """Whether a constant and the span's columns give the indicator of every level."""
    levels = np.unique(codes)[1:]
    if levels.size > span.rank:
        return False
    indicators = (codes == levels[:, None]) * 1.0
    indicators -= indicators.mean(axis=1, keepdims=True)
    explained = (CovariateSpan(span.values, center=True).coordinates(indicators) ** 2).sum(axis=1)
    return bool(np.all(explained > (1 - 1e-6) * (indicators**2).sum(axis=1)))


def _blocks(
    scheme: StratifiedBlocks, strata: Array, allocation: Array, treated: Array, subjects: Column
) -> Blocks | MixedBlocks:
    blocks = blocks_of(scheme, allocation)
    if len(blocks) > 1:
        source = MixedBlocks(blocks, strata)
        _check_mixed_blocks(scheme, source, treated, subjects)
        return source
    (block,) = blocks
    slots = block_slots(strata, block.size)
    numbers = slots // block.size
    if (wrong := overfull(numbers, treated, block)).any():
        first, count = numbers == numbers[wrong.argmax()], np.unique(numbers[wrong]).size
        raise ValueError(
            f"Blocks of {block.size} with {block.sum()} treated could not have given these arms: "
            f"{count} of {numbers.max() + 1} blocks would be overfull. The first has "
            f"{treated[first].sum()} treated of {first.sum()}, in {subjects.rows(first)}. {_CHECK} "
            "If the blocks varied in size, list every size, as in block_size=[4, 6]."
        )
    return Blocks(block, slots)


def _check_mixed_blocks(
    scheme: StratifiedBlocks, source: MixedBlocks, treated: Array, subjects: Column
) -> None:
    """Raise if, in some stratum, no sequence of the block sizes gives the trial's own arms."""
    in_order = np.argsort(source.strata, kind="stable")
    lists = np.split(in_order, np.cumsum(np.bincount(source.strata))[:-1])
    misfits = []  # the first subject of each stratum who fits no block
    for rows in lists:
        if (fitting := longest_run_of_blocks(treated[rows], source.blocks)) < rows.size:
            misfits.append(rows[fitting])
    if misfits:
        where = f" in {len(misfits)} of {len(lists)} strata" if len(lists) > 1 else ""
        first = np.arange(treated.size) == min(misfits)
        raise ValueError(
            f"Blocks of {describe_sizes(scheme)} with {source.blocks[0].mean():.0%} treated could "
            f"not have given these arms: whatever the order of the sizes, a block would be "
            f"overfull{where}. That first happens in {subjects.rows(first)}. {_CHECK}"
        )


def _check_minimized(source: Minimized, treated: Array, fraction: float, subjects: Column) -> None:
    row = np.arange(treated.size)
    if (first := source.minimizer.first_impossible(source.levels, treated)) is not None:
        raise ValueError(
            "Minimization with probability=1 could not have given these arms: the other arm was "
            f"due in {subjects.rows(row == first)}. {_CHECK}"
        )
    # With any chance in it every sequence is possible, but most are far less balanced.
    arms = np.vstack([treated, source.draw(64, np.random.default_rng(0))])
    paths = running_imbalance(source.levels, arms, fraction, source.minimizer.weights)
    own, *drawn = paths.mean(axis=1, dtype=float)
    if own > np.mean(drawn) + 8 * np.std(drawn) and (beyond := paths[0] > paths[1:].max()).any():
        warn(
            "This minimization would hardly have given these arms: the imbalance within the "
            f"factors' levels is {own / np.mean(drawn):.1f} times what it leaves, and is beyond "
            f"its reach in {subjects.rows(beyond)}.",
            ImbalanceWarning,
            remedy=f"{_CHECK}",
        )


def _supplied(draws: Any, primary: PrimaryAnalysis, subjects: Column, size: int) -> Assignments:
    treated, arms = primary.members[1], primary.found.arms
    given = np.asarray(draws, dtype=object if isinstance(draws, list | tuple) else None)
    if not given.ndim:
        raise TypeError(
            "randomization must be None, StratifiedBlocks(...), Minimization(...) or an array "
            f"with a row of assignments for each draw, not {plain_repr(draws)}."
        )
    if given.ndim != 2 or given.shape[1] != treated.size or not len(given):
        hint = " Transpose it." * (given.ndim == 2 and len(given) == treated.size)
        raise ValueError(
            f"randomization must have a row for each draw and a column for each of the "
            f"{treated.size} subjects, but has shape {given.shape}.{hint}"
        )

    if isinstance(draws, pd.DataFrame) and not draws.columns.equals(pd.RangeIndex(treated.size)):
        _check_subjects(draws.columns, subjects.index)

    def batches() -> Iterator[Array]:
        return (_arm_numbers(given[at : at + size], arms) for at in range(0, len(given), size))

    often = sum((batch.sum(axis=0) for batch in batches()), np.zeros(treated.size)) / len(given)
    fraction, never = often.mean(), often == ~treated
    if never.any() and treated.size * max(fraction, 1 - fraction) ** len(given) < 1e-6:
        raise ValueError(
            f"None of the {len(given)} draws gives the trial's own arm to {subjects.rows(never)}. "
            "Check that the columns of randomization are the subjects of y, in the same order."
        )
    sizes = primary.found.unadjusted.sizes
    if not 0 < fraction < 1 or implausible_allocation(sizes, np.array([1 - fraction, fraction])):
        raise ValueError(
            f"The draws treat {fraction:.1%} of the subjects, and the trial {treated.mean():.1%}. "
            "Check that they are this trial's, and that their arms are not swapped."
        )
    return Assignments(batches(), len(given))


def _check_subjects(columns: pd.Index, index: pd.Index | None) -> None:
    """Labels are compared as text, since a file's header makes text of numbers."""
    if index is None:
        return
    named, known = columns.astype(str), index.to_flat_index().astype(str)
    if named.isin(known).any() and not named.equals(known):
        place = int(np.argmax(named != known))
        raise ValueError(
            f"The columns of randomization do not follow the rows of X and y: position {place} is "
            f"{named[place]} in one and {known[place]} in the other. Put them in the same order, "
            "as in draws[X.index]. If they already match by position, pass draws.to_numpy()."
        )


def _arm_numbers(draws: Array, arms: Arms) -> Array:
    """Draws hold the arms' labels or, if those are words, 1 for treated and 0 for control."""
    column = read_column(draws.ravel(), "randomization").as_labels()
    keys = [key_of(label, yes_no=set(arms.keys) == {0.0, 1.0}) for label in column.labels]
    worded = all(isinstance(key, str) for key in arms.keys)
    known = (0.0, 1.0) if worded and set(keys) <= {0.0, 1.0} else arms.keys
    strays = [label for label, key in zip(column.labels, keys, strict=True) if key not in known]
    if strays or (column.codes < 0).any():
        raise ValueError(
            f"randomization holds {show(strays) or 'missing values'}, and the arms are "
            f"{show(arms.labels)}. Give every subject one of those in each draw."
        )
    return np.array(list(map(known.index, keys)), dtype=np.int8)[column.codes].reshape(draws.shape)
