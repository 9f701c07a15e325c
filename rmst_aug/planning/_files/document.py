"""The text of a design file: JSON as RFC 8259 defines it, with a format number and a checksum."""

import hashlib
import json
import math
import re
from pathlib import Path
from typing import Any

FORMAT = 2  # the format that is written; every earlier format can still be read
USE_AS_SAVED = (
    "Use the file as save_design wrote it. To change a design, load it, fit it and save it again."
)
_FILE = "rmst_aug design"  # the value of the key "file", by which a design file is recognized


def as_document(content: dict[str, Any]) -> bytes:
    """Return the bytes of the file that holds ``content``, which may contain NumPy arrays."""
    text = json.dumps({"file": _FILE, "format": FORMAT} | content, default=lambda a: a.tolist())
    # JSON has no infinity and no NaN, so each becomes an object that names the number.
    content = json.loads(text, parse_constant=lambda name: {"kind": "number", "value": name})
    content["checksum"] = checksum(content)
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    # A list of numbers goes on one line.
    text = re.sub(r"\[\n[-+\d\s.,e]+\]", lambda numbers: json.dumps(json.loads(numbers[0])), text)
    try:
        return f"{text}\n".encode()
    except UnicodeEncodeError as error:
        line = text.split("\n")[text.count("\n", 0, error.start)].strip()
        raise ValueError(
            f"Nothing was saved, because a name or a label is not valid Unicode: {line!a}. Read "
            "the data with the encoding of their file, or rename it. Then fit and save again."
        ) from None


def read_document(path: Path) -> dict[str, Any]:
    """Return the content of a design file of any known format, if it is as it was saved."""
    try:
        content = json.loads(path.read_bytes(), object_pairs_hook=_without_repeated_keys)
    except KeyError as error:
        raise ValueError(
            f"{path} was edited after it was saved: it gives the key {error} twice. {USE_AS_SAVED}"
        ) from None
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged, or is no design file: it cannot be read as JSON in Unicode "
            f"({error}). {USE_AS_SAVED}"
        ) from None
    if not isinstance(content, dict) or content.get("file") != _FILE:
        raise ValueError(f'{path} is no design file: it lacks "file": "{_FILE}". {USE_AS_SAVED}')
    number = content.get("format")
    if isinstance(number, int | float) and FORMAT < number < math.inf:
        raise ValueError(
            f"{path} has design format {number}, from a newer rmst_aug; this one reads up to "
            f"{FORMAT}. Upgrade it."
        )
    if number not in range(1, FORMAT + 1) or content.pop("checksum", None) != checksum(content):
        raise ValueError(
            f"{path} was edited or damaged after it was saved: its values do not match its "
            f"checksum and format. {USE_AS_SAVED}"
        )
    return json.loads(json.dumps(content), object_hook=_number_or_object)


def checksum(content: dict[str, Any]) -> str:
    """Return a hash of the values, whatever the spacing, the keys' order or a number's spelling."""
    values = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a repeated key: Python would keep its last value, and a person may read its first."""
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise KeyError(key)
        entries[key] = value
    return entries


def _number_or_object(entries: dict[str, Any]) -> Any:
    """Return the infinity or NaN that a JSON object stands for, or else the object unchanged."""
    if entries.get("kind") == "number" and entries.get("value") in ("Infinity", "-Infinity", "NaN"):
        return float(entries["value"])
    return entries
