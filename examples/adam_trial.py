"""
Analyse a trial from its ADaM files
===================================

Read the ADaM files of a regulatory submission, analyse the trial, and draw its survival curves.

FOLDER holds adtte.xpt and adsl.xpt of CDISC's pilot study, which the R Consortium's first
pilot submission made public. The endpoint is the time to the first dermatologic event.

To run it::

    python examples/adam_trial.py FOLDER [--figures FOLDER]
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

from rmst_aug import AugmentedRMST, MultiArmRMST, from_adam, report, restricted_mean
from rmst_aug.exceptions import FewAtRiskWarning
from rmst_aug.plotting import KaplanMeierDisplay

TAU, HIGH_DOSE = 180, "Xanomeline High Dose"
WORDS = {"endpoint": "time to first dermatologic event", "unit": "days"}


def main(folder: Path, figures: Path) -> None:
    adtte, adsl = (pd.read_sas(folder / f"{name}.xpt") for name in ("adtte", "adsl"))
    choices = {"paramcd": "TTDE", "arm": "TRTP", "covariates": ["AGE", "SEX"]}
    X, y = from_adam(adtte, adsl, **choices)
    print(f"Days free of a dermatologic event, of the first {TAU}\n")
    print(restricted_mean(y, TAU).round(6).to_string(), end="\n\n")

    for title, population in (("all subjects", None), ("the efficacy population", "EFFFL")):
        _, outcome = from_adam(adtte, adsl, population=population, **choices)
        two_arms = outcome[pd.Series(outcome["arm"]).isin(["Placebo", HIGH_DOSE])]
        test = AugmentedRMST(TAU, control="Placebo").fit(None, two_arms)
        print(f"High dose less placebo, {title}: {test.estimate_:.6f} ({test.std_error_:.6f})")

    analysis = MultiArmRMST(TAU, control="Placebo", small_sample=True).fit(X, y)
    print(f"\n{report(analysis, **WORDS)}")
    figures.mkdir(parents=True, exist_ok=True)
    display = KaplanMeierDisplay.from_estimator(analysis, **WORDS)
    display.figure_.savefig(figures / "pilot_survival.png", dpi=150)
    print(f"Saved a figure in {figures}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Analyse a trial from its ADaM files")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--figures", type=Path, default=Path("figures"), metavar="FOLDER")
    given = parser.parse_args()
    for name in ("adtte.xpt", "adsl.xpt"):
        if not (given.folder / name).is_file():
            parser.error(f"there is no {name} in {given.folder}")
    with warnings.catch_warnings():  # few treated subjects reach day 180, as the report will say
        warnings.simplefilter("ignore", FewAtRiskWarning)
        main(given.folder, given.figures)
