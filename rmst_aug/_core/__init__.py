"""The statistics, as functions of arrays. Everything in this folder is internal.

The error of every estimate is approximately a sum over the subjects, Σψ, where ψ is called the
subject's influence. An analysis has four steps, with a typed value between them:

1. ``estimand`` fits each arm, and gives ``ArmFits``.
2. ``augmentation`` turns those into ``ArmEstimates``, with or without covariates.
3. ``contrasts`` combines the arms, and gives ``Contrasts``.
4. ``hypothesis``, ``multiplicity`` and ``boundaries`` draw the inference.

A sample size takes another route. ``kaplan_meier`` (from data) or ``discretize`` (from an assumed
curve) gives a ``StepCurve``. Its method ``variance``, with the censoring of a ``StudyCalendar``,
gives one arm's variance. ``sizing`` combines the arms and removes what the covariates explain.
``Hypothesis.size`` then gives n. With interim looks, ``looks`` gives the covariance of the looks,
and ``boundaries`` turns it into critical values.

The other modules, by subject:

- Curves: ``step_curve``; ``competing`` (competing events); ``risk_sets`` (sorting and ties);
  ``piecewise`` (piecewise constant rates); ``calendar`` (entry and censoring); ``split`` (the arms
  behind a blinded, pooled curve).
- Covariates: ``span`` (least squares); ``forward`` (forward selection); ``strata`` (the gain from
  planned strata); ``chance_fit`` (the part of a fit that is more than chance).
- Distributions: ``normal`` (multivariate normal probabilities); ``null_distribution`` (Student's t
  with a skewness correction); ``noisy_errors`` (the effect of estimated standard errors on the
  power of several tests); ``roots`` (solving many equations at once).
- Other analyses: ``doubly_robust`` (dependent censoring); ``regression``; ``heterogeneity``
  (subgroups); ``losses`` (the tipping-point analysis); ``rerandomized``; ``logrank``.
- Simulation: ``assignment`` (blocks and minimization); ``ranks`` (resampling censored subjects).

Conventions:

- Subjects lie along the last axis. An axis before it, written "..." in a shape, counts trials. So
  one trial and a "batch" of simulated trials go through the same formulas.
- Arm 0 is the control. The symbols are those of docs/method.md.
- An ``event`` array is boolean. With competing events it holds the codes below instead, so that no
  routine can be handed the events and miss their causes.
"""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Values = Any  # a number for one trial, an array for a batch
TimeFunction = Callable[[Array], Array]

EVENT, COMPETING = 1, 2  # codes of an outcome; 0 is censored
SAME_TIME = 2.5e-7  # times this close, relatively, differ only by float32's rounding
TINY = 1e-300  # keeps 0/0 at 0: wherever it is added to a divisor of 0, the numerator is 0


class StoredFunction:
    """A wrapper for a function that fitted objects hold.

    A pickle stores such a function by its bare name, so the function can move to another module
    without breaking old pickles. It must keep its name.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)
