"""
A trial with interim looks
==========================

Follow a group sequential trial that leaves its plan, from its ADaM tables to its final report.

The trial is made up. Its hazard ratio is the planned one, but it has three quarters of the
planned hazard, and enrols at four fifths of the planned pace.

To run it::

    python examples/interim_looks.py [--output FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from rmst_aug import AugmentedRMST, RMSTPowerPlanner, blinded_review, from_adam
from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
from rmst_aug.plotting import BoundaryDisplay
from rmst_aug.sequential import SequentialPlanner, interim_analysis

TAU, MEDIAN, RATIO, RATE, MONTH = 18, 30, 0.7, 40, 30.4375  # in months, and subjects a month
REVIEW, LOOKS = "2031-12-01", {1: "2032-05-01", 2: "2033-03-01"}
WORDS = {"endpoint": "overall survival", "unit": "months"}


def transfer(cutoff: str | pd.Timestamp, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ADTTE and ADSL that data management would send, with enrolment closing at n."""
    rng, most = np.random.default_rng(0), 3000
    days = np.cumsum(rng.exponential(MONTH / (0.8 * RATE), most)).round()
    age, treated = rng.normal(65, 8, most).round(), rng.random(most) < 0.5
    hazard = 0.75 * np.log(2) / MEDIAN * np.exp(0.04 * (age - 65)) * RATIO**treated
    adsl = pd.DataFrame(
        {
            "USUBJID": [f"S{number:04}" for number in range(most)],
            "TRT01P": np.where(treated, "Drug", "Placebo"),
            "AGE": age,
            "RANDDT": pd.Timestamp("2030-01-01") + pd.to_timedelta(days - days[0], unit="D"),
        }
    )
    lived = np.minimum(rng.exponential(MONTH / hazard), 20_000).round()
    died = adsl["RANDDT"] + pd.to_timedelta(lived, unit="D")
    adtte = adsl[["USUBJID"]].assign(
        STARTDT=adsl["RANDDT"], ADT=died.clip(upper=pd.Timestamp(cutoff)), CNSR=(died > cutoff) * 1
    )
    adtte["AVAL"] = ((adtte["ADT"] - adtte["STARTDT"]).dt.days + 1) / MONTH
    enrolled = (adsl["RANDDT"] <= cutoff) & (adsl.index < n)
    return adtte[enrolled], adsl[enrolled]


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print("1. Design\n")
    planner = RMSTPowerPlanner(
        TAU,
        alternative="greater",
        alpha=0.025,
        small_sample=True,
        censoring=FollowUp.at_rate(RATE, follow_up=12),
        effect_shape=ProportionalHazards(hazard_ratio=RATIO, hold="ratio"),
    )
    design = SequentialPlanner(
        planner, information=[0.7, 0.85, 1], spend_by="follow-up", futility="obrien-fleming"
    )
    design.fit_curves(PiecewiseExponential.from_median(MEDIAN), variance_reduction=0.05)
    n = design.sample_size(step=10)
    print(design.report(step=10, **WORDS))

    print("2. Review the size, blind to the arms\n")
    X, y, entry = from_adam(*transfer(REVIEW, n), covariates=["AGE"], return_entry=True)
    limits = {"n_planned": n, "step": 10, "n_max": 2 * n, "allow_decrease": False}
    review = blinded_review(design, X, y, entry=entry, cutoff=REVIEW, **limits)
    design, n = review.planner, review.n_total
    print(review)

    print("\n3. Monitor\n")
    analysis, record = (
        AugmentedRMST(TAU, control="Placebo", small_sample=True),
        folder / "history.csv",
    )

    def take(cutoff: str | pd.Timestamp, **name):
        columns = {"arm": "TRT01P", "covariates": ["AGE"]}
        X, y, entry = from_adam(*transfer(cutoff, n), **columns, return_entry=True)
        previous = None if name.get("look") == 1 else pd.read_csv(record)
        when = {"entry": entry, "cutoff": cutoff, "previous": previous}
        result = interim_analysis(design, analysis, X, y, n_planned=n, **when, **name)
        result.history.to_csv(record, index=False)
        return result

    end = review.final_cutoff
    for look, cutoff in LOOKS.items():
        result = take(cutoff, look=look)
        print(result.report(**WORDS) if look == 1 else result)
        if result.decision != "continue":  # the last data come in over three more months
            end = pd.Timestamp(cutoff) + pd.DateOffset(months=3)
            break

    print("\n4. The final report\n")
    result = take(end, final=True)
    print(result.report(**WORDS))
    BoundaryDisplay.from_estimator(result, **WORDS).figure_.savefig(folder / "looks.png", dpi=150)
    print(f"Saved the history and a figure in {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A trial with interim looks")
    parser.add_argument("--output", type=Path, default=Path("figures"), metavar="FOLDER")
    main(parser.parse_args().output)
