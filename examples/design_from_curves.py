"""
A design with a delayed effect
==============================

Design a trial with a delayed effect from assumed curves, then check it by simulation.
"""

import numpy as np

from rmst_aug import AugmentedRMST, RMSTPowerPlanner
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.plotting import PowerCurveDisplay
from rmst_aug.simulation import CurveScenario, simulate_trials

TAU, DELAY, HAZARD_RATIO = 24, 4, 0.65  # months


def main() -> None:
    hazard = np.log(2) / 12
    control = PiecewiseExponential.from_median(12)
    treated = PiecewiseExponential([hazard, HAZARD_RATIO * hazard], breaks=[DELAY])
    calendar = FollowUp(
        accrual=18,
        follow_up=15,
        dropout=-np.log(0.95) / 12,  # 5% a year
        accrual_rates=[1, 2],  # half speed while the sites open
        accrual_breaks=[6],
    )
    planner = RMSTPowerPlanner(TAU, censoring=calendar).fit_curves(control, treated)
    print(planner.report(step=2))
    PowerCurveDisplay.from_estimator(planner)

    n = planner.sample_size(step=2)
    print("Follow-up after the last entry that each size needs\n")
    for size in (n, n + 20, n + 60):
        print(f"  {size} subjects: {planner.required_follow_up(size):.1f} months")

    print("\nSample size by horizon and effect, if covariates remove 15% of the variance\n")
    shaped = RMSTPowerPlanner(TAU, censoring=calendar, effect_shape=ProportionalHazards(DELAY))
    shaped.fit_curves(control, variance_reduction=0.15)
    print(shaped.sample_size_table(tau=[21, 24, 27], effect=[1.5, 2, 2.5], step=2), end="\n\n")

    scenario = CurveScenario(control, treated, censoring=calendar)
    print(simulate_trials(scenario, AugmentedRMST(TAU), n=n, n_trials=5000, random_state=0))


if __name__ == "__main__":
    main()
