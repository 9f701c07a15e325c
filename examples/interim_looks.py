"""Design a trial with interim looks, review its size blind, monitor it, and stop.

The design rests on the colon trial's observation arm. The new trial is made up: its subjects
are resampled from that arm, with a hazard ratio put in.

    python examples/interim_looks.py [--output FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, cut_at, make_outcome
from rmst_aug.curves import FollowUp, ProportionalHazards
from rmst_aug.datasets import load_colon
from rmst_aug.plotting import BoundaryDisplay
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from rmst_aug.simulation import ResampledScenario, StratifiedBlocks

TAU, RATE, REVIEW_DATE = 36, 12, 41  # in months, and subjects a month
SHAPE = ProportionalHazards(hazard_ratio=0.6)
WORDS = {"endpoint": "overall survival", "unit": "months"}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    earlier = load_colon().query("rx == 'Obs'")
    reference = (
        earlier[["nodes", "differ"]],
        make_outcome(earlier["time"] / 30.4375, earlier["status"]),
    )

    print("1. Design\n")
    test = {"alternative": "greater", "alpha": 0.025, "small_sample": True}
    calendar = FollowUp.at_rate(RATE, follow_up=TAU)
    planner = RMSTPowerPlanner(TAU, censoring=calendar, effect_shape=SHAPE, **test)
    design = SequentialPlanner(planner, information=[0.7, 0.85, 1], futility="obrien-fleming")
    n = design.fit(*reference).sample_size(step=10)
    print(design.report(step=10, **WORDS))

    # More subjects than the trial can need, in their order of entry.
    X, y = ResampledScenario(
        *reference, tau=TAU, effect_shape=SHAPE, randomization=StratifiedBlocks()
    ).sample(2 * n, random_state=0)
    entry = np.arange(2 * n) / RATE

    print(f"2. Review the size in month {REVIEW_DATE}, blind to the arms\n")
    so_far = cut_at(X[:n], y[:n], entry=entry[:n], cutoff=REVIEW_DATE)
    review = blinded_review(design, *so_far, n_planned=n, step=10, n_max=2 * n)
    design, n = review.planner, review.n_total
    X, y, entry = X[:n], y[:n], entry[:n]
    print(review)

    print("\n3. Monitor")
    analysis, record = AugmentedRMST(TAU, **test), folder / "history.csv"
    for look, cutoff in np.ceil(design.boundaries(n)["cutoff"]).items():
        result = interim_analysis(
            design,
            analysis,
            *cut_at(X, y, entry=entry, cutoff=cutoff),
            n_planned=n,
            entry=entry[entry <= cutoff],
            cutoff=cutoff,
            previous=pd.read_csv(record) if look > 1 else None,
        )
        result.history.to_csv(record, index=False)
        print(f"\n{result}")
        if result.decision != "continue":
            break

    print(f"\n{result.report(**WORDS)}")
    BoundaryDisplay.from_estimator(result, **WORDS).figure_.savefig(folder / "looks.png", dpi=150)
    print(f"Saved the history and a figure in {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=Path("figures"), metavar="FOLDER")
    main(parser.parse_args().output)
