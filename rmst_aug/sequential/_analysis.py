"""The analysis that a sequential design runs at each look."""

from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._sklearn.pipelines import steps_of, with_parameters
from rmst_aug.planning._design import FittedDesign


def under_design(analysis: Any, last_step: Any, design: FittedDesign) -> Any:
    """Return a clone of ``analysis`` that has the design's alpha, alternative and margin.

    ``last_step`` is the analysis itself, or the end of its pipeline. An error is raised if its
    horizon or start is not the design's, or if it was given another hypothesis than the design's.
    """
    settings, test = design.settings, design.model.rules.hypothesis
    if last_step.tau not in design.model.rules.taus or last_step.start != settings.estimand.start:
        raise ValueError(
            f"The analysis has tau={plain_repr(last_step.tau)} and "
            f"start={plain_repr(last_step.start)}, but the design has tau={settings.tau:g} and "
            f"start={settings.estimand.start:g}. Give the analysis the same tau and start as the "
            "design."
        )
    hypothesis = {"alpha": test.alpha, "alternative": test.alternative, "margin": test.margin}
    for name, value in hypothesis.items():
        if getattr(last_step, name) not in (value, getattr(Hypothesis(), name)):
            raise ValueError(
                f"The analysis has {name}={plain_repr(getattr(last_step, name))} and the design "
                f"has {plain_repr(value)}. The design's hypothesis is the one tested, so leave "
                f"{name} out of the analysis."
            )
    return with_parameters(analysis, **hypothesis)


def mark_as_naive(analysis: Any) -> None:
    """Mark a look's fitted ``analysis`` as naive: its intervals and p-values ignore the looks.

    Its tables and reports then say so and draw no conclusion, until it is fitted again. The
    estimator is changed in place, so pass only the look's own clone, never the user's.
    """
    steps_of(analysis)[-1]._mark_as_naive()  # noqa: SLF001


def figures_of(contrast: Contrasts) -> Array:
    """Return the estimate, standard error, degrees of freedom and skewness of a single contrast.

    They are in that order, with the shape (4,) for one trial or (4, trials). The degrees of freedom
    are NaN for the normal test.
    """
    null_distribution = contrast.null_distribution
    df = np.nan if null_distribution.df is None else null_distribution.df
    skewness = 6 * null_distribution.shift  # the distribution stores a sixth of the skewness
    figures = np.broadcast_arrays(contrast.estimate, contrast.std_error, df, skewness)
    return np.array(figures)[..., 0]
