"""Markdown, and the phrases that reports share. Internal, except for the function ``report``.

``report(fitted)`` puts the user's options in a ``ReportOptions``, and passes them to the fitted
object's ``__rmst_report__``. Each subpackage words its own report from the parts below, and ends
with ``phrases.assemble``, which returns ``Markdown``.

- ``context.py`` has ``report``, ``ReportOptions``, and the mixins that add a ``report`` method.
- ``phrases.py`` has the sentences on the estimand, the test, the assumptions and the sources.
- ``steps.py`` describes what a pipeline did to the covariates.
- ``code.py`` writes the Python that repeats the work, as ``Source`` objects.
- ``markdown.py`` formats numbers, lists and tables, and escapes the user's labels.
- ``tables.py`` and ``display.py`` show results in a terminal and in a notebook.
"""
