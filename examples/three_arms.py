"""
A trial with three arms
=======================

Plan and analyse the whole colon trial: two treatments against observation.

The observation arm also stands in for the earlier patients on whom the trial is planned.

To run it::

    python examples/three_arms.py [--figures FOLDER]
"""

import argparse
from pathlib import Path

from rmst_aug import MultiArmPlanner, MultiArmRMST, RMSTPowerPlanner, make_outcome, plotting
from rmst_aug.datasets import load_colon
from rmst_aug.simulation import design_scenario, simulate_trials

TAU, COVARIATES = 1825, ["nodes", "differ", "extent"]
TEST = {"alternative": "greater", "alpha": 0.025}
WORDS = {"endpoint": "overall survival", "unit": "days"}


def main(folder: Path) -> None:
    colon = load_colon()
    earlier = colon[colon["rx"] == "Obs"]
    reference = earlier[COVARIATES], make_outcome(earlier["time"], earlier["status"])

    print("1. Size the trial: 80% power for 150 days in both treated arms\n")
    for goal in ("any", "all", "each"):
        design = MultiArmPlanner(RMSTPowerPlanner(TAU, **TEST), [150, 150], goal=goal)
        n = design.fit(*reference).sample_size(step=3)
        print(f"For {goal} of the comparisons: {n} subjects")

    print("\n2. Check the last by simulation, with only one treatment effective\n")
    scenario, analysis = design_scenario(design, effect=[0, 150]), MultiArmRMST(TAU, **TEST)
    print(simulate_trials(scenario, analysis, n=n, n_trials=2000, random_state=0))

    print(f"\n3. Analyse all {len(colon)} subjects\n")
    y = make_outcome(colon["time"], colon["status"], arm=colon["rx"])
    analysis.set_params(control="Obs").fit(colon[COVARIATES], y)
    print(analysis.report(**WORDS))

    folder.mkdir(parents=True, exist_ok=True)
    for name, kind in (
        ("survival", plotting.KaplanMeierDisplay),
        ("forest", plotting.ForestDisplay),
    ):
        kind.from_estimator(analysis, **WORDS).figure_.savefig(folder / f"arms_{name}.png", dpi=150)
    print(f"Saved 2 figures in {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A trial with three arms")
    parser.add_argument("--figures", type=Path, default=Path("figures"), metavar="FOLDER")
    main(parser.parse_args().figures)
