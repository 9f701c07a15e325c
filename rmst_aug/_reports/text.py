"""Numbers and users' labels as text that stays text in Markdown, HTML and a terminal."""

import html
import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any

# Entities mean the same in every dialect of Markdown; backslashes do not.
_ACTIVE = re.compile(r"[\\`*{}\[\]<>#|$~&^@]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")
_WIDTH = 88


class Markdown(str):
    """Text that a notebook renders."""

    def _repr_markdown_(self) -> str:
        return str(self)


class Record:
    """A result that shows as a title and labelled lines."""

    def _record(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, lines = self._record()
        indent = max(map(len, lines)) + 4
        wrapped = [
            textwrap.fill(
                text,
                _WIDTH,
                initial_indent=f"  {label}".ljust(indent),
                subsequent_indent=" " * indent,
                break_on_hyphens=False,
            )
            for label, text in lines.items()
        ]
        return "\n".join([title, *wrapped])

    def _repr_html_(self) -> str:
        title, lines = self._record()
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in lines.items()
        )
        caption = f"<caption {left}>{html.escape(title)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'


def escape(label: Any) -> str:
    return _ACTIVE.sub(lambda match: f"&#{ord(match[0])};", " ".join(str(label).splitlines()))


def code(text: str) -> str:
    """A code span, on one line, fenced by more backticks than it holds."""
    text = re.sub(r"\s*\n\s*", " ", text)
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    space = " " * ("`" in text)
    return f"{fence}{space}{text}{space}{fence}"


def number(value: float, digits: int = 4) -> str:
    """That many significant digits, or all those before the point."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else f"{value}inity"
    return f"{value:.{decimals(value, digits)}f}"


def decimals(value: float, digits: int) -> int:
    size = math.floor(math.log10(abs(value))) if value else 0
    return max(digits - 1 - size, 0)


def percent(share: float) -> str:
    """A chosen level, unrounded: 80%, or 97.5%."""
    return f"{100 * share:.6g}%"


def chance(probability: float) -> str:
    return "above 0.999" if probability > 0.999 else f"{probability:.3f}"


def p_value(value: float, name: str = "") -> str:
    """Three digits near a usual level, so that 0.0496 does not read as 0.05."""
    if value < 1e-4:
        return f"{name} < 0.0001".strip()
    return f"{name} = " * bool(name) + number(value, 3 if 0.005 < value < 0.1 else 2)


def document(title: str, paragraphs: Iterable[str]) -> Markdown:
    return Markdown("\n\n".join([f"### {title}", *paragraphs]) + "\n")


def bullets(lines: Iterable[str]) -> str:
    return "\n".join(f"- {line}" for line in lines)
