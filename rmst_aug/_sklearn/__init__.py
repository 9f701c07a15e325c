"""What our estimators share, and how they work with scikit-learn's. Internal.

- ``base`` has ``OutcomeEstimator``, the base class. It reads X and y, records the warnings of a
  fit, and refuses to answer if a parameter has changed since the fit.
- ``snapshot`` copies and compares parameters for that check.
- ``results`` has ``result_of``, which gives the typed result behind a fitted estimator.
- ``adjustment`` builds the columns that an estimator adjusts for. ``Adjuster`` holds the user's
  choices, and its ``fit`` gives an ``Adjustment`` and the span on which ``_core`` regresses.
- ``pipelines`` finds, copies and changes our estimators inside pipelines, searches and frozen
  estimators.
- ``carried`` lets a transformer hand its warnings, or a check of the outcome, to the next step.
- ``parallel`` runs batches of simulations or resamples through joblib.
"""
