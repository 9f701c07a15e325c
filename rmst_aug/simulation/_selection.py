"""Select covariates in many trials at once, as ``ForwardE2Selector.fit`` does in each."""

from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from rmst_aug._core import Array
from rmst_aug._core.forward import batch_steps
from rmst_aug._core.span import Columns, capacity
from rmst_aug._inputs import parameters
from rmst_aug._inputs.adequacy import check_variance_choice
from rmst_aug._inputs.rounding import snap
from rmst_aug.selection._rule import SelectionRule
from rmst_aug.selection._selector import ForwardE2Selector
from rmst_aug.simulation._batch import TrialBatch

_MOST_COLUMNS = 200  # beyond, a batch's cross-products take more time and memory than they save


def batched_selector(analysis: Any, kind: type) -> ForwardE2Selector | None:
    """Return the analysis's selector if it can run on a whole batch at once, and otherwise None.

    It can if the analysis is a pipeline of exactly two steps: a ``ForwardE2Selector`` without
    cross-validation, and an estimator of the class ``kind``.
    """
    if type(analysis) is not Pipeline:
        return None
    steps = [step for _, step in analysis.steps]
    if list(map(type, steps)) != [ForwardE2Selector, kind] or steps[0].cv is not None:
        return None
    return steps[0]


def selected_columns(
    selector: ForwardE2Selector, tau: float, batch: TrialBatch, sizes: Array
) -> tuple[Array, Array] | None:
    """Return each trial's selected covariates, and a mask of the trials where selection succeeds.

    The selection uses the first ``sizes`` subjects, with the arms pooled. The covariates have the
    shape (trials, subjects, most columns selected), padded with zeros. Return None if the batch's
    covariates must go through the selector's ``fit``, one trial at a time.
    """
    estimand = parameters.check_estimand(tau, selector.start, selector.variance)
    parameters.check_fraction(selector.treated_fraction)
    time, event, _, present = batch.head(sizes)
    encoded = batch.covariates.encoded(sizes)
    if encoded is None or not 0 < encoded.owners.size <= _MOST_COLUMNS:
        return None
    rule = SelectionRule.of(selector, encoded.names)
    check_variance_choice(event, estimand.kappa)
    fit, residuals = estimand.fit(snap(time, estimand.tau), event, present)
    columns = Columns(encoded.values, rule.center, present)
    usable = fit.estimable & fit.varies
    chosen, required_fit = _forward_selection(
        rule, columns, residuals, rule.groups(encoded.owners), usable
    )

    # The chosen columns move to the front, so that the analysis is no wider than it must be.
    trials = np.arange(len(chosen))[:, None]
    order = np.argsort(~chosen, axis=1, kind="stable")[:, : max(chosen.sum(axis=1).max(), 1)]
    selected = encoded.values.swapaxes(1, 2)[trials, order]
    selected[~chosen[trials, order]] = 0.0
    return selected.swapaxes(1, 2), usable & required_fit


def _forward_selection(
    rule: SelectionRule, columns: Columns, residuals: Array, groups: list[Array], running: Array
) -> tuple[Array, Array]:
    """Select covariates forwards in every trial, as ``ForwardE2Selector.fit`` does in one.

    Each step adds the covariate that most increases e₂, the variance explained in the pooled
    ``residuals`` (trials, subjects). ``groups`` has the encoded columns of each covariate, and
    ``running`` marks the trials that take part. An optional step ends a trial's selection if it
    gains less than ``rule.tol``, or if the rank would be too high for the number of subjects.

    Return a (trials, columns) mask of the chosen columns, and a (trials,) mask that is false where
    the steps that the rule requires already gave too high a rank.
    """
    members = np.zeros((len(groups), columns.scale.shape[1]), dtype=bool)
    for row, group in zip(members, groups, strict=True):
        row[group] = True
    chosen, required_fit = (
        np.zeros(columns.scale.shape, dtype=bool),
        np.ones(len(running), dtype=bool),
    )
    steps = batch_steps(columns, residuals, groups, rule.forced)
    for number, (entered, gain, rank) in enumerate(steps, start=1):
        rank_is_allowed = rank <= capacity(columns.n)
        if rule.is_optional(number):
            running = running & rank_is_allowed & (gain >= rule.tol)
        else:
            required_fit &= rank_is_allowed
        chosen[running] |= members[entered[running]]
        if number == rule.wanted or not running.any():
            break
    return chosen, required_fit
