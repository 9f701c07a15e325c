"""
Design OAK from POPLAR
======================

Design OAK from POPLAR's docetaxel arm, review it blind, and analyse it.

WORKBOOK is the patient data in the supplement of Gandara et al. 2018,
doi 10.1038/s41591-018-0134-3 (41591_2018_134_MOESM3_ESM.xlsx). Reading it needs openpyxl.

To run it::

    python examples/oak_trial.py WORKBOOK
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from sklearn.pipeline import make_pipeline

from rmst_aug import (
    AugmentedRMST,
    ForwardE2Selector,
    RMSTPowerPlanner,
    blinded_review,
    make_outcome,
)

TAU, EFFECT, POWER = 18, 1.5, 0.9  # months
# blSLD is no candidate, because one OAK subject lacks it; an imputer would let it in.
CANDIDATES = ["METSITES", "BAGE", "TOBHX", "SEX", "HIST", "race2", "ECOGGR"]


def outcome(data: pd.DataFrame):
    return make_outcome(data["OS"], data["OS.CNSR"], arm=data["TRT01P"], event_value=0)


def main(workbook: Path) -> None:
    with warnings.catch_warnings():  # openpyxl remarks on the sheets' formatting
        warnings.filterwarnings("ignore", module="openpyxl")
        sheets = pd.read_excel(workbook, ["POPLAR_Clinical_Data", "OAK_Clinical_Data"])
    poplar, oak = sheets.values()
    earlier = poplar[poplar["TRT01P"] == "Docetaxel"]
    print(f"Lung cancer: overall survival, RMST up to {TAU} months")

    print(f"\n1. Choose covariates on POPLAR's {len(earlier)} docetaxel patients\n")
    # With so few patients, only a gain on held-out subjects can be trusted.
    design = make_pipeline(
        ForwardE2Selector(TAU, cv=5), RMSTPowerPlanner(TAU, EFFECT, target_power=POWER)
    )
    selector, planner = design.fit(earlier[CANDIDATES], outcome(earlier))
    chosen = list(selector.get_feature_names_out())
    print(selector.path_.round(3).to_string(index=False))

    print(f"\n2. Size the trial: {POWER:.0%} power for {EFFECT} months, two-sided 5%, 1:1\n")
    unadjusted = RMSTPowerPlanner(TAU, EFFECT, target_power=POWER).fit(None, outcome(earlier))
    n_planned = planner.sample_size(step=10)
    print(f"Without covariates: {unadjusted.sample_size(step=10)} subjects")
    print(f"With {', '.join(chosen)}: {n_planned} subjects")

    print("\n3. Review the size on OAK's first subjects, blind to the arms\n")
    early = oak.head(200)
    review = blinded_review(
        planner, early[chosen], outcome(early), n_planned=n_planned, step=10, n_max=len(oak)
    )
    print(review)

    print(f"\n4. Analyse OAK's first {review.n_total} subjects: atezolizumab against docetaxel\n")
    final = oak.head(review.n_total)
    analysis = AugmentedRMST(TAU, control="Docetaxel").fit(final[chosen], outcome(final))
    print(analysis.summary().to_string(float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Design OAK from POPLAR")
    parser.add_argument("workbook", type=Path, metavar="WORKBOOK")
    workbook = parser.parse_args().workbook
    if not workbook.is_file():
        parser.error(f"there is no file {workbook}; get it from doi 10.1038/s41591-018-0134-3")
    main(workbook)
