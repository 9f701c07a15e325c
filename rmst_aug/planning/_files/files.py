"""Write and read a design file."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmst_aug._sklearn.pipelines import fitted_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.steps import with_users_names
from rmst_aug._version import __version__
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._files.contents import basis_of, design_from
from rmst_aug.planning._files.document import USE_AS_SAVED, as_document, read_document
from rmst_aug.planning._files.notes import (
    UnsavedAdjustment,
    caution_about_steps,
    notes_in,
    notes_of,
)
from rmst_aug.planning._files.values import from_json, to_json
from rmst_aug.planning._files.writing import write_whole
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._planner import restore_saved_design
from rmst_aug.planning._review.parts import DesignParts
from rmst_aug.planning._review.review import ReviewResult
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._settings import PlannerSettings
from rmst_aug.planning._two_arm import RMSTPowerPlanner


def save_design(design: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted planner as JSON, which a person can read and later versions can load.

    The file holds no subject's row, but the life table of reference data shows their event and
    censoring times, and a review's file has the entry times that it was given. A checksum covers
    its values, so an edited file is refused. If saving fails, a file that was already at ``path``
    is unchanged.

    Parameters
    ----------
    design : any of the three planners, a pipeline or search that ends in one, or a ReviewResult
        Fitted. Of a pipeline, only the planner and the names of its columns are kept. A function,
        a regressor or a curve that JSON cannot hold is refused by name.
    path : str or path
        The file to write.

    Examples
    --------
    >>> import tempfile
    >>> from rmst_aug import RMSTPowerPlanner, load_design, save_design
    >>> from rmst_aug.curves import PiecewiseExponential
    >>> design = RMSTPowerPlanner(4, 0.4).fit_curves(PiecewiseExponential(0.2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_design(design, f"{folder}/design.json")
    ...     load_design(f"{folder}/design.json").sample_size() == design.sample_size()
    True
    """
    review = design if isinstance(design, ReviewResult) else None
    review_steps = []
    if review is not None:
        design, review_steps = review.planner, list(review.steps)
    fitted = fitted_step(design, RMSTPowerPlanner, MultiArmPlanner, SequentialPlanner)
    fitted_design, parts = result_of(fitted), DesignParts.of(design)
    steps = review_steps + parts.steps
    encoder = None if fitted_design.fit is None else fitted_design.fit.adjustment.encoder
    named_columns = hasattr(parts.inner, "feature_names_in_")
    if steps and encoder:
        encoder, named_columns = with_users_names(steps, encoder), True
    notes = notes_of(fitted_design, review, steps, encoder)
    if notes["review"] is None and hasattr(fitted, "n_total_"):
        # Version 0.3.0 loaded this design and pickled it. It kept only this size of the review.
        notes["review"] = {"n_total": fitted.n_total_}
    planner = with_parameters(parts.inner, censoring=parts.censoring)
    if parts.wrapper is not None:
        planner = with_parameters(parts.wrapper, planner=planner)
    content = {
        "saved_with": f"rmst_aug {__version__}",
        "size_needed": _size_needed(fitted_design),
        "planner": to_json(planner, "planner"),
        **notes,
        "named_columns": named_columns,
        **basis_of(fitted_design, encoder),
    }
    write_whole(path, as_document(content))
    if steps and encoder:
        warn(caution_about_steps(steps, encoder), RMSTWarning)


def load_design(path: str | os.PathLike[str]) -> Any:
    """Return the fitted planner in a file that ``save_design`` wrote. No code in the file is run.

    It gives the same sizes, powers, boundaries and report, and serves ``blinded_review`` and
    ``interim_analysis``. What needs the subjects of reference data says that they were not saved.
    So do ``predict`` and ``score``, if a pipeline's steps had changed the covariates' values.
    If a review was saved, the planner's ``n_total_`` is the size that the review settled on.

    Parameters
    ----------
    path : str or path
        The file to read.
    """
    content = read_document(Path(path))
    try:
        with quiet():  # the warnings of the first fit are in the file
            planner = from_json(content["planner"])
            restore_saved_design(
                planner, partial(_design_in_file, content), content["named_columns"]
            )
            saved_size, current_size = content["size_needed"], _size_needed(result_of(planner))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(
            f"{path} has a missing or invalid entry: {error}. {USE_AS_SAVED}"
        ) from error
    if saved_size and not np.isclose(saved_size, current_size or 0.0, rtol=1e-5):
        warn(
            f"This design needed {saved_size:.2f} subjects when {content['saved_with']} saved it, "
            f"and needs {current_size or 0.0:.2f} now.",
            RMSTWarning,
            remedy="The manual's page on upgrading says what was corrected.",
        )
    for caution in content["cautions"]:
        warn(caution, RMSTWarning)
    if content["review"]:
        planner.n_total_ = int(content["review"]["n_total"])
    return planner


def _design_in_file(content: dict[str, Any], settings: PlannerSettings) -> FittedDesign:
    """Return the design in a file's ``content``, with its saved warnings and notes.

    If pipeline steps that changed the covariates were not saved, the design refuses new rows.
    """
    design, notes = design_from(content, settings), notes_in(content)
    if design.fit is not None and (transformers := tuple(notes["unsaved_transformers"])):
        adjustment = UnsavedAdjustment(**vars(design.fit.adjustment), transformers=transformers)
        design = replace(design, fit=replace(design.fit, adjustment=adjustment))
    warnings = dict.fromkeys([*notes["warnings"], *notes["cautions"]])
    return replace(design, warnings=tuple(warnings), file_notes=notes)


def _size_needed(design: FittedDesign) -> float | None:
    """Return the required size, not rounded, or None if the design has no detectable effect.

    A file records it, so that loading can warn if a later version computes another size.
    """
    return float(design.model.required) if design.model.is_detectable else None
