"""Numbers from R packages and from Hattori and Uno's paper. None was computed by this package.

"A separate program" is ``tests/plain.py``, which writes out the formulas and imports nothing from
the package. It is the source where we have no value from other software.

``qualify`` and the tests both read them here. ``_computations`` has a function for each case, under
the same name, and its docstring gives the setting. A tolerance is absolute. It is the rounding of
the source's print, unless the source integrates numerically.
"""

from typing import NamedTuple


class Case(NamedTuple):
    """One computation whose results are known from an outside ``source``."""

    area: str  # "analysis", "design" or "monitoring"
    title: str
    source: str
    values: dict[str, tuple[float, float]]  # each quantity's expected value and tolerance


def _within(tolerance: float, values: dict[str, float]) -> dict[str, tuple[float, float]]:
    """Return each quantity's expected value, paired with the same absolute tolerance."""
    return {quantity: (value, tolerance) for quantity, value in values.items()}


def _by_look(quantity: str, *values: float) -> dict[str, float]:
    """Return the values under the names "<quantity> at look 1", and so on."""
    return {f"{quantity} at look {look}": value for look, value in enumerate(values, start=1)}


def _two_arms(*values: float) -> dict[str, float]:
    """Name the values: each arm's RMST and SE, then each contrast with its limits and p-value."""
    quantities = [f"{arm} {figure}" for arm in ("control", "treated") for figure in ("RMST", "SE")]
    for contrast in ("difference", "ratio", "ratio of time lost"):
        quantities += [contrast, *(f"{contrast}, {end}" for end in ("lower", "upper", "p-value"))]
    return dict(zip(quantities, values, strict=True))


def _regression(estimates: list[float], standard_errors: list[float]) -> dict[str, float]:
    """Name the coefficients of the colon regression, and then their standard errors."""
    terms = ["intercept", "treatment", "age", "nodes"]
    quantities = [*terms, *(f"SE of {term}" for term in terms)]
    return dict(zip(quantities, [*estimates, *standard_errors], strict=True))


# fmt: off
CASES = {
    "colon_analysis": Case(
        "analysis", "Colon trial, unadjusted", "survRM2",
        _within(5.1e-9, _two_arms(
            1326.52150738, 35.40729091, 1455.57831987, 33.63683497,
            129.05681249, 33.33684043, 224.77678455, 0.00822795,
            1.09728965, 1.02392752, 1.17590801, 0.00854574,
            0.74109853, 0.59098710, 0.92933845, 0.00947163,
        )),
    ),
    "colon_analysis_with_ties": Case(
        "analysis", "Colon trial, times in half-years", "survRM2",
        _within(5.1e-9, _two_arms(
            7.49659864, 0.18163063, 8.14508156, 0.17286403,
            0.64848292, 0.15703721, 1.13992864, 0.00970256,
            1.08650362, 1.02003390, 1.15730479, 0.01000063,
            0.74095927, 0.58784537, 0.93395418, 0.01113292,
        )),
    ),
    "colon_augmented_analysis": Case(
        "analysis", "Colon trial, adjusted for covariates", "A separate program",
        _within(5.1e-9, {"difference": 124.51720122, "SE": 46.32293395}),
    ),
    "colon_corrected_analysis": Case(
        "analysis", "Colon trial, with the small-sample correction", "A separate program",
        _within(5.1e-9, {"difference": 124.27657314, "SE": 46.85511756, "p-value": 0.00824451}),
    ),
    "colon_weighted_regression": Case(
        "analysis", "Colon trial, weighted regression", "survRM2",
        _within(1e-6, _regression(
            [1652.749976, 118.129699, -2.803494, -42.441537],
            [130.947680, 47.464673, 2.022020, 8.660417],
        )),
    ),
    "colon_pseudo_values": Case(
        "analysis", "Colon trial, pseudo-values", "survival",
        _within(1e-6, {"subject 1": 1518.638119, "subject 2": 1825.142219, "subject 3": 293}),
    ),
    "colon_pseudo_value_regression": Case(
        "analysis", "Colon trial, regression on pseudo-values", "survival",
        _within(1e-6, _regression(
            [1661.703135, 116.639676, -2.912612, -43.159059],
            [130.464387, 47.391404, 2.014303, 8.654404],
        )),
    ),
    "colon_design": Case(
        "design", "Design from the colon data", "Hattori and Uno, Table 3",
        _within(5.1e-4, {
            "unadjusted power of 360": 0.676, "unadjusted power of 490": 0.805,
            "augmented power of 360": 0.776, "augmented power of 490": 0.887,
        })
        | _within(0, {"unadjusted size": 490, "augmented size": 390}),
    ),
    "colon_selection": Case(
        "design", "Selection from the colon data", "Hattori and Uno, Table 4",
        _within(0.51, {"e2 at step 3": 1136876, "e2 at step 4": 1159761, "e2 at step 8": 1166509}),
    ),
    "exponential_design": Case(
        "design", "Exponential arms", "RMSTdesign",
        {"power": (0.71776, 1e-4), "probability of an estimate": (1, 1e-5), "size": (612, 0)},
    ),
    "delayed_effect_design": Case(
        "design", "A delayed effect", "RMSTdesign",
        {"power": (0.56311, 1e-4), "probability of an estimate": (0.99997, 1e-5), "size": (938, 0)},
    ),
    "short_follow_up_design": Case(
        "design", "Short follow-up", "RMSTdesign",
        {"power": (0.40097, 1e-4), "probability of an estimate": (0.25248, 1e-5)},
    ),
    "three_look_design": Case(
        "design", "Three looks", "lrstat",
        _within(0.01, _by_look("date", 23.323827, 32.002980))
        | _within(2e-4, _by_look("efficacy z", 2.962588, 2.359018, 2.014084))
        | _within(2e-4, _by_look("probability of rejecting", 0.178613, 0.381476, 0.255874))
        | _within(4e-5, _by_look("information", 1.637516, 2.456274, 3.275032)),
    ),
    "design_with_futility": Case(
        "design", "Three looks with futility, at 2:1", "lrstat",
        _within(0.01, _by_look("date", 28.258481, 34.980018))
        | _within(2e-4, _by_look("efficacy z", 2.598973, 2.359748, 2.020741))
        | _within(2e-4, _by_look("futility z", 0.804672, 1.356285))
        | {"size": (676, 0)},
    ),
    "obrien_fleming_looks": Case(
        "monitoring", "A trial's looks, O'Brien-Fleming spending", "rpact",
        _within(1e-4, _by_look("efficacy z", 3.710303, 2.511427, 1.993047)),
    ),
    "pocock_looks": Case(
        "monitoring", "A trial's looks, Pocock spending", "rpact",
        _within(1e-4, _by_look("efficacy z", 2.279428, 2.294911, 2.295940)),
    ),
    "hwang_shih_decani_looks": Case(
        "monitoring", "A trial's looks, Hwang-Shih-DeCani spending", "rpact",
        _within(1e-4, _by_look("efficacy z", 3.010739, 2.546531, 1.999226)),
    ),
    "kim_demets_boundaries": Case(
        "monitoring", "Planned boundaries, Kim-DeMets spending", "rpact",
        _within(2e-4, _by_look("efficacy z", 2.365618, 2.259764, 2.105488)),
    ),
}
# fmt: on


def expected(case: str) -> list[float]:
    """Return the expected values of a case, in their order."""
    return [value for value, _ in CASES[case].values.values()]
