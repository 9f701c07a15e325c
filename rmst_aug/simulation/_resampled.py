"""Trials drawn from the user's own reference data."""

from typing import Any

import numpy as np

from rmst_aug._warn import quiet
from rmst_aug.core import Array
from rmst_aug.core.ranks import LatentRanks
from rmst_aug.curves import ProportionalHazards
from rmst_aug.inputs import adequacy, parameters
from rmst_aug.inputs.outcome import read_outcome
from rmst_aug.planning import RMSTPowerPlanner
from rmst_aug.simulation._batch import Generated
from rmst_aug.simulation._randomization import StratifiedBlocks
from rmst_aug.simulation._scenarios import RandomizedScenario, Shape


class ResampledScenario(RandomizedScenario):
    """Trials of subjects resampled from reference data, with a chosen effect put in.

    A subject keeps their covariates and their rank in survival. One censored before
    ``tau`` borrows the rank of a subject with a like prognosis who was followed for
    longer. The control arm then has exactly the data's Kaplan-Meier curve, and the
    treated arm's gives exactly ``effect``. Follow-up ends at ``tau``.

    The covariates' chance fit to these few subjects becomes part of the truth, so their
    gain is as optimistic as the planner's e₂.

    Parameters
    ----------
    X : DataFrame or array of shape (n_subjects, n_covariates), or None
        Baseline covariates, without missing values.
    y : structured array or DataFrame of shape (n_subjects,)
        From ``make_outcome``. An arm in it is never read.
    tau : float
        The horizon.
    effect : float, default=0.0
        The true RMST difference. 0 gives the null.
    effect_shape : ProportionalHazards, default=None
        None means ``ProportionalHazards()``.
    censoring : FollowUp or curve, default=None
        None means the data's own censoring curve.
    treated_fraction : float, default=0.5
        The chance of being treated.
    randomization : StratifiedBlocks, default=None
        None means simple randomisation.

    Examples
    --------
    >>> from rmst_aug import make_outcome
    >>> from rmst_aug.datasets import load_colon
    >>> from rmst_aug.simulation import ResampledScenario
    >>> earlier = load_colon().query("rx == 'Obs'")
    >>> y = make_outcome(earlier["time"], earlier["status"])
    >>> scenario = ResampledScenario(earlier[["nodes", "differ"]], y, tau=1825, effect=150)
    >>> round(scenario.true_difference(1825), 3)
    150.0
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        tau: float,
        effect: float = 0.0,
        effect_shape: ProportionalHazards | None = None,
        censoring: Any = None,
        treated_fraction: float = 0.5,
        randomization: StratifiedBlocks | None = None,
    ) -> None:
        effect = parameters.check_number("effect", effect)
        planner = RMSTPowerPlanner(tau, effect, effect_shape=effect_shape or ProportionalHazards())
        with quiet():  # advice on the planner's options does not apply here
            fit = planner.fit(X, y)._data_fit("ResampledScenario")
        adequacy.check_samples([fit.kaplan_meier])
        outcome, self._curves = read_outcome(y), fit.plan.arm_curves
        self._n = len(outcome)
        self._ranks = LatentRanks(outcome.time, outcome.event, fit.columns @ fit.coefficients, tau)

        self._columns, self._levels = {}, {}
        encoder = fit.adjustment.encoder
        for position, covariate in enumerate(encoder.covariates):
            block = fit.columns[:, encoder.owners == position]
            if covariate.is_categorical:
                self._levels[covariate.name] = covariate.labels
                self._columns[covariate.name] = block.astype(int) @ np.arange(1, block.shape[1] + 1)
            else:
                self._columns[covariate.name] = block[:, 0]

        control, treated = self._curves
        inverses = control.isf, treated.isf
        super().__init__(inverses, float(tau), censoring, treated_fraction, randomization)
        if censoring is None:
            self._censoring_time = fit.kaplan_meier.censoring_curve().isf

    def true_difference(self, tau: float) -> float:
        """The true RMST difference up to ``tau``, which cannot pass the scenario's own."""
        if parameters.check_tau(tau) > self._end:
            raise ValueError(
                f"This scenario follows subjects to tau={self._end:g}, not {tau:g}. Build it with "
                "the analysis's tau."
            )
        control, treated = (curve.restricted_to(tau).rmst for curve in self._curves)
        return float(treated - control)

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        rows = rng.integers(self._n, size=shape)
        columns = {name: values[rows] for name, values in self._columns.items()}
        return Generated(shape, columns, self._levels), self._ranks.draw(rows, rng)
