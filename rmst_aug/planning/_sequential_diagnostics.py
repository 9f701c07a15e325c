"""Warn when a size with looks is beyond what its formula can vouch for."""

from contextlib import suppress

import numpy as np

from rmst_aug._core import EVENT
from rmst_aug._inputs.adequacy import FEW_AT_RISK
from rmst_aug._warn import is_quiet, warn
from rmst_aug.exceptions import FewAtRiskWarning, NotEstimableError
from rmst_aug.planning._diagnostics import (
    under_proportional_hazards,
    warn_about_test,
    warn_if_few_events,
    warn_if_not_estimable,
    warn_if_resting_on,
    warn_if_short,
    warn_if_tiny,
)
from rmst_aug.planning._sequential_design import SequentialDesign


def warn_about_looks(sequential: SequentialDesign, n: int) -> None:
    if is_quiet():
        return
    plan, schedule = sequential.design.plan, sequential.schedule(n)
    warn_if_not_estimable(plan, n)
    if warn_if_tiny(min(plan.arm_sizes(n)), n):
        return
    at_risk = schedule.by_arm("at_risk_probability").min(axis=1)[:-1]
    for k in np.flatnonzero(at_risk < FEW_AT_RISK).tolist():
        warn(
            f"At look {k + 1} only about {at_risk[k]:.1f} subjects of an arm will be at risk at "
            f"tau={sequential.rules.taus[k]:g}, so its estimate will be unstable, or missing. Take "
            "that look later, or give it a shorter horizon with taus=.",
            FewAtRiskWarning,
        )
    if not plan.pooled:
        warn_if_few_events(sequential.design)
        if (fit := sequential.design.fit) is not None and sequential.rules.growing:
            curve = fit.kaplan_meier
            events = np.sum((curve.event == EVENT) & (curve.curve.time <= sequential.rules.taus[0]))
            remedy = "Give the first look a later horizon, or plan from assumed curves."
            warn_if_resting_on(int(events), "design's first look", remedy)
    if plan.treated is None and not plan.pooled:
        with suppress(NotEstimableError):
            shaped = under_proportional_hazards(plan)
            if shaped.power(n) < plan.power(n):
                other = sequential.under(shaped)
                warn_if_short(n, schedule.power, other.power(n), other.size)
    warn_about_test([(plan.at(n), n)])
