"""Write and read a design file."""

import hashlib
import json
import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmst_aug._sklearn.pipelines import fitted_step, with_parameters
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.steps import warnings_of, with_users_names
from rmst_aug._version import __version__
from rmst_aug._warn import quiet, warn
from rmst_aug.exceptions import RMSTWarning
from rmst_aug.planning._design import Design
from rmst_aug.planning._files.contents import basis_of, design_from
from rmst_aug.planning._files.values import from_json, to_json
from rmst_aug.planning._multi_arm import MultiArmPlanner
from rmst_aug.planning._review.parts import Parts
from rmst_aug.planning._review.review import ReviewResult
from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._two_arm import RMSTPowerPlanner

_FILE, _FORMAT = "rmst_aug design", 1
_DECIDED = ("n_planned", "n_required", "n_total")
_AGAIN = (
    "Use the file as save_design wrote it. To change a design, load it, fit it and save it again."
)


def save_design(design: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted planner as JSON, which a person can read and later versions can load.

    The file holds no subject's row, but the life table of reference data shows their event and
    censoring times. A checksum covers its values, so an edited file is refused.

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
    design, reviewed = (review.planner, list(review.steps)) if review else (design, [])
    found = result_of(fitted_step(design, RMSTPowerPlanner, MultiArmPlanner, SequentialPlanner))
    parts, encoder, notes = Parts.of(design), found.fit and found.fit.adjustment.encoder, []
    named = hasattr(parts.inner, "feature_names_in_")
    if (steps := reviewed + parts.steps) and encoder:
        encoder, named = with_users_names(steps, encoder), True
        notes = [
            "The steps that prepared the covariates were not saved "
            f"({', '.join(type(step).__name__ for step in steps)}). "
            "Give the loaded design the columns that they make: "
            f"{', '.join(covariate.name for covariate in encoder.covariates)}."
        ]
    planner = with_parameters(parts.inner, censoring=parts.censoring)
    if parts.wrapper is not None:
        planner = with_parameters(parts.wrapper, planner=planner)
    content = {
        "file": _FILE,
        "format": _FORMAT,
        "saved_with": f"rmst_aug {__version__}",
        "size_needed": _size_needed(found),
        "planner": to_json(planner, "planner"),
        "review": review and {name: int(getattr(review, name)) for name in _DECIDED},
        "warnings": [*warnings_of(steps), *found.warnings],
        "cautions": notes + _limits_of(review),
        "named_columns": named,
        **basis_of(found, encoder),
    }
    content = json.loads(json.dumps(content, default=lambda array: array.tolist()))
    text = json.dumps(content | {"checksum": _checksum(content)}, indent=2, ensure_ascii=False)
    text = re.sub(r"\[\n[-+\d\s.,e]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text)
    Path(path).write_text(text + "\n", encoding="utf-8")
    for note in notes:
        warn(note, RMSTWarning)


def load_design(path: str | os.PathLike[str]) -> Any:
    """The fitted planner in a file that ``save_design`` wrote. Loading runs no code from it.

    It gives the same sizes, powers, boundaries and report, and serves ``blinded_review`` and
    ``interim_analysis``. What needs the subjects of reference data says that they were not saved.
    If a review was saved, the planner's ``n_total_`` is the size that the review settled on.

    Parameters
    ----------
    path : str or path
        The file to read.
    """
    content = _read(Path(path))
    try:
        with quiet():  # the warnings of the first fit are in the file
            planner = from_json(content["planner"])
            stated = planner.__rmst_load__(partial(_design, content), content["named_columns"])
            then, now = content["size_needed"], _size_needed(result_of(stated))
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"{path} is out of shape at {error}. {_AGAIN}") from error
    if then and not np.isclose(then, now or 0.0, rtol=1e-5):
        warn(
            f"This design needed {then:.2f} subjects when {content['saved_with']} saved it, and "
            f"needs {now or 0.0:.2f} now. The manual's page on upgrading says what was corrected.",
            RMSTWarning,
        )
    for caution in content["cautions"]:
        warn(caution, RMSTWarning)
    if content["review"]:
        stated.n_total_ = int(content["review"]["n_total"])
    return stated


def _limits_of(review: ReviewResult | None) -> list[str]:
    if review is None or review.n_total == review.n_required:
        return []
    return [
        f"The review settled on {review.n_total} subjects, under its limits. This design's own "
        f"sample size ignores them: the target alone needs {review.n_required}. At later looks, "
        f"pass n_planned={review.n_total}."
    ]


def _design(content: dict[str, Any], settings: Any) -> Design:
    warnings = dict.fromkeys([*content["warnings"], *content["cautions"]])
    return replace(design_from(content, settings), warnings=tuple(warnings))


def _size_needed(design: Design) -> float | None:
    return float(design.model.required) if design.model.is_detectable else None


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged, or is no design file: it cannot be read as JSON in Unicode "
            f"({error}). {_AGAIN}"
        ) from None
    if not isinstance(content, dict) or content.get("file") != _FILE:
        raise ValueError(f'{path} is no design file: it lacks "file": "{_FILE}". {_AGAIN}')
    number = content.get("format")
    if isinstance(number, int | float) and number > _FORMAT:
        raise ValueError(
            f"{path} has design format {number}, from a newer rmst_aug; this one reads up to "
            f"{_FORMAT}. Upgrade it."
        )
    if number != _FORMAT or content.pop("checksum", None) != _checksum(content):
        raise ValueError(
            f"{path} was edited or damaged after it was saved: its values do not match its "
            f"checksum and format. {_AGAIN}"
        )
    return content


def _checksum(content: dict[str, Any]) -> str:
    """Of the values alone, whatever the spacing, the order of the keys or the numbers' spelling."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]
