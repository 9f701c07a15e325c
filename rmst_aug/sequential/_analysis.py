"""The analysis that a sequential design runs at each look."""

from typing import Any

import numpy as np

from rmst_aug._core import Array
from rmst_aug._core.contrasts import Contrasts
from rmst_aug._core.hypothesis import Hypothesis
from rmst_aug._inputs.columns import plain_repr
from rmst_aug._sklearn.pipelines import with_parameters
from rmst_aug.planning._design import FittedDesign


def under_design(analysis: Any, final: Any, design: FittedDesign) -> Any:
    """A clone with the design's hypothesis. ``final`` is its last step, which may not differ."""
    settings, test = design.settings, design.model.rules.hypothesis
    if final.tau not in design.model.rules.taus or final.start != settings.estimand.start:
        raise ValueError(
            f"The analysis has tau={plain_repr(final.tau)} and start={plain_repr(final.start)}, "
            f"but the design has tau={settings.tau:g} and start={settings.estimand.start:g}. "
            "Give them the same."
        )
    wanted = {"alpha": test.alpha, "alternative": test.alternative, "margin": test.margin}
    for name, value in wanted.items():
        if getattr(final, name) not in (value, getattr(Hypothesis(), name)):
            raise ValueError(
                f"The analysis has {name}={plain_repr(getattr(final, name))} and the design has "
                f"{plain_repr(value)}. The design's hypothesis is the one tested, so leave {name} "
                "out of the analysis."
            )
    return with_parameters(analysis, **wanted)


def figures_of(found: Contrasts) -> Array:
    """The estimate, standard error, degrees of freedom and skewness of the one contrast."""
    null_distribution = found.null_distribution
    df = np.nan if null_distribution.df is None else null_distribution.df
    figures = np.broadcast_arrays(found.estimate, found.std_error, df, 6 * null_distribution.shift)
    return np.array(figures)[..., 0]
