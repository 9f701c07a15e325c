"""Prepare a simulated trial's covariates once, and check that the analysis can take them.

``design_scenario`` resamples the columns that reached the planner, so the design's own steps have
already been applied to them. For a prognostic score these are the out-of-fold scores. An analysis
or a review that begins with the same steps must therefore leave those steps out.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline

from rmst_aug._sklearn.pipelines import (
    best_of,
    holds_score,
    is_frozen,
    is_locked,
    selects,
    trains_score,
)
from rmst_aug._text import code
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import ChangedCovariatesWarning, NotEstimableError
from rmst_aug.simulation._sampling import Sampler


def signatures_of(steps: Sequence[Any]) -> tuple[str, ...]:
    """Return each step's constructor call as text, by which two steps can be compared.

    Pipelines are opened, and it does not matter whether a step is fitted or frozen.
    """
    texts = (code.source(clone(best_of(step))).text for step in _single_steps(steps))
    # Layout, trailing commas and set_output do not change what a step computes.
    return tuple(re.sub(r"\s|,(?=\s*[])}])|\.set_output\([^)]*\)", "", text) for text in texts)


def _single_steps(steps: Sequence[Any]) -> list[Any]:
    """Open every pipeline among the steps. The steps of a frozen pipeline stay frozen."""
    singles = []
    for step in steps:
        inner = best_of(step) if is_frozen(step) else step
        if isinstance(inner, Pipeline):
            parts = _single_steps([part for _, part in inner.steps])
            singles += [FrozenEstimator(part) for part in parts] if is_frozen(step) else parts
        elif step not in (None, "passthrough"):
            singles.append(step)
    return singles


def steps_still_needed(steps: Sequence[Any], applied: tuple[str, ...]) -> list[Any]:
    """Return the steps without the leading ones that the scenario has already applied.

    ``applied`` has the ``signatures_of`` the design's steps. A selector that is not frozen and ends
    the shared steps is kept, because it selects again in each trial.
    """
    if not applied:
        return list(steps)
    singles, n_shared = _single_steps(steps), 0
    for signature, applied_signature in zip(signatures_of(singles), applied, strict=False):
        if signature != applied_signature:
            break
        n_shared += 1
    if 0 < n_shared < len(applied):
        warn(
            f"The design prepares the covariates in {len(applied)} steps, and the analysis or the "
            f"review shares only the first {n_shared}. The scenario's columns have passed through "
            "all of the design's steps, so the simulated trials use those columns.",
            ChangedCovariatesWarning,
            remedy=(
                "To simulate another preparation, give a ResampledScenario of the unprepared "
                "columns."
            ),
        )
    while n_shared and _chooses_in_each_trial(singles[n_shared - 1]):
        n_shared -= 1
    return singles[n_shared:] if n_shared else list(steps)


def _chooses_in_each_trial(step: Any) -> bool:
    """Return whether the step is a column selector that is not frozen, and so is fitted again."""
    return selects(step) and hasattr(step, "get_support") and not is_frozen(step)


def analysis_of_prepared_columns(analysis: Any, applied: tuple[str, ...]) -> Any:
    """Return the analysis without the steps that the scenario has ``applied`` already."""
    if not applied or not isinstance(analysis, Pipeline):
        return analysis
    *steps, last = _single_steps([analysis])
    needed = steps_still_needed(steps, applied)
    if len(needed) == len(steps):
        return analysis
    if any(map(trains_score, steps[: len(steps) - len(needed)])):
        raise ValueError(
            "The analysis would train the design's PrognosticScore again on each trial's own "
            "subjects. Lock it, as in make_pipeline(FrozenEstimator(design[:-1]), analysis)."
        )
    return make_pipeline(*needed, last) if needed else last


def try_on_one_trial(analysis: Any, sampler: Sampler, n: int) -> None:
    """Run the analysis's first steps on a trial that is not counted, with warnings enabled.

    A locked score then says if the scenario resamples its training subjects. And a step that needs
    the columns which the design's steps have replaced gets an error that explains it.
    """
    steps = _single_steps([analysis])[:-1]
    if not steps or not (sampler.origin.preparation or any(map(holds_score, steps))):
        return
    with quiet():
        X, y = sampler.trials(np.random.default_rng(0), (1, n)).trial(0, n)
    columns = list(getattr(X, "columns", ()))
    try:
        with suppress(NotEstimableError):
            for step in steps:
                X = step.transform(X) if is_locked(step) else _fit_quietly(step, X, y)
    except (ValueError, KeyError) as error:
        if not sampler.origin.preparation:
            raise
        raise ValueError(
            f"The scenario has the columns that the design's steps made ({columns}), and the "
            f"analysis's own steps cannot take them: {error} Begin the analysis with the design's "
            "steps, as in make_pipeline(FrozenEstimator(design[:-1]), analysis). Or pass a "
            "ResampledScenario of the unprepared columns."
        ) from error


def _fit_quietly(step: Any, X: Any, y: Any) -> Any:
    """Return X transformed by a newly fitted clone of the step, without its warnings."""
    with quiet():
        return clone(step).fit(X, y).transform(X)
