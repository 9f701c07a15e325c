"""The tipping-point analysis and the re-randomization test.

Both begin in ``primary``, which fits the user's analysis once and keeps its parts in a
``PrimaryAnalysis``. Both then repeat the analysis many times from those parts.

The tipping-point analysis multiplies the hazard by δ after a subject is lost to follow-up.

- ``tipping_point`` has the public function and ``TippingResult``.
- ``tipping_grid`` repeats the analysis for each δ, and finds where the conclusion changes. The
  formulas are in ``rmst_aug._core.losses``.
- ``tipping_look`` applies the boundary of a group sequential trial.
- ``tipping_report`` describes the result in words.

The re-randomization test assigns the arms again, and holds everything else fixed.

- ``randomization`` has the public ``randomization_test`` and ``RandomizationResult``.
- ``assignments`` draws the arms, and checks that the trial's own arms fit the scheme.
- ``randomization_draws`` computes the test statistic in each draw. The p-value comes from
  ``rmst_aug._core.rerandomized``.
- ``randomization_report`` describes the result in words.
"""
