"""Numbers and users' labels as text that stays text in Markdown, HTML and a terminal."""

import html
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

# Only what would really start markup is escaped, so that the raw text reads well too.
_BACKSLASHED = re.compile(r"[\\`*\[|]|(?<![^\W_])_")
# Not every dialect of Markdown takes a backslash before these.
_AS_ENTITY = re.compile(r"[$~@]|<(?=[A-Za-z/!?])|&(?=#?\w+;)|:(?=//)|(?<=www)\.")
# At the start of a line: a heading, quotation, list, rule or definition.
_OPENS_BLOCK = re.compile(r"[#>]|[-+=:](?=[-=:]*(\s|$))|\d+[.)](?=\s|$)")
_WIDTH = 88  # characters in a line of a printed record


class Markdown(str):
    """Text that a notebook renders."""

    def _repr_markdown_(self) -> str:
        return str(self)


class Record:
    """A result that shows as a title and labelled lines."""

    def _record(self) -> tuple[str, dict[str, str]]:
        """Return the title, and a dictionary from each line's label to its text."""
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
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in lines.items()
        )
        caption = f"<caption {left}>{html.escape(title)}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'


def escape(label: Any) -> str:
    """Return the label as Markdown that shows it unchanged, even at the start of a line."""
    text = " ".join(str(label).splitlines()).strip()
    text = _BACKSLASHED.sub(r"\\\g<0>", _AS_ENTITY.sub(lambda match: _entity(match[0]), text))
    if not (opening := _OPENS_BLOCK.match(text)):
        return text
    digits, mark = opening[0][:-1], opening[0][-1]
    return digits + (_entity(mark) if mark in "=:" else f"\\{mark}") + text[opening.end() :]


def _entity(character: str) -> str:
    """Return the HTML entity of a character, such as "&#36;" for "$"."""
    return f"&#{ord(character)};"


def fenced(code: str) -> str:
    """Return a Markdown block of Python, whose fence is longer than any backticks in the code."""
    fence = "`" * max(3, max(map(len, re.findall("`+", code)), default=0) + 1)
    return f"{fence}python\n{code.strip()}\n{fence}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text: int = 1) -> str:
    """Return a Markdown table. The first ``text`` columns align left, and the others right."""
    rule = ["---"] * text + ["--:"] * (len(header) - text)
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def joined(items: Sequence[str]) -> str:
    """Return the items as a list in words: "a, b and c"."""
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else "".join(items)


def listing(labels: Iterable[Any]) -> str:
    """Return the user's labels as a list in words, each escaped for Markdown."""
    return joined([escape(label) for label in labels])


def counted(count: int, noun: str) -> str:
    """Return a count with its noun: "1 event", or "2 events"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def about(count: float, noun: str) -> str:
    """Return an expected count as a subject, with its verb: "about 3 events are"."""
    if (whole := round(count)) > 1:
        return f"about {whole} {noun}s are"
    return f"{'about' if whole else 'fewer than'} 1 {noun} is"


def number(value: float, digits: int = 4) -> str:
    """Return the value with ``digits`` significant digits, or with all those before the point."""
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else f"{value}inity"
    return f"{value:.{decimals(value, digits)}f}"


def decimals(value: float, digits: int) -> int:
    """Return the number of decimal places that give the value ``digits`` significant digits."""
    exponent = math.floor(math.log10(abs(value))) if value else 0
    return max(digits - 1 - exponent, 0)


def percent(fraction: float) -> str:
    """Return a level that the user chose as a percentage, unrounded: "80%", or "97.5%"."""
    return f"{100 * fraction:.6g}%"


def probability_text(probability: float) -> str:
    """Return a probability as a percentage, which is never rounded up to 100%."""
    return "above 99.9%" if probability > 0.999 else f"{probability:.1%}"


def p_value(value: float, name: str = "") -> str:
    """Return a p-value as text, led by ``name`` if there is one: "p = 0.23", or "p < 0.0001".

    It has two significant digits, but three near the usual levels, so that 0.0496 does not read as
    0.05.
    """
    if value < 1e-4:
        return f"{name} < 0.0001".strip()
    text = number(value, 3 if 0.005 < value < 0.1 else 2)
    return f"{name} = {text}" if name else text


def bullets(lines: Iterable[str]) -> str:
    """Return the lines as a Markdown list."""
    return "\n".join(f"- {line}" for line in lines)
