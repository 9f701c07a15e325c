"""The treatment effect within subgroups, and whether it differs between them."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core import EVENT, Array, multiplicity
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.heterogeneity import (
    LevelEffects,
    independent_contrasts,
    level_effects,
    weighted_mean,
)
from rmst_aug._core.hypothesis import TEST_RESULTS
from rmst_aug._inputs.columns import show
from rmst_aug._inputs.groups import read_subgroups
from rmst_aug._inputs.outcome import Outcome, read_outcome
from rmst_aug._inputs.parameters import check_seed
from rmst_aug._inputs.tables import take_rows
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.pipelines import seeded, steps_of, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.display import warnings_as_html
from rmst_aug._text.tables import ResultTable, as_html
from rmst_aug._warn import recorded, warn
from rmst_aug.analysis._comparison import AnalysisResult
from rmst_aug.analysis._family import MultiArmResult
from rmst_aug.analysis._multi_arm import MultiArmRMST
from rmst_aug.analysis._subgroups.interaction import Interaction, expected_events
from rmst_aug.analysis._subgroups.layout import Layout, level_notes
from rmst_aug.analysis._subgroups.report import subgroup_report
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
        the reason why its row is NaN. Then come each arm's subjects and events by tau:
        ``subjects_control``, ``events_control``, ``subjects_treated`` and ``events_treated``.

        A ``MultiArmRMST`` adds the index of its ``summary``, and ``p_adjusted``. That and the
        intervals allow for the comparisons within one subgroup. The counts are named by the
        arms' labels, as in ``events_placebo``. A level that lacks any arm is NaN throughout.
    interaction : Series
        By variable, the p-value that its levels have the same effect, in all the comparisons
        together. For G levels and comparisons of rank r it is Wald's test on r(G − 1) degrees
        of freedom, or Johansen's F with ``small_sample``; for two arms those are Cochran's Q
        and Welch's F. A level with no estimate, or too few events for a variance, is left out
        with a warning.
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

    def summary(self) -> pd.DataFrame:
        """Return each subgroup's estimate, interval, p-value and size, from ``table``."""
        shown = [name for name in [*multiplicity.COLUMNS, "subjects"] if name in self.table]
        return ResultTable(self.table[shown].copy())

    def _notes(self) -> list[str]:
        """Return the lines below the printed table: the interaction p-values, then any notes."""
        tests = ", ".join(f"{name} {value:.3g}" for name, value in self.interaction.items())
        return [f"Interaction p-values: {tests}", *level_notes(self.table)]

    def __repr__(self) -> str:
        return "\n".join([repr(self.summary()), *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return as_html(self.summary()) + notes + warnings_as_html(list(self.warnings))

    def __rmst_result__(self) -> AnalysisResult | MultiArmResult:
        return result_of(steps_of(self.overall)[-1])

    def __rmst_report__(self, context: ReportOptions) -> str:
        return subgroup_report(self, Layout.of(result_of(self)), context)


@filters_kept()
def subgroup_analysis(analysis: Any, X: Any, y: Any, *, by: Any) -> SubgroupResult:
    """Repeat an analysis within each level of some baseline variables.

    Nothing is adjusted for the number of subgroups.

    Parameters
    ----------
    analysis : AugmentedRMST or MultiArmRMST, or a pipeline that ends in one
        It is cloned for each subgroup, and not changed.
    X, y
        As in ``AugmentedRMST.fit``.
    by : DataFrame of shape (n_subjects, n_variables)
        The grouping columns. Cut a measurement into levels first, with ``pandas.cut``.

    Returns
    -------
    result : SubgroupResult
        The effect in each subgroup, and a test of interaction for each variable.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046. The analysis within
    each subgroup.

    Johansen (1980). Biometrika 67, 85-92. The small-sample test of interaction.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, make_outcome, subgroup_analysis
    >>> from rmst_aug.datasets import load_colon
    >>> trial = load_colon().query("rx != 'Obs'")
    >>> y = make_outcome(trial["time"], trial["status"], arm=trial["rx"])
    >>> analysis = AugmentedRMST(1825, control="Lev")
    >>> result = subgroup_analysis(analysis, None, y, by=trial[["node4"]])
    >>> result.table["estimate"].round(1).tolist()
    [81.8, 213.3]
    """
    last = steps_of(analysis)[-1]
    if not isinstance(last, AugmentedRMST | MultiArmRMST):
        raise TypeError(
            "The estimator for subgroup_analysis must be AugmentedRMST or MultiArmRMST, or a "
            f"pipeline or fitted search that ends in one, but this ends in {type(last).__name__}."
        )
    analysis = seeded(with_parameters(analysis), check_seed(None))
    with recorded() as warnings:
        overall, outcome = with_parameters(analysis).fit(X, y), read_outcome(y, with_arm=True)
        layout = Layout.of(result_of(steps_of(overall)[-1]))
        tables, interaction, stratified, with_warnings = {}, {}, {}, []
        for variable, levels in read_subgroups(by, outcome, X).items():
            fits = {
                level: _fit_level(analysis, X, y, rows, outcome, layout)
                for level, rows in levels.items()
            }
            _warn_about_empty_arms(variable, fits)
            test = Interaction.of(
                {level: fit.for_interaction for level, fit in fits.items()},
                layout.found.settings.small_sample,
            )
            test.warn(variable)
            interaction[variable] = test.p_value
            for level, fit in fits.items():
                tables[variable, level] = _level_table(layout, fit, level in test.left_out)
                if fit.tested is not None and fit.note:
                    with_warnings.append(f"{variable} = {level}")
            stratified[variable,] = _stratified_estimates(layout, list(fits.values()))
        _warn_about_notes(with_warnings)
    table = layout.stacked(tables, ["variable", "level"])
    columns = [*TEST_RESULTS, "subjects"]
    adjusted = ["p_adjusted"] if layout.multi_arm else []
    variables = pd.Index(list(interaction), name="variable")
    ends = {"two_sided_lower": "lower", "two_sided_upper": "upper"}
    return SubgroupResult(
        table=table[[*columns, "note", *adjusted, *layout.count_columns]].copy(),
        interaction=pd.Series(list(interaction.values()), index=variables, name="p_value"),
        stratified=layout.stacked(stratified, ["variable"])[[*columns, *adjusted]].copy(),
        two_sided_table=table[["estimate", "std_error", *ends]].rename(columns=ends),
        overall=overall,
        warnings=tuple(warnings),
    )


@dataclass(frozen=True)
class _Level:
    """The analysis of one subgroup.

    ``subjects`` and ``events`` have shape (arms,). ``note`` holds the fit's warnings, or the reason
    why it failed. ``tested`` holds the comparisons, and ``for_interaction`` holds the expected
    events and the effects that ``Interaction.of`` takes. Both are None if the fit failed.
    """

    subjects: Array
    events: Array
    note: str
    tested: Contrasts | None = None
    for_interaction: tuple[float, LevelEffects] | None = None


def _warn_about_empty_arms(variable: Any, fits: dict[Any, _Level]) -> None:
    """Warn if some level of the variable has no subjects in one of the arms."""
    if lacking := [level for level, fit in fits.items() if not fit.subjects.all()]:
        warn(
            f"An arm has no subjects where {show([variable])} is {show(lacking)}, so the "
            "estimates there are NaN.",
            SmallSampleWarning,
            remedy="Pool small levels.",
        )


def _warn_about_notes(subgroups: list[str]) -> None:
    """Give one warning for all the named subgroups, whose own fits raised warnings."""
    if not subgroups:
        return
    place = f"{len(subgroups)} subgroups, the first of them" if len(subgroups) > 1 else "subgroup"
    warn(
        f"The analysis raised warnings in {place} {subgroups[0]}.",
        SmallSampleWarning,
        remedy='Read them in table["note"].',
    )


def _stratified_estimates(layout: Layout, fits: list[_Level]) -> dict[str, Any]:
    """Return the columns for the mean of one variable's effects, weighted by the levels' sizes.

    The estimates are NaN unless every level has an estimate.
    """
    effects = [fit.tested for fit in fits if fit.tested is not None]
    sizes = np.array([fit.subjects.sum() for fit in fits])
    combined = weighted_mean(effects, sizes) if len(effects) == len(fits) else None
    return layout.estimates(combined) | {"subjects": sizes.sum()}


def _counts(layout: Layout, outcome: Outcome, rows: Array) -> tuple[Array, Array]:
    """Return each arm's number of subjects and of events by tau, in the subgroup's ``rows``."""
    tau, members = layout.found.settings.tau, layout.found.arms.members(outcome)[:, rows]
    events = (outcome.event[rows] == EVENT) & (outcome.time[rows] <= tau)
    return members.sum(axis=1), (members & events).sum(axis=1)


def _fit_level(
    analysis: Any, X: Any, y: Any, rows: Array, outcome: Outcome, layout: Layout
) -> _Level:
    """Return the analysis of the subjects in ``rows``, or the reason why it is not estimable.

    The whole trial has already been fitted, so an error here is taken to come from the subgroup's
    small size. The error, or any warnings, become the subgroup's note.
    """
    subjects, events = _counts(layout, outcome, rows)
    if absent := [layout.found.arms.labels[arm] for arm in np.flatnonzero(subjects == 0)]:
        arms = "arms" if len(absent) > 1 else "arm"
        return _Level(
            subjects, events, f"Not estimable. It has no subjects in {arms} {show(absent)}."
        )
    with recorded(muted=True) as notes:
        try:
            fitted = with_parameters(analysis).fit(take_rows(X, rows), take_rows(y, rows))
        except ValueError as error:
            return _Level(subjects, events, f"Not estimable. {error}")
    comparison = Layout.of(result_of(steps_of(fitted)[-1])).found
    settings, basis = comparison.settings, independent_contrasts(layout.family.weights)
    # With start > 0, the variance also depends on the number still at risk at the start.
    usable_events = np.array(
        [min(fit.n_events, fit.at_risk(settings.start)) for fit in comparison.curves]
    )
    estimates = comparison.augmented, comparison.unadjusted
    effects = level_effects(*estimates, comparison.allocation, basis, settings.small_sample)
    for_interaction = float(expected_events(usable_events, subjects, basis)), effects
    return _Level(
        subjects, events, " ".join(notes), comparison.tested(layout.family.weights), for_interaction
    )


def _level_table(layout: Layout, fit: _Level, left_out: bool) -> dict[str, Any]:
    """Return one subgroup's columns. ``left_out`` says that the interaction test omits it."""
    note = fit.note
    if fit.tested is not None and left_out:
        note = f"Too few events for the interaction test. {note}".strip()
    by_arm = np.column_stack([fit.subjects, fit.events])
    counts = dict(zip(layout.count_columns, by_arm.ravel(), strict=True))
    return {
        **layout.estimates(fit.tested),
        "subjects": fit.subjects.sum(),
        "note": note,
        **counts,
    }
