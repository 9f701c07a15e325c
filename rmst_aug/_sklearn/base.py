"""What the estimators share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from rmst_aug._inputs.columns import plain_repr
from rmst_aug._inputs.outcome import Outcome, read_outcome
from rmst_aug._inputs.tables import Table, check_features, read_table
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.carried import receive_attachments
from rmst_aug._sklearn.snapshot import difference, snapshot
from rmst_aug._warn import recorded

FORMAT = 4  # the version of the layout of our pickles, which each pickle records
# For each old format, the function that converts an estimator's attributes to the next format.
# ``_compat`` fills it, because this layer must not import the estimators.
UPGRADES: dict[int, Callable[[Any, dict[str, Any]], dict[str, Any]]] = {}
Result = TypeVar("Result")


def check_format(stored: int) -> int:
    """Return a pickle's format number, or raise if a later release wrote the pickle."""
    if stored > FORMAT:
        raise ValueError(f"This pickle has format {stored}, from a later rmst_aug. Upgrade it.")
    return stored


class OutcomeEstimator(BaseEstimator, Generic[Result]):
    """An estimator of a censored outcome.

    As in scikit-learn, ``set_params`` leaves the fitted attributes as they were. The methods refuse
    to answer until the estimator is fitted again.
    """

    tau: float
    _result: Result

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.string = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted_params")

    def __rmst_result__(self) -> Result:
        """Return the typed result of the fit, or raise if there is none or it is out of date."""
        self._check_fitted()
        return self._result

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the warnings that the fit raised."""
        result: Any = self.__rmst_result__()
        return tuple(result.warnings)

    def __rmst_params__(self) -> dict[str, Any]:
        """Return the parameters that repeat the fit, including any seed that the fit drew."""
        used = self._used_params() if hasattr(self, "_fitted_params") else {}
        return self.get_params(deep=False) | used

    def _used_params(self) -> dict[str, Any]:
        """Return the parameters that the fit chose itself, such as a seed."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, and convert an older format one format at a time."""
        state = dict(state)
        for number in range(check_format(state.pop("_format", 1)), FORMAT):
            state = UPGRADES[number](self, state)
        super().__setstate__(state)

    @contextmanager
    def _fitting(self) -> Iterator[list[str]]:
        """Enclose a fit, and yield the list in which the messages of its warnings are collected.

        The old fitted attributes are removed first, so that a failed fit leaves no old numbers.
        After a successful fit, the parameters are recorded for ``_check_fitted``.
        """
        for name in list(vars(self)):
            if name in ("_fitted_params", "_result") or (
                name.endswith("_") and not name.startswith("_")
            ):
                delattr(self, name)
        with filters_kept(), recorded() as warnings:
            yield warnings
        # get_params would inspect the signature, which costs a fifth of a small fit.
        # The parameters are the attributes that are neither private nor fitted.
        self._fitted_params = {
            name: snapshot(value)
            for name, value in vars(self).items()
            if not name.startswith("_") and not name.endswith("_")
        }

    def _check_fitted(self) -> None:
        """Raise ``NotFittedError`` if there was no fit, or a parameter has changed since."""
        if not hasattr(self, "_fitted_params"):
            check_is_fitted(self)
        for name, at_fit in self._fitted_params.items():
            now = getattr(self, name)
            if now is not at_fit and (change := difference(name, at_fit, snapshot(now))):
                parameter, old, new = change
                raise NotFittedError(
                    f"{parameter} was changed from {plain_repr(old)} to {plain_repr(new)} after "
                    "fitting, so the results are out of date. Fit again."
                )

    def _read(self, X: Any, y: Any, *, reset: bool, arm: bool = False) -> tuple[Table, Outcome]:
        """Return X and y, checked against each other.

        ``reset`` is True in ``fit``, to record the columns, and False later, to check them. The arm
        is read only if ``arm`` is True. Warnings that an earlier step left on X are added to the
        record.
        """
        outcome = read_outcome(y, with_arm=arm, tau=float(self.tau))
        table = read_table(X, outcome)
        check_features(self, table, reset=reset)
        receive_attachments(table, outcome)
        return table, outcome

    def _read_new(self, X: Any) -> Table:
        """Return the covariates of new subjects, checked against the columns of the fit."""
        table = read_table(X)
        check_features(self, table, reset=False)
        return table
