"""
A trial from design to report
=============================

Choose the covariates of a real trial, compute its size, review the size, and analyse the trial.

The colon cancer trial had three arms. Its observation arm stands in for earlier patients,
and its two treated arms for the new trial.

To run it::

    python examples/colon_trial.py [--figures FOLDER]
"""

import argparse
from pathlib import Path

from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
    plotting,
)
from rmst_aug.datasets import load_colon

TAU, EFFECT = 1825, 150  # days
WORDS = {"endpoint": "overall survival", "unit": "days"}
CANDIDATES = ["sex", "age", "obstruct", "perfor", "adhere", "nodes", "differ", "extent"]


def main(folder: Path) -> None:
    colon = load_colon()
    earlier, trial = colon[colon["rx"] == "Obs"], colon[colon["rx"] != "Obs"]
    print(f"Colon cancer: overall survival, RMST up to {TAU} days")

    print(f"\n1. Choose covariates on {len(earlier)} earlier patients\n")
    y_earlier = make_outcome(earlier["time"], earlier["status"])
    design = make_pipeline(ForwardE2Selector(TAU), RMSTPowerPlanner(TAU, EFFECT))
    selector, planner = design.fit(earlier[CANDIDATES], y_earlier)
    chosen = list(selector.get_feature_names_out())
    formats = {"e2": "{:.0f}".format, "variance_reduction": "{:.1%}".format}
    print(selector.path_.to_string(formatters=formats, index=False))

    print(f"\n2. Size the trial: 80% power for {EFFECT} days, two-sided 5%, 1:1\n")
    n_planned = planner.sample_size(step=10)
    n_unadjusted = RMSTPowerPlanner(TAU, EFFECT).fit(None, y_earlier).sample_size(step=10)
    low, high = planner.sample_size_interval(step=10, random_state=0)
    print(planner.power_table([350, 390, 440, 490]).round(3).reset_index().to_string(index=False))
    print(f"\nWithout covariates: {n_unadjusted} subjects")
    print(f"With {', '.join(chosen)}: {n_planned} subjects (95% interval {low} to {high})")

    print("\n3. Review the size, blind to the arms\n")
    early = trial.head(200)
    y_early = make_outcome(early["time"], early["status"])
    review = blinded_review(planner, early[chosen], y_early, n_planned=n_planned, step=10)
    print(review)

    print(f"\n4. Analyse the first {review.n_total} subjects: Lev+5FU against Lev\n")
    final = trial.head(review.n_total)
    y = make_outcome(final["time"], final["status"], arm=final["rx"])
    analysis = AugmentedRMST(TAU, control="Lev").fit(final[chosen], y)
    print(analysis.summary().to_string(float_format="{:.3f}".format, na_rep=""))
    lower, upper = analysis.conf_int_
    print(
        f"\nLev+5FU adds {analysis.estimate_:.1f} days of life in the first {TAU} "
        f"(95% CI {lower:.1f} to {upper:.1f}, p = {analysis.p_value_:.3f})."
        f"\nThe covariates removed {analysis.variance_reduction_:.1%} of the variance."
    )

    displays = {
        "selection": plotting.SelectionPathDisplay.from_estimator(selector),
        "power": plotting.PowerCurveDisplay.from_estimator(planner, review=review),
        "survival": plotting.KaplanMeierDisplay.from_estimator(analysis, **WORDS),
        "horizon": plotting.HorizonDisplay.from_estimator(analysis, final[chosen], y, **WORDS),
        "forest": plotting.ForestDisplay.from_estimator(analysis, **WORDS),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, display in displays.items():
        display.figure_.savefig(folder / f"colon_{name}.png", dpi=150)
    print(f"\nSaved {len(displays)} figures in {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A trial from design to report")
    parser.add_argument("--figures", type=Path, default=Path("figures"), metavar="FOLDER")
    main(parser.parse_args().figures)
