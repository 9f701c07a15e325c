"""The package's warnings and errors, each with a class that can be filtered or caught."""

__all__ = [
    "CalendarWarning",
    "ChangedCovariatesWarning",
    "CollinearityWarning",
    "EstimabilityWarning",
    "ExtremeWeightsWarning",
    "FewAtRiskWarning",
    "FewEventsWarning",
    "ImbalanceWarning",
    "ImmatureDataWarning",
    "MissingSubjectsWarning",
    "NotEstimableError",
    "OffPlanWarning",
    "OptimisticPlanWarning",
    "PostBaselineWarning",
    "PowerFormulaWarning",
    "RMSTWarning",
    "RepeatedSubjectsWarning",
    "SmallSampleWarning",
    "StrayLabelWarning",
    "TiesWarning",
    "UnseenLevelWarning",
    "WorkingModelWarning",
]


class NotEstimableError(ValueError):
    """The data are well formed, but have too little follow-up, or too few subjects or events."""


class RMSTWarning(UserWarning):
    """The base class of every warning that this package gives."""


class FewAtRiskWarning(RMSTWarning):
    """Fewer than 10 subjects are at risk at tau, so the end of the curve is unstable."""


class FewEventsWarning(RMSTWarning):
    """An arm has no events before tau, a ratio is undefined, or a result rests on few events."""


class SmallSampleWarning(RMSTWarning):
    """The subjects are too few for the covariates, the events or the allocation."""


class StrayLabelWarning(RMSTWarning):
    """A label looks misspelt: a covariate's occurs once, or a competing cause never does."""


class UnseenLevelWarning(RMSTWarning):
    """``score`` met a level that ``fit`` did not, and gave it the training mean."""


class ImbalanceWarning(RMSTWarning):
    """The arms differ at baseline, or in size, by more than randomization explains."""


class EstimabilityWarning(RMSTWarning):
    """Some planned, resampled or simulated trials have no RMST at tau."""


class ChangedCovariatesWarning(RMSTWarning):
    """A blinded review was given other covariates than the design used."""


class OptimisticPlanWarning(RMSTWarning):
    """The trial would have less power than its plan or review states."""


class PowerFormulaWarning(RMSTWarning):
    """The formula's power is in doubt, and ``calibrate_size`` should settle the size.

    It is raised as a ``SmallSampleWarning`` too if an arm has fewer than 15 subjects, and
    otherwise as an ``OptimisticPlanWarning`` too.
    """


class OffPlanWarning(RMSTWarning):
    """A monitored trial has departed from its plan in a way that affects how to read the look."""


class CalendarWarning(RMSTWarning):
    """The entries, the cut-off and the times may not be on one calendar, or in one unit."""


class ImmatureDataWarning(RMSTWarning):
    """A review assumed that the final data will be censored as early as the current data."""


class TiesWarning(RMSTWarning):
    """Tied times make the chosen ``variance`` too small."""


class RepeatedSubjectsWarning(RMSTWarning):
    """Subjects seem to be in the data more than once."""


class MissingSubjectsWarning(RMSTWarning):
    """The subjects analysed are not those of the analysis population."""


class PostBaselineWarning(RMSTWarning):
    """A covariate's ADaM name, or its values, say that it is known only after randomization."""


class ExtremeWeightsWarning(RMSTWarning):
    """A subject who was very unlikely to stay uncensored carries a large weight."""


class WorkingModelWarning(RMSTWarning):
    """A survival or censoring model converged badly, or a prognostic model is unsuitable."""


class CollinearityWarning(RMSTWarning):
    """A regression's columns are constant or collinear, so some coefficients are unknown."""
