"""Four kinds of trial that strain a figure, and every figure of each.

python -m tests.plotting.trials FOLDER [TRIAL ...]

That saves them, to be looked at, and lists any text that overlaps or is clipped.
"""

import sys
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.text import Text

import rmst_aug as ra
from rmst_aug import plotting
from rmst_aug.curves import FollowUp
from rmst_aug.sequential import SequentialPlanner, interim_analysis
from tests.designs import ONE_SIDED

TAU, CALENDAR, WORDS = 24, FollowUp(24, 24), {"endpoint": "overall survival", "unit": "months"}
LONG_NAMES = (
    "Placebo plus best supportive care",
    "Examplumab 10 mg/kg every two weeks",
    "Examplumab 20 mg/kg every four weeks",
    "Examplumab 20 mg/kg plus platinum-based chemotherapy",
)


@dataclass
class Trial:
    n: int
    risk: float  # of the control, by tau
    ratio: float
    effect: float  # the planned one
    arms: tuple[str, ...] = ("Placebo", "Drug")
    options: dict = field(default_factory=dict)

    def __post_init__(self):
        rng, n = np.random.default_rng(0), self.n
        arm, self.entry = np.arange(n) % len(self.arms), np.linspace(0, 24, n)
        self.X = pd.DataFrame({"age": rng.normal(65, 8, n), "weight": rng.normal(75, 9, n)})
        hazard = -np.log1p(-self.risk) / TAU * np.exp(0.06 * (self.X["age"].to_numpy() - 65))
        time = rng.exponential(1 / hazard / self.ratio ** (arm / arm.max()))
        dropout = rng.exponential(150, n)
        seen = np.minimum.reduce([time, dropout, 48 - self.entry])
        self.y = ra.make_outcome(seen, time == seen, np.array(self.arms)[arm])
        self.lost = dropout == seen
        regions = rng.choice(
            ["Europe", "North America", "Rest of the world"], n, p=[0.6, 0.35, 0.05]
        )
        self.by = pd.DataFrame({"Sex": rng.choice(["Female", "Male"], n), "Region": regions})

    @cached_property
    def analysis(self):
        kind = ra.MultiArmRMST if self.arms[2:] else ra.AugmentedRMST
        return kind(TAU, control=self.arms[0], **self.options).fit(self.X, self.y)

    @cached_property
    def subgroups(self):
        return ra.subgroup_analysis(self.analysis, self.X, self.y, by=self.by)

    def results(self):
        """The figures of the analysis alone."""
        survival, forest = plotting.KaplanMeierDisplay, plotting.ForestDisplay
        yield "survival", survival.from_estimator(self.analysis, **WORDS)
        yield "incidence", survival.from_estimator(self.analysis, scale="incidence", **WORDS)
        yield "forest", forest.from_estimator(self.analysis, **WORDS)
        yield "subgroups", forest.from_estimator(self.subgroups, **WORDS)

    def others(self):
        """A multi-arm trial's last arm stands against its control where a figure has two."""
        planner = ra.RMSTPowerPlanner(TAU, self.effect, censoring=CALENDAR, **self.options)
        design = SequentialPlanner(planner, cutoffs=[30, 38, 48], futility="obrien-fleming")
        sized = ra.MultiArmPlanner(planner, [self.effect] * 3) if self.arms[2:] else design
        review = ra.blinded_review(sized.fit(self.X, self.y), self.X, self.y, n_planned=self.n)
        yield "power", plotting.PowerCurveDisplay.from_estimator(sized, review=review)
        selector = ra.ForwardE2Selector(TAU, cv=3, keep=["age", "weight"]).fit(self.X, self.y)
        yield "selection", plotting.SelectionPathDisplay.from_estimator(selector)

        two = np.isin(self.y["arm"], [self.arms[0], self.arms[-1]])
        X, y, entry = self.X[two], self.y[two], self.entry[two]
        test = ra.AugmentedRMST(TAU, control=self.arms[0], **self.options).fit(X, y)
        yield "horizon", plotting.HorizonDisplay.from_estimator(test, X, y, **WORDS)
        for name, control in (("tipping", [1]), ("map", [0, 0.25, 0.5, 1, 2, 4, np.inf])):
            tipped = ra.tipping_point(test, X, y, lost=self.lost[two], control=control)
            yield name, plotting.TippingDisplay.from_estimator(tipped, **WORDS)
        look, calendar = None, {"n_planned": len(y), "entry": entry}
        for cutoff in (30, 38):
            if look is None or look.decision == "continue":
                known = ra.cut_at(X, y, entry=entry, cutoff=cutoff)
                design.fit(X, y)
                look = interim_analysis(
                    design, test, *known, cutoff=cutoff, previous=look, **calendar
                )
        yield "boundaries", plotting.BoundaryDisplay.from_estimator(look, **WORDS)


TRIALS = {
    "large": lambda: Trial(13_000, 0.05, 0.75, 0.15),
    "small": lambda: Trial(40, 0.7, 0.5, 5, options={"small_sample": True}),
    "margin": lambda: Trial(900, 0.4, 1.0, 0.0, options=ONE_SIDED | {"margin": 1.5}),
    "arms": lambda: Trial(800, 0.6, 0.6, 2.5, LONG_NAMES),
}


def misplaced_text(figure):
    """The pieces of text that leave the figure, and the pairs that overlap."""
    figure.canvas.draw()
    (ax,) = figure.axes
    hidden = set()
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        ticks = [*axis.majorTicks, *axis.minorTicks]
        hidden |= {tick.label1 for tick in ticks if not low <= tick.get_loc() <= high}
        hidden |= {tick.label1 for tick in axis.majorTicks[len(axis.get_majorticklocs()) :]}
        hidden |= {tick.label1 for tick in axis.minorTicks}
    shown = [
        t for t in figure.findobj(Text) if t.get_visible() and t.get_text() and t not in hidden
    ]
    boxes, page = [(t.get_text(), t.get_window_extent()) for t in shown], figure.bbox.padded(1)
    outside = [t for t, box in boxes if not (page.contains(*box.min) and page.contains(*box.max))]
    pairs = combinations(boxes, 2)
    return outside + [(a, b) for (a, one), (b, other) in pairs if one.padded(-1).overlaps(other)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the small trial earns many
    for title in sys.argv[2:] or TRIALS:
        trial = TRIALS[title]()
        for name, display in (*trial.results(), *trial.others()):
            display.figure_.savefig(Path(sys.argv[1]) / f"{title}_{name}.png", dpi=100)
            print(title, name, misplaced_text(display.figure_))
