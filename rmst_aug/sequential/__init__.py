"""Design and monitor a trial with interim looks.

``SequentialPlanner`` and the spending functions live in ``planning``. This folder takes the looks.

The route from ``interim_analysis`` to the boundary's formula has five steps, each a function of
``_interim``:

1. ``_read`` checks the data and the history (``_history``), measures how far follow-up has come
   (``_progress``), and decides which of the design's looks this is (``_which_look``).
2. ``_estimate`` fits the analysis today, and again with the data cut back to each earlier look
   (``_estimates``). The influence functions give the correlation of the looks, which
   ``_revisions`` lowers if the data have changed since a look was taken.
3. ``_decide`` calls ``_look_settings.prepare_look`` for the spending time
   (``_progress.spending_time``) and for the effect that beta spending assumes (``_futility``).
   Then ``_boundaries.take_look`` turns the spending time into the cumulative alpha, and
   ``_core.boundaries.next_bound`` solves this equation for the boundary b_k::

       P(Z_1 < b_1, ..., Z_(k-1) < b_(k-1), Z_k >= b_k) = alpha_k - alpha_(k-1)

4. ``_look_ahead`` projects the later looks for conditional power (``_projection``), and compares
   the trial with its plan (``_against_plan``).
5. ``_record`` adds a row to the history and returns an ``InterimResult`` (``_result``). If the
   trial stops, ``_boundaries.after_stopping`` gives the stage-wise inference.

Simulated trials share step 3, so a simulation tests the code that a committee uses.

The other modules:

- ``_analysis`` gives the user's analysis the design's hypothesis.
- ``_diagnostics`` and ``_data_lag`` warn about data that do not fit the design, or are not current.
- ``_labels`` writes an arm's label so that it survives a CSV file.
- ``_report``, ``_conclusion`` and ``_report_tables`` write the printed record and the report.

The main types:

- ``FollowUpProgress``: the entries, the date and the follow-up fraction. It uses no outcome.
- ``LookPosition``: which planned look this is, or that it is an extra look or an overrun.
- ``LookStatistics``: the estimates, standard errors and correlation of the looks so far.
- ``LookSettings``: a look's spending time, and the effect that it assumes for futility.
- ``LookBoundaries``: the boundaries used so far, and the alpha that they spent.
- ``LaterLooks`` and ``PlanComparison``: the projected looks, and the plan's figures for today.

An *extra* look is one that the design did not plan. A *crossing* is a statistic beyond the efficacy
boundary or, in a two-sided test, beyond its mirror image. The *overrun* is the analysis of the data
that came in after an early stop. The formulas are under "Interim looks" in docs/method.md.
"""

from rmst_aug.planning._sequential import SequentialPlanner
from rmst_aug.planning._spending import HwangShihDeCani, KimDeMets
from rmst_aug.sequential._interim import interim_analysis
from rmst_aug.sequential._result import InterimResult

__all__ = ["HwangShihDeCani", "InterimResult", "KimDeMets", "SequentialPlanner", "interim_analysis"]
