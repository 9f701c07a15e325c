"""What the three estimators share."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from rmst_aug.inputs.outcome import Outcome, read_outcome
from rmst_aug.inputs.tables import Table, check_features, read_table


class OutcomeEstimator(BaseEstimator):
    """An estimator of a censored outcome whose results never lag behind its parameters."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted_params")

    def _start_fit(self) -> None:
        """Forget the last fit, so that a failed one leaves no old numbers to be read."""
        for name in list(vars(self)):
            if name == "_fitted_params" or (name.endswith("_") and not name.startswith("_")):
                delattr(self, name)

    def _finish_fit(self) -> None:
        # get_params would inspect the signature, which costs a fifth of a small fit.
        self._fitted_params = {k: v for k, v in vars(self).items() if "_" not in (k[0], k[-1])}

    def _check_fitted(self) -> None:
        check_is_fitted(self)
        for name, then in self._fitted_params.items():
            now = getattr(self, name)
            if now is not then and not _equal(now, then):
                raise NotFittedError(
                    f"{name} was changed from {then!r} to {now!r} after fitting, so the results "
                    "are out of date. Fit again."
                )

    def _read(self, X: Any, y: Any, *, reset: bool, arm: bool = False) -> tuple[Table, Outcome]:
        outcome = read_outcome(y, with_arm=arm)
        table = read_table(X, outcome)
        check_features(self, table, reset=reset)
        return table, outcome

    def _read_new(self, X: Any) -> Table:
        table = read_table(X)
        check_features(self, table, reset=False)
        return table


def _equal(first: Any, second: Any) -> bool:
    try:
        return bool(first == second)
    except ValueError:  # arrays
        return False
