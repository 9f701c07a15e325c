"""Results in words: Markdown for protocols, and short records for a screen.

These modules are handed fitted objects, and import none of the estimators.
"""
