"""The treatment effect within subgroups, and whether it differs between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._core.contrasts import DIFFERENCE, Contrasts
from rmst_aug._core.heterogeneity import weighted_mean
from rmst_aug._core.hypothesis import TEST_RESULTS, Hypothesis
from rmst_aug._inputs.groups import read_subgroups
from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._inputs.parameters import check_seed
from rmst_aug._inputs.tables import take_rows
from rmst_aug._sklearn.pipelines import seeded, steps_of, two_arm_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Context, Reported
from rmst_aug._text.tables import ResultTable
from rmst_aug._warn import recorded, warn
from rmst_aug.analysis._comparison import Comparison
from rmst_aug.analysis._interaction import Interaction, level_facts
from rmst_aug.analysis._subgroup_report import subgroup_report
from rmst_aug.analysis._two_arm import AugmentedRMST
from rmst_aug.exceptions import SmallSampleWarning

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
        By variable, the p-value that its levels have the same effect. A level with no
        estimate, or too few events for a variance, is left out with a warning.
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
    analysis = seeded(with_parameters(analysis), check_seed(None))
    with recorded() as warnings:
        overall = with_parameters(analysis).fit(X, y)
        settings = result_of(steps_of(overall)[-1]).settings
        hypothesis = settings.hypothesis
        rows, both_ends, interaction, stratified, doubtful = {}, [], {}, {}, []
        for variable, levels in read_subgroups(by, read_outcome(y), X).items():
            fits = [_fit_level(analysis, X, y, members) for members in levels.values()]
            sizes = np.array([members.size for members in levels.values()])
            facts = {level: fit.facts for level, fit in zip(levels, fits, strict=True)}
            test = Interaction.of(facts, settings.small_sample)
            test.warn(variable)
            interaction[variable] = test.p_value
            for level, size, fit in zip(levels, sizes, fits, strict=True):
                note = fit.note
                if fit.tested is not None and level in test.left_out:
                    note = f"Too few events for the interaction test. {note}".strip()
                rows[variable, level] = [*_row(hypothesis, fit.tested), size, note]
                both_ends.append(_row(hypothesis.two_sided, fit.tested)[:-1])
                if fit.tested is not None and fit.note:
                    doubtful.append(f"{variable} = {level}")
            parts = [fit.tested for fit in fits if fit.tested is not None]
            combined = weighted_mean(parts, sizes) if len(parts) == len(fits) else None
            stratified[variable] = [*_row(hypothesis, combined), sizes.sum()]
        if doubtful:
            place = f"{len(doubtful)} subgroups, the first of them" if doubtful[1:] else "subgroup"
            warn(
                f"The analysis raised warnings in {place} {doubtful[0]}. Read them in "
                'table["note"].',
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


@dataclass(frozen=True)
class _Level:
    note: str
    tested: Contrasts | None = None
    facts: Array | None = None  # for the interaction test


def _fit_level(analysis: Any, X: Any, y: Any, rows: Array) -> _Level:
    """The whole trial has been fitted, so an error here comes from the subgroup's size."""
    with recorded(muted=True) as notes:
        try:
            fitted = with_parameters(analysis).fit(take_rows(X, rows), take_rows(y, rows))
        except ValueError as error:
            return _Level(f"Not estimable. {error}")
    found: Comparison = result_of(steps_of(fitted)[-1])
    settings = found.settings
    # A window's variance also rests on those who live to see it open.
    events = sum(min(fit.n_events, fit.at_risk(settings.start)) for fit in found.curves)
    estimates = found.augmented, found.unadjusted
    facts = level_facts(*estimates, found.shares, events, settings.small_sample)
    return _Level(" ".join(notes), found.tested(DIFFERENCE), facts)


def _row(hypothesis: Hypothesis, found: Contrasts | None) -> list[float]:
    if found is None:
        return [np.nan] * len(TEST_RESULTS)
    return np.ravel(hypothesis.test(found)).tolist()
