"""Turn the user's data and settings into checked arrays. Internal; nothing here is public.

The messages about bad data are written here, and the rest of the package trusts the arrays that it
receives. No row is dropped, and nothing is guessed without a warning.

An estimator's ``fit(X, y)`` takes this route before it reaches the formulas in ``_core``:

- ``parameters`` checks the settings, such as tau and alpha.
- ``outcome.read_outcome`` turns y into an ``Outcome``. It uses ``events`` for the event flag,
  ``rounding`` for times that are almost tied, and ``repeats`` to notice repeated subjects.
- ``tables.read_table`` turns X into a table, and ``alignment`` checks that its rows match y's.
- ``arms.read_arms`` finds the ``Arms``, and the subjects in each.
- ``covariates.fit_encoder`` gives an ``Encoder`` and the numeric columns. ``levels`` checks text,
  and ``follows_time`` looks for the outcome among the covariates.
- ``adequacy`` checks that the follow-up, the events and the subjects are enough for the question.
- ``type_i_error`` warns when a test is expected to reject too often.

All of these read a single column with ``columns.read_column``, which gives a ``Column``. ``frames``
converts from Polars, Arrow and Dask. A *label* is a value as the user wrote it, and its *key* is
what it means: the labels 1, 1.0 and "1" have one key.

The other inputs are:

- Assumed survival curves: ``curves`` gives a ``Curve``, with ``distributions`` for SciPy and
  lifelines. ``strata`` reads the parts of a mixture.
- Calendar dates: ``dates`` has ``EntryDates``, and ``cutoff`` has ``cut_at`` and ``TrialDates``.
- CDISC ADaM tables: ``adam`` has ``from_adam``, which uses ``adam_tables``, ``adam_population`` and
  ``adam_dates``.
- Groups of columns for the selector, and subgroups of subjects: ``groups``.
"""
