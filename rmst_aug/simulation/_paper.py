"""The six scenarios of Hattori and Uno's simulation study."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from rmst_aug._core import Array
from rmst_aug._inputs import parameters
from rmst_aug._inputs.outcome import pack_outcome
from rmst_aug._text.code import call
from rmst_aug.analysis._schemes import Scheme
from rmst_aug.curves import FollowUp, PiecewiseExponential
from rmst_aug.planning._calendar import calendar_of
from rmst_aug.simulation._batch import Generated
from rmst_aug.simulation._report import Origin
from rmst_aug.simulation._sampling import Exits, Shape
from rmst_aug.simulation._scenarios import CurveScenario, without_none

_HAZARD = np.log(5) / 5  # the paper's control arm, in which 20% survive to time 5
_CONTROL = PiecewiseExponential(_HAZARD)
_TREATED = {
    "1": _CONTROL,
    "2": PiecewiseExponential(0.7 * _HAZARD),
    "3": PiecewiseExponential([_HAZARD, np.log(2) / 5], breaks=[1]),
}
_CENSORING = FollowUp(accrual=8, follow_up=0)  # uniform on (0, 8)


class PaperScenario(CurveScenario):
    """One of the paper's scenarios, as ``paper_scenario`` makes it.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.
    """

    def __init__(
        self,
        name: str,
        *,
        n_noise: int = 0,
        censoring: Any = _CENSORING,
        treated_fraction: float = 0.5,
        randomization: Scheme | None = None,
    ) -> None:
        parameters.check_option("name", name, [n + kind for n in _TREATED for kind in "ab"])
        self._prognostic = name[1] == "a"
        self._n_noise = parameters.check_count("n_noise", n_noise, 0, parameters.MOST_COLUMNS)
        super().__init__(
            _CONTROL,
            _TREATED[name[0]],
            censoring=censoring,
            treated_fraction=treated_fraction,
            randomization=randomization,
        )
        options = {"n_noise": n_noise, "censoring": censoring, "treated_fraction": treated_fraction}
        source = call(paper_scenario, name, **options, **without_none(randomization=randomization))
        self._origin = Origin(f"scenario {name} of Hattori and Uno's simulation study", source)

    def reference(
        self, n: int = 200, *, matched: bool = True, random_state: Any = None
    ) -> tuple[pd.DataFrame, Array]:
        """Draw reference data ``(X, y)``: control subjects, censored uniformly on (0, 8).

        Parameters
        ----------
        n : int, default=200
            The number of subjects.
        matched : bool, default=True
            If False, only subjects with ``V1`` < 1 and ``V2`` < 1 are drawn.
        random_state : int, NumPy generator or None, default=None
            Seeds the draw.
        """
        n = parameters.check_trial_size("n", n, 1)
        matched = parameters.check_flag("matched", matched)
        rng = np.random.default_rng(parameters.check_seed(random_state))
        parts, n_drawn = [], 0
        while n_drawn < n:
            covariates, level = self._subjects(rng, (1, 2 * n))
            columns = covariates.columns
            is_eligible = matched | ((columns["V1"] < 1) & (columns["V2"] < 1))
            parts.append(np.column_stack([v[is_eligible] for v in (level, *columns.values())]))
            n_drawn += len(parts[-1])
        subjects = np.vstack(parts)[:n]
        calendar = calendar_of(_CENSORING)
        assert calendar is not None
        time = _CONTROL.isf(subjects[:, 0])
        limit = Exits(calendar, rng.random(n), np.inf).study_end(n)
        y = pack_outcome(np.minimum(time, limit), time <= limit)
        return pd.DataFrame(subjects[:, 1:], columns=list(columns)), y

    def _subjects(self, rng: np.random.Generator, shape: Shape) -> tuple[Generated, Array]:
        """Draw the covariates and the uniform survival levels, each as (trials, subjects).

        Hattori and Uno (2025) take Vⱼ = bⱼ + eⱼ and, in the prognostic scenarios, the level U =
        Φ{(b₁ + b₂ + ε)/√3}, with five independent standard normal variables. Three variables give
        the same joint distribution: Vⱼ = √2·Zⱼ and U = Φ{(Z₁ + Z₂ + 2Z₃)/√6}. In the other
        scenarios, U is independent of the covariates.
        """
        parameters.check_cells(shape[1], 2 + self._n_noise)
        normal = rng.standard_normal((2 + self._n_noise, *shape))
        if self._prognostic:
            level = ndtr((normal[0] + normal[1] + 2 * rng.standard_normal(shape)) / np.sqrt(6))
        else:
            level = 1 - rng.random(shape)
        normal[:2] *= np.sqrt(2)
        names = ["V1", "V2", *(f"noise{k}" for k in range(1, self._n_noise + 1))]
        return Generated(shape, dict(zip(names, normal, strict=True))), level


def paper_scenario(
    name: str,
    *,
    n_noise: int = 0,
    censoring: Any = _CENSORING,
    treated_fraction: float = 0.5,
    randomization: Scheme | None = None,
) -> PaperScenario:
    """Return a scenario from Hattori and Uno's simulation study, which uses tau = 5.

    The control hazard is log(5)/5. The treated hazard is the same (1), 0.7 times it (2),
    or the same until time 1 and log(2)/5 after (3). The covariates ``V1`` and ``V2`` are
    prognostic (a) or unrelated to survival (b).

    Parameters
    ----------
    name : {"1a", "1b", "2a", "2b", "3a", "3b"}
        The scenario.
    n_noise : int, default=0
        How many useless standard normal covariates to add.
    censoring : FollowUp, curve or None, default=FollowUp(8, 0)
        The default is the paper's: uniform on (0, 8).
    treated_fraction : float, default=0.5
        The probability of being treated.
    randomization : StratifiedBlocks or Minimization, default=None
        None means simple randomization.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046.

    Examples
    --------
    >>> from rmst_aug.simulation import paper_scenario
    >>> round(paper_scenario("2a").true_difference(5), 3)
    0.514
    """
    return PaperScenario(
        name,
        n_noise=n_noise,
        censoring=censoring,
        treated_fraction=treated_fraction,
        randomization=randomization,
    )
