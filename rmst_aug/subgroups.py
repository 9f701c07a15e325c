"""The treatment effect within subgroups, and whether it differs between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from rmst_aug._analysis.comparison import Comparison
from rmst_aug._pipelines import seeded, steps_of, two_arm_step
from rmst_aug._reports.context import Context, Reported
from rmst_aug._reports.subgroups import subgroup_report
from rmst_aug._reports.table import ResultTable
from rmst_aug._results import result_of
from rmst_aug._warn import recorded, warn
from rmst_aug.analysis import AugmentedRMST
from rmst_aug.core import Array
from rmst_aug.core.contrasts import DIFFERENCE, Contrasts
from rmst_aug.core.heterogeneity import interaction_p_value, weighted_mean
from rmst_aug.core.hypothesis import TEST_RESULTS, Hypothesis
from rmst_aug.exceptions import SmallSampleWarning
from rmst_aug.inputs.groups import read_subgroups
from rmst_aug.inputs.outcome import read_outcome
from rmst_aug.inputs.parameters import check_seed
from rmst_aug.inputs.tables import take_rows

__all__ = ["SubgroupResult", "subgroup_analysis"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SubgroupResult(Reported):
    """The analysis within subgroups. ``ForestDisplay.from_estimator`` draws it.

    Attributes
    ----------
    table : DataFrame
        Indexed by (``variable``, ``level``), with ``estimate``, ``std_error``, ``lower``,
        ``upper``, ``p_value`` and ``subjects``. ``note`` holds a subgroup's warnings, or
        the reason why its row is NaN.
    interaction : Series
        By variable, the p-value that the levels with an estimate have the same effect.
    stratified : DataFrame
        By variable, the mean of its levels' effects, weighted by size. It is NaN unless
        every level has an estimate.
    two_sided_table : DataFrame
        ``table``'s estimates, with both ends to each interval even if the test is one-sided.
    overall : estimator
        The analysis fitted to everyone.
    warnings : tuple of str
        The messages of the warnings that were raised.
    """

    table: pd.DataFrame
    interaction: pd.Series
    stratified: pd.DataFrame
    two_sided_table: pd.DataFrame
    overall: Any
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        notes = [
            f"{name} = {level}: {note}"
            for (name, level), note in self.table["note"].items()
            if note
        ]
        tests = ", ".join(f"{name} {value:.3g}" for name, value in self.interaction.items())
        figures = repr(ResultTable(self.table.drop(columns="note")))
        return "\n".join([figures, f"Interaction p-values: {tests}", *notes])

    def __rmst_result__(self) -> Comparison:
        return result_of(steps_of(self.overall)[-1])

    def __rmst_report__(self, context: Context) -> str:
        return subgroup_report(self, result_of(self), context)


def subgroup_analysis(analysis: Any, X: Any, y: Any, *, by: Any) -> SubgroupResult:
    """Repeat an analysis within each level of some baseline variables.

    Nothing is adjusted for the number of subgroups.

    Parameters
    ----------
    analysis : AugmentedRMST, or a pipeline that ends in one
        It is cloned for each subgroup, and not changed.
    X, y
        As in ``AugmentedRMST.fit``.
    by : DataFrame of shape (n_subjects, n_variables)
        The grouping columns. Cut a measurement into levels first, with ``pandas.cut``.

    Returns
    -------
    result : SubgroupResult

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, make_outcome, subgroup_analysis
    >>> from rmst_aug.datasets import load_colon
    >>> trial = load_colon().query("rx != 'Obs'")
    >>> y = make_outcome(trial["time"], trial["status"], arm=trial["rx"])
    >>> found = subgroup_analysis(AugmentedRMST(1825, control="Lev"), None, y, by=trial[["node4"]])
    >>> found.table["estimate"].round(1).tolist()
    [81.8, 213.3]
    """
    two_arm_step(analysis, AugmentedRMST, "subgroup_analysis")
    analysis = seeded(clone(analysis), check_seed(None))
    with recorded() as warnings:
        overall = clone(analysis).fit(X, y)
        hypothesis = result_of(steps_of(overall)[-1]).settings.hypothesis
        rows, both_ends, interaction, stratified = {}, [], {}, {}
        for variable, levels in read_subgroups(by, read_outcome(y), X).items():
            fits = [_fit_level(analysis, X, y, members) for members in levels.values()]
            sizes = np.array([members.size for members in levels.values()])
            for level, size, (found, note) in zip(levels, sizes, fits, strict=True):
                rows[variable, level] = [*_row(hypothesis, found), size, note]
                both_ends.append(_row(hypothesis.two_sided, found)[:-1])
            parts = [found for found, _ in fits if found is not None]
            interaction[variable] = _interaction(parts)
            combined = weighted_mean(parts, sizes) if len(parts) == len(fits) else None
            stratified[variable] = [*_row(hypothesis, combined), sizes.sum()]
        if doubtful := [
            f"{k[0]} = {k[1]}" for k, row in rows.items() if row[-1] and row[0] == row[0]
        ]:
            warn(
                f"The analysis raised warnings in {len(doubtful)} subgroups, the first of them "
                f'{doubtful[0]}. Read them in table["note"].',
                SmallSampleWarning,
            )
    columns = [*TEST_RESULTS, "subjects"]
    index = pd.MultiIndex.from_tuples(rows, names=["variable", "level"])
    variables = pd.Index(list(interaction), name="variable")
    return SubgroupResult(
        table=pd.DataFrame(list(rows.values()), index=index, columns=[*columns, "note"]),
        interaction=pd.Series(list(interaction.values()), index=variables, name="p_value"),
        stratified=pd.DataFrame(list(stratified.values()), index=variables, columns=columns),
        two_sided_table=pd.DataFrame(both_ends, index=index, columns=columns[:4]),
        overall=overall,
        warnings=tuple(warnings),
    )


def _fit_level(analysis: Any, X: Any, y: Any, rows: Array) -> tuple[Contrasts | None, str]:
    """The whole trial has been fitted, so an error here comes from the subgroup's size."""
    with recorded(muted=True) as notes:
        try:
            fitted = clone(analysis).fit(take_rows(X, rows), take_rows(y, rows))
        except ValueError as error:
            return None, f"Not estimable. {error}"
    return result_of(steps_of(fitted)[-1]).tested(DIFFERENCE), " ".join(notes)


def _row(hypothesis: Hypothesis, found: Contrasts | None) -> list[float]:
    if found is None:
        return [np.nan] * len(TEST_RESULTS)
    return np.ravel(hypothesis.test(found)).tolist()


def _interaction(parts: list[Contrasts]) -> float:
    if len(parts) < 2:
        return np.nan
    estimates, errors = (
        np.ravel([getattr(p, name) for p in parts]) for name in ("estimate", "std_error")
    )
    df = None if parts[0].reference.df is None else np.ravel([p.reference.df for p in parts])
    return interaction_p_value(estimates, errors, df)
