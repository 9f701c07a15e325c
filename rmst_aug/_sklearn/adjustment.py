"""The columns that an estimator adjusts for: the covariates, and a regressor's prediction."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone, is_classifier

from rmst_aug._core import Array
from rmst_aug._core.span import CovariateSpan
from rmst_aug._inputs.adequacy import check_capacity, check_width
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.parameters import (
    check_flag,
    check_seed,
    check_splitter,
    listed,
    read_partition,
)
from rmst_aug._inputs.tables import Table
from rmst_aug._sklearn.pipelines import is_locked, is_survival_model, seeded, steps_of


@dataclass(frozen=True)
class Adjustment:
    """How to turn a table into V, the columns that are adjusted for, as learnt in ``fit``."""

    encoder: Encoder
    models: tuple[Any, ...]  # a regressor for each fold, or one locked; none if it was dropped
    offset: Array  # what is subtracted from each column: its mean if centred, and else 0
    mean: Array  # each column's mean in the training data

    @property
    def names(self) -> list[str]:
        """Return the names of the columns of V."""
        if self.models:
            return [*self.encoder.encoded_names, "regressor"]
        return self.encoder.encoded_names

    def columns(self, table: Table, *, allow_unseen: bool = False) -> Array:
        """Return V for new subjects, uncentred and with shape (n, columns).

        It has the encoded covariates and, if a regressor is used, the mean prediction of its fits.
        """
        values = self.encoder.encode(table, allow_unseen=allow_unseen)
        if not self.models:
            return values
        predicted = np.mean(
            [_predict(model, values, self.encoder) for model in self.models], axis=0
        )
        return np.column_stack([values, predicted])


@dataclass(frozen=True)
class Adjuster:
    """An estimator's checked choices about covariates.

    ``center`` says whether the columns are centred. ``regressor`` is an optional model whose
    prediction becomes one more column, and ``cv`` and ``seed`` give its folds.
    """

    center: bool
    regressor: Any = None
    cv: Any = None
    seed: int | None = None

    @classmethod
    def of(cls, estimator: Any) -> "Adjuster":
        """Return the checked choices from the estimator's parameters."""
        center, regressor = check_flag("center", estimator.center), estimator.regressor
        check_splitter(estimator.cv)
        if regressor is None:
            if estimator.random_state is not None:
                check_seed(estimator.random_state)
            return cls(center)
        if is_survival_model(regressor) and not is_locked(regressor):
            raise TypeError(
                f"regressor is fitted to one number for each subject, and "
                f"{type(steps_of(regressor)[-1]).__name__} is a survival model, which needs times "
                "and events. Use a scikit-learn regressor. Or train that model on earlier "
                "patients with PrognosticScore(model, tau)."
            )
        usable = isinstance(regressor, BaseEstimator) and hasattr(regressor, "predict")
        if not usable or is_classifier(regressor):
            raise TypeError(
                "regressor must be a scikit-learn regressor, such as "
                f"HistGradientBoostingRegressor(), not {regressor!r}."
            )
        return cls(
            center, clone(regressor), listed(estimator.cv), check_seed(estimator.random_state)
        )

    @property
    def folds(self) -> dict[str, Any]:
        """Return the ``cv`` and ``random_state`` with which a regressor's fit can be repeated."""
        if self.regressor is None:
            return {"random_state": None}
        return {"cv": self.cv, "random_state": self.seed}

    def fit(
        self, encoder: Encoder, values: Array, residuals: Array, event: Array
    ) -> tuple[Adjustment, CovariateSpan, Array]:
        """Return the fitted ``Adjustment``, the span of its columns V, and V for the training rows.

        ``values`` holds the encoded covariates, with shape (n, columns). ``residuals`` has each
        subject's residual m, and ``event`` serves to stratify folds; both have shape (n,).

        A regressor is fitted to −m, and its out-of-fold prediction becomes the last column of V.
        That column is kept only if it is not collinear with the others, and if its coefficient is
        positive in the regression of −m on all of V. A locked (frozen) regressor is not fitted
        again, and its coefficient may have either sign. See "A regressor" in docs/method.md.
        """
        check_width(values.shape[1])
        span = CovariateSpan(values, self.center)
        models: tuple[Any, ...] = ()
        check_capacity(span.rank, len(values))
        if self.regressor is not None and values.shape[1]:
            locked = is_locked(self.regressor)
            if locked:
                fitted, predicted = (self.regressor,), _predict(self.regressor, values, encoder)
            else:
                fitted, predicted = self._cross_fit(encoder, values, -residuals, event)
            if not np.isfinite(predicted).all():
                raise ValueError(
                    "The regressor predicted NaN or infinity. Choose another regressor."
                )
            joint_values = np.column_stack([values, predicted])
            joint = CovariateSpan(joint_values, self.center)
            # Beyond the linear terms, a useless out-of-fold prediction is *negatively* related
            # to the subject's own residual. Using that would inflate the type I error. A locked
            # model has not seen these subjects, and its slope is negative if it predicts a risk.
            slope = joint.coefficients(joint.coordinates(-residuals[None, :]))[0, -1]
            if joint.rank > span.rank and (locked or slope > 0):
                span, models, values = joint, fitted, joint_values
                check_capacity(span.rank, len(values))
        return Adjustment(encoder, models, span.offset, span.mean), span, values

    def _cross_fit(
        self, encoder: Encoder, values: Array, target: Array, event: Array
    ) -> tuple[Any, Array]:
        """Return each fold's fitted regressor, and the out-of-fold predictions with shape (n,).

        Each subject's prediction comes from the one model that was not trained on that subject.
        """
        assert self.seed is not None
        folds = read_partition(self.cv, event, self.seed)
        models, predicted = [], np.empty(len(target))
        for train, test in folds:
            model = seeded(clone(self.regressor), self.seed)
            models.append(model.fit(values[train], target[train]))
            predicted[test] = _predict(models[-1], values[test], encoder)
        return tuple(models), predicted


def _predict(model: Any, values: Array, encoder: Encoder) -> Array:
    """Return the model's predictions from the encoded covariates, with shape (n,)."""
    return np.ravel(model.predict(as_fitted_on(model, values, encoder)))


def as_fitted_on(model: Any, values: Array, encoder: Encoder) -> Array | pd.DataFrame:
    """Return the encoded covariates in the form on which the model was fitted.

    A model that knows its columns' names gets a DataFrame of those columns. Others get the array.
    """
    wanted, names = getattr(model, "feature_names_in_", None), encoder.encoded_names
    if wanted is None:
        return values
    if missing := [name for name in wanted if name not in names]:
        raise ValueError(
            f"The frozen model was fitted on {missing}, and the encoded columns are {names}. Fit "
            "it on those, or add its prediction to X as one more column."
        )
    return pd.DataFrame(values, columns=names)[list(wanted)]
