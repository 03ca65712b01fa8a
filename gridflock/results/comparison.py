"""Compares a summary's cases, in the same words for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

from gridflock.results import voltage

HALF_CENT = 0.005
"""A smaller amount of money is shown as zero."""
NOTICEABLE_KW = 0.05
MARKET_NOTE = (
    "Self-use and own control bid with hindsight, so they pay no imbalance. "
    "A home's bill is at its own tariff, with no share of the market cost."
)
LIMITS_NOTE = (
    "The objective is to keep the limits. Within them each home lowers its own bill, and nothing "
    "flattens the feeder's power."
)
_NOTICEABLE_FLATNESS_SHARE = 0.001
_NAMES = {
    "peak_import_kw": "peak import",
    "peak_export_kw": "peak export",
    "flatness": "flatness",
    "market_cost": "market cost",
}

Summary = Mapping[str, Any]


def case_figures(summary: Summary, case: str) -> dict[str, float]:
    """A case's figures, with stored energy priced into its costs.

    Earlier releases wrote no stored values, so their costs stay as they are. `summary` may be
    `faults.without`, which has no stored values at market prices and so gives no market cost.
    """
    figures = dict(summary["cases"][case])
    figures["cost"] -= figures.pop("stored_value", 0.0)
    if market := summary.get("market"):
        figures["market_cost"] -= market.get("stored_value", {}).get(case, 0.0)
    else:
        del figures["market_cost"]
    return figures


def optimum_figures(optimum: Mapping[str, float]) -> dict[str, float]:
    """The central optimum's figures, as `case_figures` gives those of a case."""
    figures = {
        "flatness": optimum["flatness"],
        "cost": optimum["cost"] - optimum.get("stored_value", 0.0),
    }
    if "expected_cost" in optimum:
        figures["market_cost"] = optimum["expected_cost"] - optimum.get("market_stored_value", 0.0)
    return figures


def change_from_self_use(summary: Summary, key: str) -> float:
    """By how much a figure of `actual` is above that of `self_use`; 0 if too little to show."""
    before, after = (case_figures(summary, case)[key] for case in ("self_use", "actual"))
    noticeable = {
        "flatness": max(_NOTICEABLE_FLATNESS_SHARE * before, NOTICEABLE_KW),
        "market_cost": HALF_CENT,
    }.get(key, NOTICEABLE_KW)
    return after - before if abs(after - before) >= noticeable else 0.0


def verdict(summary: Summary) -> str:
    """One sentence that names everything on which coordination did worse than self-use."""
    keys = [key for key in _NAMES if key != "market_cost" or "market" in summary]
    worse = [_NAMES[key] for key in keys if change_from_self_use(summary, key) > 0]
    if voltage.is_worse_than_self_use(summary):
        worse.insert(0, "the voltage")
    homes, paying_more = summary["homes"], summary["bills"]["over_self_use"]["homes_paying_more"]
    if paying_more == homes:
        worse.append("the home's bill" if homes == 1 else "every home's bill")
    elif paying_more:
        worse.append(f"the bill{'s' * (paying_more > 1)} of {paying_more:,} of the {homes:,} homes")
    if not worse:
        return "Coordination did no worse than self-use on the peaks, on flatness or on any bill."
    listed = " and ".join(filter(None, [", ".join(worse[:-1]), worse[-1]]))
    return f"Coordination did worse than self-use on {listed}."


def shadow_text(summary: Summary) -> str:
    """Sentences on the worst bill over a home's shadow, and on what the homes allowed."""
    shadow, days = summary["bills"]["over_shadow"], summary["days"]
    baseline = "the cheaper of self-use and its own control"
    if shadow["worst"] / days < HALF_CENT:
        return f"No home paid more than {baseline}."
    allowed = shadow["allowed"]
    cap = "It set no cap" if allowed is None else f"It allowed {allowed / days:,.2f}"
    text = (
        f"Against {baseline}, the worst home ({shadow['worst_home']}) paid "
        f"{shadow['worst'] / days:,.2f} a day more. {cap}."
    )
    if over := shadow["homes_over_allowed"]:
        who = "1 home paid more than it" if over == 1 else f"{over:,} homes paid more than they"
        text += f" {who} allowed, by up to {shadow['most_over_allowed']:,.2f} over the whole run."
        if not summary.get("replan_minutes"):
            text += " Without replan_minutes, a cap bounds only the plan."
    return text


def gains_kept(summary: Summary) -> list[tuple[str, float]]:
    """Each share of a gain that the run kept under faults, by its key, in the order to show."""
    keys = ["gain_kept", "gain_over_self_use_kept"]
    # Once plans are revised all day, the gain of a plan says little.
    ordered = reversed(keys) if summary.get("replan_minutes") else keys
    faults = summary["faults"]
    return [(key, faults[key]) for key in ordered if faults.get(key) is not None]
