"""What a design file says beside the design: its review, its warnings and its unsaved steps.

These notes are one dictionary of JSON's values. A loaded design keeps the dictionary whole, so
saving the design again writes every note again.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sklearn import feature_selection
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.preprocessing import FunctionTransformer

from rmst_aug._core import Array
from rmst_aug._inputs.covariates import Encoder
from rmst_aug._inputs.tables import Table
from rmst_aug._sklearn.adjustment import Adjustment
from rmst_aug._sklearn.pipelines import steps_of
from rmst_aug._text.steps import warnings_of
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._review.review import ReviewResult

_NOTES = ("review", "warnings", "cautions", "unsaved_transformers")
_REVIEW_SIZES = ("n_planned", "n_required", "n_total")
# Files of format 1 are searched for these words, so they must not change.
_NOT_SAVED = "The steps that prepared the covariates were not saved"


@dataclass(frozen=True)
class UnsavedAdjustment(Adjustment):
    """A loaded design's adjustment, whose coefficients are for values that it cannot compute."""

    transformers: tuple[str, ...] = ()

    def columns(self, table: Table, *, allow_unseen: bool = False) -> Array:
        """Raise an error, because the steps that made the covariates' values were not saved."""
        raise ValueError(
            "This loaded design cannot predict or score. Its coefficients are for covariates that "
            f"were transformed by {', '.join(self.transformers)}, and those steps were not saved. "
            "Fit the pipeline to the reference data again, or keep the pipeline as a pickle."
        )


def notes_of(
    design: FittedDesign, review: ReviewResult | None, steps: Sequence[Any], encoder: Encoder | None
) -> dict[str, Any]:
    """Return the notes to save. ``steps`` prepared the covariates, which ``encoder`` names."""
    notes = dict(
        design.file_notes
        or {"review": None, "warnings": design.warnings, "cautions": [], "unsaved_transformers": []}
    )
    notes["warnings"] = list(dict.fromkeys([*warnings_of(steps), *notes["warnings"]]))
    if steps and encoder:
        transformers = [name for step in steps for name in _transformers_in(step)]
        notes["unsaved_transformers"] = [*transformers, *notes["unsaved_transformers"]]
        notes["cautions"] = [caution_about_steps(steps, encoder), *notes["cautions"]]
    if review is not None:
        notes["review"] = {name: int(getattr(review, name)) for name in _REVIEW_SIZES}
        notes["cautions"] = [*notes["cautions"], *_cautions_about_limits(review)]
    return notes


def notes_in(content: dict[str, Any]) -> dict[str, Any]:
    """Return the notes of a file of any format, as the present format has them."""
    if content["format"] == 1:
        content = content | {"unsaved_transformers": _transformers_of_format_1(content)}
    return {name: content[name] for name in _NOTES}


def caution_about_steps(steps: Sequence[Any], encoder: Encoder) -> str:
    """Return the message that ``steps`` were not saved, with the columns that the design needs."""
    opening = f"{_NOT_SAVED} ({', '.join(type(step).__name__ for step in steps)})."
    columns = ", ".join(covariate.name for covariate in encoder.covariates)
    if any(_transformers_in(step) for step in steps):
        return (
            f"{opening} They change the covariates' values, so the loaded design cannot predict or "
            f"score. At a blinded review, give it the columns as those steps make them: {columns}."
        )
    return f"{opening} Give the loaded design the columns that they make: {columns}."


def _cautions_about_limits(review: ReviewResult) -> list[str]:
    """Return a message if the review's limits made its size differ from the size required."""
    if review.n_total == review.n_required:
        return []
    return [
        f"The review settled on {review.n_total} subjects, under its limits. This design's own "
        f"sample size ignores them: the target alone needs {review.n_required}. At later looks, "
        f"pass n_planned={review.n_total}."
    ]


def _transformers_in(step: Any) -> list[str]:
    """Return the class names of the parts of a step that do more than choose columns."""
    names = []
    for part in steps_of(step):
        if part is not step:  # It came out of a pipeline or a frozen estimator.
            names += _transformers_in(part)
        elif isinstance(part, ColumnTransformer) and not part.transformer_weights:
            for _, branch, _ in part.transformers_:
                if not isinstance(branch, str):  # "drop" or "passthrough"
                    names += _transformers_in(branch)
        elif not _only_chooses_columns(part):
            names.append(type(part).__name__)
    return names


def _only_chooses_columns(step: Any) -> bool:
    """Return whether a step passes on some or all of its columns, with their values unchanged."""
    if isinstance(step, FunctionTransformer):
        return step.func is None
    return isinstance(step, SelectorMixin)


def _transformers_of_format_1(content: dict[str, Any]) -> list[str]:
    """Return the class names of the unsaved steps that changed values, from a file of format 1.

    That format names the steps only in a caution, or in a warning if the file was saved twice.
    """
    selectors = {"ForwardE2Selector", *feature_selection.__all__}
    names = []
    for message in [*content["cautions"], *content["warnings"]]:
        if listed := re.match(rf"{_NOT_SAVED} \((.*?)\)", message):
            names += [name for name in listed[1].split(", ") if name not in selectors]
    return names
