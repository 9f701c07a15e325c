"""The package's warnings and errors, each with a class that can be filtered or caught."""

__all__ = [
    "ChangedCovariatesWarning",
    "EstimabilityWarning",
    "FewAtRiskWarning",
    "FewEventsWarning",
    "ImbalanceWarning",
    "NotEstimableError",
    "RMSTWarning",
    "SmallSampleWarning",
    "StrayLabelWarning",
    "UnseenLevelWarning",
]


class NotEstimableError(ValueError):
    """The data are well formed but cannot support the answer: too short, or too few."""


class RMSTWarning(UserWarning):
    """Base class of every warning below."""


class FewAtRiskWarning(RMSTWarning):
    """Fewer than 10 subjects are at risk at tau, so the end of the curve is unstable."""


class FewEventsWarning(RMSTWarning):
    """An arm has no events before tau, or a ratio is undefined."""


class SmallSampleWarning(RMSTWarning):
    """The subjects are few, or few for the covariates, so the answer is optimistic."""


class StrayLabelWarning(RMSTWarning):
    """A covariate's label occurs once, and looks like a misspelling of a common one."""


class UnseenLevelWarning(RMSTWarning):
    """``score`` met a level that ``fit`` did not, and gave it the training mean."""


class ImbalanceWarning(RMSTWarning):
    """The arms differ at baseline, or in size, by more than randomisation explains."""


class EstimabilityWarning(RMSTWarning):
    """Some planned, resampled or simulated trials have no RMST at tau."""


class ChangedCovariatesWarning(RMSTWarning):
    """A blinded review was given other covariates than the design used."""
