"""Power, sample size and boundaries of a group sequential trial."""

from dataclasses import replace
from typing import Any

import pandas as pd

from rmst_aug._inputs.parameters import check_number
from rmst_aug._sklearn.results import result_of
from rmst_aug._text.context import ReportOptions
from rmst_aug._text.tables import BoundaryTable
from rmst_aug.planning._design import FittedDesign
from rmst_aug.planning._diagnostics import warn_about_size
from rmst_aug.planning._model import DesignModel
from rmst_aug.planning._schedule import LookSchedule
from rmst_aug.planning._sequential_report import sequential_plan_report
from rmst_aug.planning._stopping_rules import StoppingRules
from rmst_aug.planning._wrapper import WrappingPlanner


class SequentialPlanner(WrappingPlanner):
    """Size a two-arm trial that may stop early, and set its boundaries.

    Every list has an entry for each look, the last included, and there may be up to 10.

    Parameters
    ----------
    planner : RMSTPowerPlanner, or a pipeline that ends in one
        Its ``censoring`` must be a ``FollowUp``, whose end is the last look.
    information : sequence of float, default=None
        The fraction of the final information at each look, ending in 1.
    cutoffs : sequence of float, default=None
        The date of each look, counted from the first entry. Give these or ``information``.
    taus : sequence of float, default=None
        A horizon for each look, growing to the planner's. It needs ``cutoffs``,
        ``spending_times``, and two curves or an ``effect_shape``.
    spending : {"obrien-fleming", "pocock"} or callable, default="obrien-fleming"
        How alpha is spent. A callable is ``HwangShihDeCani(gamma)``, ``KimDeMets(rho)``, or a
        function of ``(t, total)``. A two-sided test spends half of alpha on each side.
    spending_times : sequence of float, default=None
        The t of each look, ending in 1. It overrides ``spend_by``.
    spend_by : {"information", "follow-up"}, default="information"
        The t of a look in the running trial. ``"follow-up"`` is the follow-up fraction f: the
        information fraction that the design gives the trial's real entry times and cut-off. It
        reads no outcome, and keeps the power best when the trial leaves its plan.
        ``"information"`` is the observed over the planned final information, but at most
        (1 + f)/2. The planned boundaries are the same under both.
    futility : as ``spending``, or list of float, default=None
        A spending function spends 1 − ``target_power`` under the effect. A list gives the z below
        which each look advises stopping, with None for a look that has no such boundary; the last
        look's entry may be left out. Such a z is positive towards efficacy and 0 at any margin,
        and an extra look has none. Futility boundaries are not binding: the type I error ignores
        them, and the power obeys them.
    efficacy_at, futility_at : sequence of int, default=None
        The looks, counted from 1, that have that boundary; None means all. Harm follows
        ``efficacy_at``, and the last look always tests. What a look does not spend is carried on.

    Attributes
    ----------
    planner_ : RMSTPowerPlanner or pipeline
        The fitted clone of ``planner``.

    References
    ----------
    Lan and DeMets (1983). Biometrika 70, 659-663. This is the source of alpha spending.

    O'Brien and Fleming (1979). Biometrics 35, 549-556.

    Pocock (1977). Biometrika 64, 191-199.

    Jennison and Turnbull (2000). Group Sequential Methods with Applications to Clinical Trials.
    Chapman & Hall/CRC.

    The formula for the correlation between looks is this package's own.

    Examples
    --------
    >>> from rmst_aug import RMSTPowerPlanner
    >>> from rmst_aug.curves import FollowUp, PiecewiseExponential, ProportionalHazards
    >>> from rmst_aug.sequential import SequentialPlanner
    >>> shape = ProportionalHazards(hazard_ratio=0.7)
    >>> planner = RMSTPowerPlanner(18, censoring=FollowUp(36, 18), effect_shape=shape)
    >>> design = SequentialPlanner(planner, information=[0.5, 0.75, 1])
    >>> design = design.fit_curves(PiecewiseExponential.from_median(12))
    >>> design.boundaries(540)["efficacy_z"].round(2).tolist()
    [2.96, 2.36, 2.01]
    """

    def __init__(
        self,
        planner: Any,
        *,
        information: Any = None,
        cutoffs: Any = None,
        taus: Any = None,
        spending: Any = "obrien-fleming",
        spending_times: Any = None,
        futility: Any = None,
        spend_by: str = "information",
        efficacy_at: Any = None,
        futility_at: Any = None,
    ) -> None:
        self.planner = planner
        self.information = information
        self.cutoffs = cutoffs
        self.taus = taus
        self.spending = spending
        self.spending_times = spending_times
        self.futility = futility
        self.spend_by = spend_by
        self.efficacy_at = efficacy_at
        self.futility_at = futility_at

    def boundaries(self, n: float | None = None) -> pd.DataFrame:
        """Return the looks and boundaries of a trial of ``n``; by default, of ``sample_size()``.

        Returns
        -------
        table : DataFrame
            A row for each look: its ``cutoff`` and ``tau``; the subjects ``enrolled`` and
            their ``events`` by tau; the ``information``, 1/SE²; the ``alpha_spent`` so far;
            ``efficacy_z`` and ``futility_z``, for a statistic that is positive towards
            efficacy, which are 20 and NaN where there is none; ``efficacy_effect``, the difference
            at the boundary; the probability to ``reject`` there under the effect; and that to
            ``stop`` there for any reason, under the effect and under the null (``stop_null``).
        """
        design = result_of(self)
        size = design.model.size() if n is None else check_number("n", n, 2, closed=True)
        warn_about_size(design, round(size))
        return BoundaryTable(LookSchedule.of(design, size).table())

    def summary(self, n: int | None = None, *, step: int = 1) -> pd.Series:
        """Return the figures for the protocol of a trial of ``n``, or of ``sample_size(step)``.

        Returns
        -------
        summary : Series
            ``n_total``, ``n_control``, ``n_treated``, ``power`` and the longest ``duration``;
            and ``expected_n`` and ``expected_duration``, under the effect and with ``_null``.
        """
        n = self._size(n, step)
        looks, (control, treated) = LookSchedule.of(self._result, n).table(), self.arm_sizes(n)
        figures: dict[str, Any] = {"n_total": n, "n_control": control, "n_treated": treated}
        figures |= {"power": min(looks["reject"].sum(), 1.0), "duration": looks["cutoff"].iloc[-1]}
        for suffix in ("", "_null"):
            figures[f"expected_n{suffix}"] = float(looks[f"stop{suffix}"] @ looks["enrolled"])
            figures[f"expected_duration{suffix}"] = float(looks[f"stop{suffix}"] @ looks["cutoff"])
        return pd.Series(figures, dtype=object)

    def __rmst_report__(self, context: ReportOptions) -> str:
        return sequential_plan_report(self, result_of(self), context)

    def _extended(self, design: FittedDesign) -> FittedDesign:
        """Return the wrapped planner's ``design`` with the looks, or raise if one is impossible."""
        rules = StoppingRules.of(self, design.settings, int(design.model.directions[0]))
        extended = design.stated(replace(design.settings, rules=rules))
        model = extended.model
        if design.settings.at_rate:
            model = model.at(design.model.size())
        # Computing these now makes an impossible look raise its error in fit, and not later.
        _ = model.cutoffs, model.covariance
        _check_futility_z(model)
        return extended


def _check_futility_z(model: DesignModel) -> None:
    """Raise if a futility boundary that was given as a z value is not below the efficacy one."""
    rules = model.rules
    for look in range(len(rules.futility_z)):
        futility, efficacy = rules.stated_futility(look), model.efficacy[0, look]
        if futility >= efficacy:
            raise ValueError(
                f"At look {look + 1} the futility boundary is z = {futility:g}, which is not below "
                f"the efficacy boundary of {efficacy:.3f}, so no trial could go on. Lower it."
            )
