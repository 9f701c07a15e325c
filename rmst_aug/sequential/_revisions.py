"""Allow for data that have changed since an earlier look.

At an interim look some events are not yet reported, and others are later overturned. So today's
data, cut back to that date, are not the data that the look saw. Their correlation with today's
statistic is then too high, which would raise the type I error.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rmst_aug._core import Array
from rmst_aug._warn import warn
from rmst_aug.exceptions import OffPlanWarning
from rmst_aug.sequential._boundaries import LookStatistics

_UNCHANGED = 1 - 1e-5  # a higher agreement differs from 1 only by the rounding of a file
# Multiples of the recorded count. Late reports add events, so more room is left above than below.
_MOST_EVENTS, _FEWEST_EVENTS = 1.5, 0.8


@dataclass(frozen=True)
class LookFigures:
    """The figures of the earlier looks, with the looks along the last axis."""

    z: Array
    std_error: Array
    events: Array  # by each look's tau

    @classmethod
    def of_history(cls, history: pd.DataFrame) -> "LookFigures":
        """Return the figures that each look recorded when it was taken."""
        return cls(*(history[name].to_numpy(float) for name in ("z", "std_error", "events")))


@dataclass(frozen=True)
class Revisions:
    """Each earlier look as it was recorded, and as today's data give it on the same date."""

    recorded: LookFigures
    today: LookFigures

    @property
    def agreement(self) -> Array:
        """Return the agreement a_j of each earlier look, which is 1 if its data have not changed.

        a_j estimates the correlation between the recorded statistic and today's for the same date.
        It is the smallest of three estimates:

        - The smaller standard error over the larger. This is exact if data were only added.
        - The square root of the smaller event count over the larger.
        - 1 − d²/2, where d is the difference between the two z statistics. This also notices
          changes that leave the counts alone. Its mean is the correlation.

        This is the package's own rule; see "Data that have changed" in docs/method.md.
        """
        std_error_ratio = _smaller_over_larger(self.recorded.std_error, self.today.std_error)
        events = np.sqrt(_smaller_over_larger(self.recorded.events, self.today.events))
        statistics = np.maximum(1 - (self.recorded.z - self.today.z) ** 2 / 2, 0.0)
        agreement = np.minimum(np.minimum(std_error_ratio, events), statistics)
        return np.where(agreement > _UNCHANGED, 1.0, agreement)

    def applied_to(self, statistics: LookStatistics) -> LookStatistics:
        """Return the statistics of all the looks, corrected for data that have changed.

        The correlation of looks j and k is multiplied by a_j a_k, where today's look has a = 1. A
        look whose data have changed gets its recorded standard error back, because its boundary
        was applied to that.
        """
        agreement, std_error = self.agreement, statistics.std_error.copy()
        earlier = std_error[..., :-1]
        std_error[..., :-1] = np.where(agreement < 1, self.recorded.std_error, earlier)
        correlation = attenuated_correlation(statistics.correlation, agreement)
        return replace(statistics, std_error=std_error, correlation=correlation)

    def warn_about_event_counts(self) -> None:
        """Warn for each look whose event count is now below 0.8 or above 1.5 times its record."""
        for look, (recorded, today) in enumerate(
            zip(self.recorded.events, self.today.events, strict=True)
        ):
            if not _FEWEST_EVENTS * recorded <= today <= _MOST_EVENTS * recorded:
                warn(
                    f"Look {look + 1} recorded {recorded:.0f} events by tau, but today's data have "
                    f"{today:.0f} by the same date. Events may have been reported late, or today's "
                    "data may be of another endpoint or another population. The boundary allows "
                    "for late reports.",
                    OffPlanWarning,
                    remedy="Check that the endpoint and the population are unchanged.",
                )


def attenuated_correlation(correlation: Array, agreement: Array) -> Array:
    """Return the correlation matrix with each entry (j, k) off the diagonal times a_j a_k.

    ``correlation`` has the shape (..., looks, looks). ``agreement`` has a for the first looks, and
    the others have a = 1. It is below 1 if a look's data have changed; see ``Revisions.agreement``.
    """
    factors = np.ones(correlation.shape[:-1])
    factors[..., : agreement.shape[-1]] = agreement
    products = factors[..., :, None] * factors[..., None, :]
    return correlation * np.where(np.eye(correlation.shape[-1], dtype=bool), 1.0, products)


def _smaller_over_larger(first: Array, second: Array) -> Array:
    """Return min / max for each pair of values that are not negative, and 1 where both are 0."""
    larger = np.maximum(first, second)
    return np.where(larger > 0, np.minimum(first, second) / np.where(larger > 0, larger, 1), 1.0)
