"""How a fitted estimator shows its main result in a notebook."""

import html
from typing import Any

import pandas as pd
from sklearn import get_config
from sklearn.utils import estimator_html_repr

from rmst_aug._text.tables import as_html
from rmst_aug._warn import recorded


class ShownInNotebook:
    """Put an estimator's ``summary()`` and its warnings above scikit-learn's diagram of it."""

    def _repr_html_(self) -> str:
        diagram = f"<pre>{html.escape(repr(self))}</pre>"
        if get_config()["display"] == "diagram":
            diagram = estimator_html_repr(self)
        return self._result_as_html() + diagram

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _result_as_html(self: Any) -> str:
        """Return the summary and the warnings as HTML, or "" if the estimator is not fitted."""
        if not hasattr(self, "_fitted_params"):
            return ""
        try:
            with recorded(muted=True) as raised:
                summary = self.summary()
        except ValueError as error:  # such as a planner with no effect, or a changed parameter
            return f"<p>{html.escape(str(error))}</p>"
        return _as_html(summary) + warnings_as_html([*self.warnings, *raised])


def _as_html(summary: pd.Series | pd.DataFrame) -> str:
    """Return a summary as an HTML table. A Series becomes one column, named "value"."""
    if isinstance(summary, pd.Series):
        summary = summary.map(_as_text).to_frame("value")
    return as_html(summary)


def _as_text(value: Any) -> str:
    """Return one entry of a summary as text, with five significant digits for a float."""
    if isinstance(value, tuple):
        return ", ".join(map(_as_text, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def warnings_as_html(messages: list[str]) -> str:
    """Return an HTML paragraph for each distinct warning."""
    distinct = dict.fromkeys(messages)
    return "".join(f"<p><b>Warning.</b> {html.escape(message)}</p>" for message in distinct)
