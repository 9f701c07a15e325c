"""The re-randomization test, under the scheme that really assigned the arms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rmst_aug._core.rerandomized import tail_p_value
from rmst_aug._inputs.parameters import MOST_REPEATS, check_count, check_flag, check_seed
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record
from rmst_aug._warn import recorded
from rmst_aug.analysis._schemes import Scheme, cut_points
from rmst_aug.analysis._sensitivity.assignments import assignments_of
from rmst_aug.analysis._sensitivity.primary import fit_primary, settings_of
from rmst_aug.analysis._sensitivity.randomization_draws import (
    Rerandomized,
    Statistic,
    null_distribution,
    warn_about_draws,
)
from rmst_aug.analysis._sensitivity.randomization_report import (
    randomization_record,
    randomization_report,
)
from rmst_aug.analysis._two_arm import AugmentedRMST

__all__ = ["RandomizationResult", "randomization_test"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RandomizationResult(Record, Reported, Rerandomized):
    """The result of a re-randomization test. It prints as a short record.

    Attributes
    ----------
    p_value : float
        The p-value for the analysis's alternative. If two-sided, it is twice the smaller tail's.
    p_value_se : float
        The p-value's Monte Carlo standard error, or 0 if every shuffle was used once.
    statistic : float
        The analysis's z, positive if the RMST is longer on treatment. With ``small_sample``
        it is the normal score of the corrected statistic.
    null_distribution : ndarray
        The value of z in each draw. Where it is undefined it is NaN, and counts in both tails.
    enumerated : bool
        Whether the draws are all the shuffles, each once.
    randomization : StratifiedBlocks, Minimization, "shuffle" or "supplied"
        Where the draws came from.
    factors : tuple of str
        The scheme's columns, if ``factors`` was passed.
    seed : int
        The ``random_state`` that repeats the test.
    analysis : estimator
        The analysis, fitted to the trial's own arms.
    warnings : tuple of str
        The messages of the warnings that were raised.
    """

    def summary(self) -> pd.Series:
        """Return ``p_value``, ``p_value_se`` and ``statistic``, and the number of ``draws``."""
        facts = {name: getattr(self, name) for name in ("p_value", "p_value_se", "statistic")}
        return pd.Series(facts | {"draws": len(self.null_distribution)}, dtype=object)

    def _record(self) -> tuple[str, dict[str, str]]:
        return randomization_record(self, result_of(self))

    def __rmst_report__(self, context: ReportOptions) -> str:
        return randomization_report(self, result_of(self), context)


@filters_kept()
def randomization_test(
    analysis: Any,
    X: Any,
    y: Any,
    *,
    randomization: Any = None,
    factors: Any = None,
    n_resamples: int = 9999,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> RandomizationResult:
    """Test the treatment by comparing the analysis's z with its values under new assignments.

    The subjects, their order of entry, covariates and outcomes stay fixed. The test is exact
    if treatment changes nobody's outcome or censoring, and holds in large samples if only
    the RMSTs are equal. A drawn arm that is not followed to tau has its curve carried flat.

    With B random draws, of which b give a z at least as extreme as the trial's, the one-sided
    p-value is (1 + b) / (1 + B). The two-sided p-value is twice the smaller one-sided p-value.

    Parameters
    ----------
    analysis : AugmentedRMST, or a pipeline that ends in one
        It is cloned, and not changed. A regressor, and steps that read the arm, are fitted
        again in each draw; a fitted search stands for its choice. It can have neither a
        ``margin`` nor a ``censoring_model``.
    X, y
        As in ``AugmentedRMST.fit``, with everyone who was randomized in order of entry.
    randomization : StratifiedBlocks, Minimization or array, default=None
        The trial's scheme, from ``rmst_aug.simulation``. It adds nothing to ``X``, and its
        ratio is the analysis's ``treated_fraction``, or 1:1 if that is None. None shuffles
        the arms. An array of shape (n_draws, n_subjects) holds your own draws, as the arms'
        labels or, if those are words, as 1 for treated and 0 for control.
    factors : DataFrame, default=None
        The scheme's columns, as recorded at randomization. Any that it lacks come from ``X``.
    n_resamples : int, default=9999
        The number of draws. If it covers every shuffle, each is taken once and the p-value
        is exact. An array's rows are all used, whatever this is.
    random_state : int, NumPy generator or None, default=None
        A seed gives the same answer whatever ``n_jobs``. It also seeds every
        ``random_state`` of the analysis that was left at None.
    n_jobs : int, default=None
        The number of joblib workers.
    progress : bool, default=None
        Show a progress bar. None shows one on long runs in a terminal or notebook.

    Returns
    -------
    result : RandomizationResult
        The p-value, its Monte Carlo error, and the z of each draw.

    References
    ----------
    Hattori S, Uno H (2025). On sample size determination for restricted mean survival time-based
    tests in randomized clinical trials. Biometrical Journal 67(2), e70046. The test statistic.
    Re-randomizing it is this package's addition.

    Pocock and Simon (1975). Biometrics 31, 103-115. Minimization.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, randomization_test
    >>> from rmst_aug.simulation import StratifiedBlocks, paper_scenario
    >>> blocks = StratifiedBlocks({"V1": [0]})
    >>> X, y = paper_scenario("2a", randomization=blocks).sample(1000, random_state=0)
    >>> options = {"randomization": blocks, "n_resamples": 199, "random_state": 0}
    >>> randomization_test(AugmentedRMST(5), X, y, **options).p_value
    0.01
    """
    reason = "it allows each arm its own censoring, which drawing the arms again would mix"
    at_looks = (
        "randomization_test does not repeat the earlier looks, so it cannot check that. Given a "
        "new AugmentedRMST and one look's data, its p-value is only nominal."
    )
    settings = settings_of(analysis, AugmentedRMST, "randomization_test", reason, at_looks)
    if settings.hypothesis.margin:
        raise ValueError(
            "randomization_test has no meaning at a margin: drawing the arms again assumes that "
            "treatment changes nothing, and not that it is worse by the margin. Use "
            "small_sample=True for non-inferiority, or leave margin out to test superiority."
        )
    n_draws = check_count("n_resamples", n_resamples, 1, MOST_REPEATS)
    progress = None if progress is None else check_flag("progress", progress)
    seed = check_seed(random_state)
    with recorded() as warnings:
        primary = fit_primary(analysis, X, y, seed, level_matters=False)
        statistic = Statistic.of(primary, X, y)
        observed = float(statistic(primary.members[1:].astype(np.int8))[0])
        primary.check_repeated(observed)
        draws = assignments_of(randomization, primary, X, factors, n_draws, seed, statistic.refits)
        null_statistics = null_distribution(statistic, draws, n_jobs, progress)
        warn_about_draws(settings.hypothesis, null_statistics, draws.enumerated)
    p_value, monte_carlo_se = tail_p_value(
        settings.hypothesis, observed, null_statistics, draws.enumerated
    )
    if not isinstance(randomization, Scheme):
        randomization = "shuffle" if randomization is None else "supplied"
    return RandomizationResult(
        p_value=p_value,
        p_value_se=monte_carlo_se,
        statistic=observed,
        null_distribution=null_statistics,
        enumerated=draws.enumerated,
        randomization=randomization,
        factors=() if factors is None else tuple(cut_points(randomization)),
        seed=seed,
        analysis=primary.model,
        warnings=tuple(warnings),
    )
