"""The tipping-point analysis for subjects who were lost to follow-up."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from rmst_aug._inputs.outcome import read_outcome
from rmst_aug._inputs.parameters import check_flag, check_seed
from rmst_aug._inputs.tables import read_lost
from rmst_aug._isolation import filters_kept
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import Reported, ReportOptions
from rmst_aug._text.markdown import Record
from rmst_aug._text.tables import ResultTable
from rmst_aug._warn import recorded
from rmst_aug.analysis._sensitivity.primary import TakenLook, fit_primary, settings_of
from rmst_aug.analysis._sensitivity.tipping_grid import Tipping, find_tipping, read_deltas
from rmst_aug.analysis._sensitivity.tipping_look import at_nominal_level, boundary_of
from rmst_aug.analysis._sensitivity.tipping_report import tipping_record, tipping_report
from rmst_aug.analysis._two_arm import AugmentedRMST

__all__ = ["TippingResult", "tipping_point"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TippingResult(Record, Reported, Tipping):
    """The result of a tipping-point analysis. ``TippingDisplay`` draws it.

    δ is the factor by which a subject's hazard is multiplied after loss to follow-up.

    Attributes
    ----------
    table : DataFrame
        Indexed by each arm's δ, (``treated``, ``control``), with ``estimate``, ``std_error``,
        ``lower``, ``upper`` and ``p_value``.
    tipping_point : float
        The treated arm's δ nearest 1, on the log scale, that changes the conclusion of the primary
        analysis while the control's δ is 1. It does not depend on the grid. It is 1 if jump to
        reference alone changes the conclusion, and NaN if no δ does. It is infinite if the
        conclusion changes only when every loss counts as an event.
    details : DataFrame
        More columns for ``table``. ``conclusion`` is 1 or −1 if the test rejects upwards or
        downwards, and else 0. ``lost_rmst_treated`` and ``lost_rmst_control`` are the mean RMST
        of the lost subjects. ``z`` is the statistic for no difference.
        ``lower_two_sided`` and ``upper_two_sided`` are both ends of a one-sided test's interval.
    landmarks : DataFrame
        The columns of ``table`` and ``details`` at three values of the treated arm's δ: 1, the
        tipping point and infinity. The control's δ is 1.
    n_lost : Series
        By arm, the subjects lost before tau.
    reference : bool
        Whether the treated subjects who were lost follow the control arm's hazard.
    boundary : tuple (look, z, level), or None
        In a group sequential trial, the boundary against which each δ is judged.
    analysis : estimator
        The primary analysis, fitted; at a look, with the boundary's nominal level as ``alpha``.
    warnings : tuple of str
        The messages of the warnings that were raised.
    """

    def summary(self) -> pd.DataFrame:
        """Return ``table``: the estimate, interval and p-value under each pair of δ."""
        return ResultTable(self.table.copy())

    def _record(self) -> tuple[str, dict[str, str]]:
        return tipping_record(self, result_of(self))

    def __rmst_report__(self, context: ReportOptions) -> str:
        return tipping_report(self, result_of(self), context)


@filters_kept()
def tipping_point(
    analysis: Any,
    X: Any,
    y: Any,
    *,
    lost: Any,
    treated: Any = None,
    control: Any = (1,),
    reference: bool = False,
) -> TippingResult:
    """Repeat an analysis as if subjects had δ times their arm's hazard after being lost.

    δ = 1 is the primary analysis. A larger δ brings the event sooner, 0 rules it out, and
    ``numpy.inf`` counts each loss as an event. Nothing is imputed, so there is no seed.

    Parameters
    ----------
    analysis : AugmentedRMST, a pipeline that ends in one, or an InterimResult
        It is cloned, and not changed. Its steps and any regressor are fitted once, as in the
        primary analysis. It cannot have a ``censoring_model``. For a group sequential trial,
        give the look that ended it. Each δ is then judged against that look's boundary, which
        is held as it was used, and the intervals are repeated ones.
    X, y
        As in ``AugmentedRMST.fit``, without competing events.
    lost : array-like of bool of shape (n_subjects,)
        True for each subject who left the study permanently. Other censoring is still assumed to
        be independent.
    treated : sequence of float, default=None
        The treated arm's values of δ. None is a grid that brackets the tipping point, and
        ends with infinity.
    control : sequence of float, default=(1,)
        The control arm's values of δ. The analysis says which arm is the control.
    reference : bool, default=False
        Jump to reference: a treated subject who is lost has δ times the control arm's hazard.
        If that arm's curve has reached 0, the subject has the event at once.

    Returns
    -------
    result : TippingResult
        The tipping point, and the analysis at each pair of δ.

    References
    ----------
    Jackson et al. (2014). Statistics in Medicine 33, 4681-4694. A multiplier of the hazard after
    censoring. The closed form that replaces imputation is this package's own.

    Examples
    --------
    >>> from rmst_aug import AugmentedRMST, tipping_point
    >>> from rmst_aug.simulation import paper_scenario
    >>> X, y = paper_scenario("2a").sample(1000, random_state=0)
    >>> lost = ~y["event"] & (y["time"] < 3)
    >>> result = tipping_point(AugmentedRMST(5), X, y, lost=lost, treated=[1, 2, 4])
    >>> result.table["estimate"].is_monotonic_decreasing
    True
    """
    reason = (
        "δ is itself the assumption about the lost subjects, and it multiplies a hazard that has "
        "no covariates"
    )
    at_looks = "Give tipping_point the result of the last interim_analysis itself, with its data."
    look = analysis if isinstance(analysis, TakenLook) else None
    analysis = analysis if look is None else at_nominal_level(look)
    settings = settings_of(analysis, AugmentedRMST, "tipping_point", reason, at_looks)
    treated = None if treated is None else read_deltas("treated", treated)
    control, reference = read_deltas("control", control), check_flag("reference", reference)
    with recorded() as warnings:
        outcome = read_outcome(y, tau=settings.tau)
        if outcome.event.dtype != bool:
            raise ValueError(
                "tipping_point cannot take competing events: the lost subjects would need an "
                "assumption for each cause, and δ is only one. Analyse the time to the first "
                "event of any cause, or recode the losses as each cause in turn and fit again."
            )
        lost = read_lost(lost, outcome, X)
        primary = fit_primary(analysis, X, y, check_seed(None), level_matters=True)
        boundary = None if look is None else boundary_of(look, primary)
        tipping = find_tipping(primary, lost, treated, control, reference)
    return TippingResult(**vars(replace(tipping, boundary=boundary, warnings=tuple(warnings))))
