"""The scenario of a design that adjusts for the strata of its two mixtures."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from rmst_aug._core import Array, TimeFunction
from rmst_aug._inputs.curves import read_curve
from rmst_aug._inputs.strata import matched_strata
from rmst_aug.curves import Mixture
from rmst_aug.exceptions import NotEstimableError
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._sources import CurveSource, curve_steps
from rmst_aug.simulation._batch import Generated
from rmst_aug.simulation._report import Origin
from rmst_aug.simulation._sampling import Shape, inverse_of
from rmst_aug.simulation._scenarios import CurveScenario

_LOG_RATIO_LIMIT = 12.0  # brackets the log hazard ratio, far beyond any real effect


class AssumedStrata(CurveScenario):
    """The scenario of a design with ``variance_reduction="strata"``.

    Each subject's uniform level gives their stratum, and then their time within that stratum. For
    an ``effect`` other than the design's, the treated arm has one hazard ratio in all strata.
    """

    def __init__(
        self, design: FittedDesign, source: CurveSource, effect: float, origin: Origin
    ) -> None:
        control, planned = source.control.mixture, source.treated and source.treated.mixture
        assert isinstance(control, Mixture) and isinstance(planned, Mixture)
        treated = planned
        if effect != design.model.stated_effects[0]:
            treated = control.with_hazard_ratio(_ratio_within_strata(design, control, effect))
        censoring = design.settings.calendar or design.settings.censoring
        super().__init__(control, treated, censoring=censoring, allocation=design.model.allocation)
        pairs = matched_strata(control, treated)
        cumulative = np.cumsum([0.0, *control.weights])
        self._edges = cumulative / cumulative[-1]
        self._labels = tuple(str(stratum.label) for stratum, _ in pairs)
        self._inverses = tuple(
            TimesByStratum(self._edges, tuple(inverse_of(each.given, "stratum's") for each in arm))
            for arm in zip(*pairs, strict=True)
        )
        self._origin = origin

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        """Draw the uniform levels, and return each subject's ``stratum`` and level."""
        _, level = super()._subjects(rng, shape)
        stratum = _stratum_at(self._edges, level)
        return Generated(shape, {"stratum": stratum}, {"stratum": self._labels}), level


@dataclass(frozen=True)
class TimesByStratum:
    """Turn uniform levels in (0, 1] into the event times of one arm.

    Stratum s has the levels between ``edges[s]`` and ``edges[s + 1]``. A level's place between
    those edges is again uniform, and the stratum's inverse survival function turns it into a time.
    """

    edges: Array
    inverses: tuple[TimeFunction, ...]

    def __call__(self, level: Array) -> Array:
        stratum, time = _stratum_at(self.edges, level), np.empty(level.shape)
        place = (level - self.edges[stratum]) / np.diff(self.edges)[stratum]
        for number, inverse in enumerate(self.inverses):
            members = stratum == number
            time[members] = inverse(place[members])
        return time


def _stratum_at(edges: Array, level: Array) -> Array:
    """Return, for each level, the stratum s for which edges[s] < level ≤ edges[s + 1]."""
    return np.searchsorted(edges[1:-1], level)


def _ratio_within_strata(design: FittedDesign, control: Mixture, effect: float) -> float:
    """Return the one hazard ratio, within every stratum, that changes the RMST by ``effect``."""
    if effect == 0:
        return 1.0

    def difference(log_ratio: float) -> float:
        treated = read_curve(control.with_hazard_ratio(np.exp(log_ratio)), "treated")
        return float(curve_steps(treated, design.settings).rmst - design.model.sample.rmst)

    low, high = difference(_LOG_RATIO_LIMIT), difference(-_LOG_RATIO_LIMIT)
    if not low < effect < high:
        raise NotEstimableError(
            f"No hazard ratio within the strata gives effect={effect:g}. Up to "
            f"tau={design.settings.tau:g}, hazard ratios give differences between {low:.4g} and "
            f"{high:.4g}. Choose an effect in that range, in tau's unit."
        )
    log_ratio = brentq(lambda x: difference(x) - effect, -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)
    return float(np.exp(log_ratio))
