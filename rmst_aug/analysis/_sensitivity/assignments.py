"""Draw the assignments of a re-randomization test, and check that the trial's own fit the scheme.

Each ``draw(count, rng)`` method returns an array of shape (count, subjects), in which 1 is the
treated arm and 0 is the control.
"""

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

# A batch has at most this many draws, and this many draws times subjects, to limit memory. Each
# batch has its own random stream, so changing either limit changes what a seed gives.
_MOST_DRAWS, _MOST_CELLS = 1024, 2**19
# A column of whole numbers is read as a factor's levels if it has at most this many values.
_MOST_CODES = 20
_CHECK = (
    "Check that the rows are everyone who was randomized, in order of entry, and that the scheme "
    "and the analysis's treated_fraction (None means 1:1) are the trial's."
)


@dataclass(frozen=True)
class Shuffles:
    """Random permutations of the trial's own assignment ``treated``, which keep the arms' sizes."""

    treated: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.permuted(np.tile(self.treated.astype(np.int8), (count, 1)), axis=1)


@dataclass(frozen=True)
class Blocks:
    """Permuted blocks of one size.

    ``block`` holds the arms in one block. ``slots`` holds each subject's position when all the
    strata's blocks are laid end to end.
    """

    block: Array
    slots: Array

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
    """Assignment by minimization. ``levels`` has shape (subjects, factors), in order of entry."""

    minimizer: Minimizer
    levels: Array

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.minimizer.draw(self.levels, count, rng)


@dataclass(frozen=True)
class Pending:
    """A batch of ``count`` assignments that a worker will draw, so that no large array is sent.

    ``seed`` is the test's seed and the batch's number, so the draws do not depend on the number of
    workers.
    """

    source: Shuffles | Blocks | MixedBlocks | Minimized
    count: int
    seed: tuple[int, int]

    def draw(self) -> Array:
        """Return the batch's 0/1 assignments, with shape (count, subjects)."""
        return self.source.draw(self.count, np.random.default_rng(self.seed))


@dataclass(frozen=True)
class Assignments:
    """The ``total`` draws of a test, in batches. If ``enumerated``, they are all the shuffles."""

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
    refits: bool,
) -> Assignments:
    """Return the assignments for a re-randomization test, in batches.

    ``randomization`` is a scheme, the user's own array of draws, or None for shuffles. There are
    ``count`` draws, unless the user supplied them or ``count`` covers every shuffle. ``refits``
    says that models are fitted again in each draw. The batches are then small, so that the work
    spreads evenly over the workers.
    """
    treated, source = primary.members[1], None
    batch_size = 16 if refits else int(np.clip(_MOST_CELLS // treated.size, 1, _MOST_DRAWS))
    indexes = primary.outcome.index, index_of(X), index_of(factors)
    subjects = Column("y", None, next((index for index in indexes if index is not None), None))
    if isinstance(randomization, Scheme):
        scheme_factors = _read_factors(randomization, X, factors, primary.outcome)
        source = _under_scheme(randomization, scheme_factors, primary, subjects)
        if isinstance(source, Minimized) and not refits:
            batch_size = (
                _MOST_DRAWS  # Minimization loops over the subjects, so large batches are faster.
            )
    elif factors is not None:
        raise ValueError(
            "factors holds the columns of a scheme, and randomization names none. Give "
            "randomization=StratifiedBlocks([...]) or Minimization([...]), or leave factors out."
        )
    elif randomization is not None:
        return _supplied(randomization, primary, subjects, batch_size)
    elif total := count_shuffles(treated, count):
        return Assignments(every_shuffle(treated, batch_size), total, enumerated=True)
    starts = enumerate(range(0, count, batch_size))
    sampler = source or Shuffles(treated)
    batches = (
        Pending(sampler, min(batch_size, count - start), (seed, batch_number))
        for batch_number, start in starts
    )
    return Assignments(batches, count)


def _read_factors(scheme: Scheme, X: Any, factors: Any, outcome: Outcome) -> dict[str, Factor]:
    """Return each of the scheme's factors by name, as the subjects' levels and their number.

    A column is taken from ``factors`` if it is there, and otherwise from ``X``.
    """
    table, columns = read_table(X, outcome), {}
    for position, name in enumerate(column_names(table)):
        is_frame = isinstance(table, pd.DataFrame)
        values = table.iloc[:, position] if is_frame else table[:, position]
        columns[name] = X[name] if is_polars(X) else values
    if factors is not None:
        factor_table = as_frame(factors.to_frame() if isinstance(factors, pd.Series) else factors)
        if factor_table is None or factor_table.columns.has_duplicates:
            raise ValueError(
                "factors must be a DataFrame with each of the scheme's columns once, as "
                'df[["site"]] is.'
            )
        columns |= {
            name: (factors if is_polars(factors) else factor_table)[name] for name in factor_table
        }
    by_name = {}
    for name in cut_points(scheme):
        if name not in columns:
            raise ValueError(
                f"The scheme's factor {name!r} is in neither X nor factors, whose columns are "
                f"{show(columns) or 'none'}. Pass factors=df[[{name!r}]]."
                f"{did_you_mean(name, columns)}"
            )
        by_name[name] = _read_factor(
            scheme, name, read_per_subject(columns[name], "Factor", outcome, X)
        )
    return by_name


def _read_factor(scheme: Scheme, name: str, column: Column) -> Factor:
    """Return each subject's level of one factor, and the number of levels.

    A column of labels, or of a few whole numbers without cut points, is used as it is. Any other
    column is cut at the scheme's cut points.
    """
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
    """Return the object that draws arms under the scheme, after checking the trial's own arms.

    It warns if the allocation is unequal and the analysis omits a factor that the scheme balances.
    ``subjects`` serves to name rows in messages.
    """
    stated_allocation, treated = primary.found.settings.allocation, primary.members[1]
    allocation = np.full(2, 0.5) if stated_allocation is None else stated_allocation
    source: Blocks | MixedBlocks | Minimized
    if isinstance(scheme, Minimization):
        source = Minimized(minimizer_of(scheme, allocation), stacked_levels(list(factors.values())))
        _check_minimized(source, treated, allocation[1], subjects)
        balanced, how_to_add = [codes for codes, _ in factors.values()], "each as a categorical"
    else:
        strata = np.zeros(treated.size, dtype=int)
        for codes, n_levels in factors.values():
            strata = np.unique(strata * n_levels + codes, return_inverse=True)[1]
        source = _blocks(scheme, strata, allocation, treated, subjects)
        balanced, how_to_add = [strata], "one categorical with a level for each stratum"
    if abs(allocation[1] - 0.5) > 1e-9 and not all(_spanned(c, primary.span) for c in balanced):
        warn(
            "The arms are unequal, and the analysis does not adjust for all that the scheme "
            f"balances ({show(factors)}). The test is still exact if treatment changes nobody's "
            "outcome, but can reject equal RMSTs three times too often if effects differ "
            "between strata.",
            ImbalanceWarning,
            remedy=f"Add the factors to X, {how_to_add}.",
        )
    return source


def _spanned(codes: Array, span: CovariateSpan) -> bool:
    """Return whether the analysis adjusts for the factor whose levels are in ``codes``.

    That is so if each level's indicator is a linear combination of a constant and the columns of
    ``span``.
    """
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
    """Return the object that draws permuted blocks, or raise if the trial's arms do not fit.

    ``strata`` and ``treated`` hold each subject's stratum and real arm, in order of entry. A block
    is overfull if it has more subjects in one arm than the ``allocation`` allows.
    """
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
    """Raise if minimization could not have given the trial's arms, and warn if it is unlikely.

    ``fraction`` is the probability of treatment. The warning comes if the trial's mean imbalance is
    over 8 standard deviations above that of 64 simulated trials, and at some point exceeds all
    their imbalances. This rule is the package's own, and is strict so that a correct scheme is very
    seldom questioned.
    """
    row = np.arange(treated.size)
    if (first := source.minimizer.first_impossible(source.levels, treated)) is not None:
        raise ValueError(
            "Minimization with probability=1 could not have given these arms: the other arm was "
            f"due in {subjects.rows(row == first)}. {_CHECK}"
        )
    # With probability < 1 every sequence is possible, so compare with 64 simulated sequences.
    arms = np.vstack([treated, source.draw(64, np.random.default_rng(0))])
    paths = running_imbalance(source.levels, arms, fraction, source.minimizer.weights)
    observed, *simulated = paths.mean(axis=1, dtype=float)
    if (
        observed > np.mean(simulated) + 8 * np.std(simulated)
        and (beyond := paths[0] > paths[1:].max()).any()
    ):
        warn(
            "This minimization would hardly have given these arms: the imbalance within the "
            f"factors' levels is {observed / np.mean(simulated):.1f} times the average under this "
            f"scheme. It exceeds every simulated imbalance in {subjects.rows(beyond)}.",
            ImbalanceWarning,
            remedy=_CHECK,
        )


def _supplied(
    draws: Any, primary: PrimaryAnalysis, subjects: Column, batch_size: int
) -> Assignments:
    """Return the user's own ``draws`` in batches, or raise if they cannot be this trial's.

    ``draws`` must have shape (draws, subjects), follow the subjects' order, and treat about the
    same fraction as the trial did.
    """
    treated, arms = primary.members[1], primary.found.arms
    array = np.asarray(draws, dtype=object if isinstance(draws, list | tuple) else None)
    if not array.ndim:
        raise TypeError(
            "randomization must be None, StratifiedBlocks(...), Minimization(...) or an array "
            f"with a row of assignments for each draw, not {plain_repr(draws)}."
        )
    if array.ndim != 2 or array.shape[1] != treated.size or not len(array):
        is_transposed = array.ndim == 2 and len(array) == treated.size
        hint = " Transpose it." if is_transposed else ""
        raise ValueError(
            f"randomization must have a row for each draw and a column for each of the "
            f"{treated.size} subjects, but has shape {array.shape}.{hint}"
        )

    if isinstance(draws, pd.DataFrame) and not draws.columns.equals(pd.RangeIndex(treated.size)):
        _check_subjects(draws.columns, subjects.index)

    def batches() -> Iterator[Array]:
        return (
            _arm_numbers(array[at : at + batch_size], arms)
            for at in range(0, len(array), batch_size)
        )

    fraction_treated = sum(
        (batch.sum(axis=0) for batch in batches()), np.zeros(treated.size)
    ) / len(array)
    fraction = fraction_treated.mean()
    never_own_arm = (
        fraction_treated == ~treated
    )  # The subjects who never get the arm that they had in the trial.
    # With few draws that can happen by chance, so raise only if the chance is below 1e-6.
    if never_own_arm.any() and treated.size * max(fraction, 1 - fraction) ** len(array) < 1e-6:
        raise ValueError(
            f"None of the {len(array)} draws gives the trial's own arm to "
            f"{subjects.rows(never_own_arm)}. Check that the columns of randomization are the "
            "subjects of y, in the same order."
        )
    sizes = primary.found.unadjusted.sizes
    if not 0 < fraction < 1 or implausible_allocation(sizes, np.array([1 - fraction, fraction])):
        raise ValueError(
            f"The draws treat {fraction:.1%} of the subjects, and the trial {treated.mean():.1%}. "
            "Check that they are this trial's, and that their arms are not swapped."
        )
    return Assignments(batches(), len(array))


def _check_subjects(columns: pd.Index, index: pd.Index | None) -> None:
    """Raise if the draws' ``columns`` name the subjects in another order than ``index``.

    Labels are compared as text, because a file's header turns numbers into text.
    """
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
    """Return the user's draws as 1 for treated and 0 for control, in the same shape.

    The draws hold the arms' labels. If the labels are words, the draws may hold 1 and 0 instead.
    """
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
