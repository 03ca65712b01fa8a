"""Compares a summary's voltages, in the same words for the terminal and for the report."""

from collections.abc import Mapping
from typing import Any

NOTICEABLE_KWH = 0.05
SIDES = {"max": 1, "min": -1}
"""How the keys of each voltage limit begin, and the direction in which it is passed."""

Figures = Mapping[str, Any]


def compared_cases(summary: Figures) -> tuple[str, str]:
    """What happened and self-use, or else the plan and the homes' own plans."""
    return ("actual", "self_use") if "actual" in summary["cases"] else ("coordinated", "alone")


def home_steps_outside(figures: Figures) -> int:
    return int(figures["home_steps_above"] + figures["home_steps_below"])


def excess_volts(feeder: Figures, case: str, side: str) -> float | None:
    """How far a case is past a limit, negative if within it. None if no step converged."""
    volts = feeder["cases"][case][f"{side}_volts"]
    return None if volts is None else float(SIDES[side] * (volts - feeder[f"{side}_volts"]))


def worst_side(feeder: Figures, *cases: str) -> str:
    """The limit that any of the cases passes furthest, or comes nearest to."""
    excesses = [(excess_volts(feeder, case, side), side) for side in SIDES for case in cases]
    return max(((e, side) for e, side in excesses if e is not None), default=(0, "max"))[1]


def volts_text(feeder: Figures, case: str, side: str) -> str:
    """A case's extreme voltage to a tenth, or with the decimals that show it is past the limit."""
    volts, excess = feeder["cases"][case][f"{side}_volts"], excess_volts(feeder, case, side)
    if excess is None:
        return ""
    decimals = 3 if 0 < excess < 0.01 else 2 if 0 < excess < 0.1 else 1
    return f"{volts:,.{decimals}f}"


def outcome_text(summary: Figures) -> str:
    """Sentences on the worst voltage, the home-steps outside the limits and the ratings."""
    feeder, (own, baseline) = summary["feeder"], compared_cases(summary)
    after = feeder["cases"][own]
    opening, against = (
        ("As it happened", "in self-use")
        if own == "actual"
        else ("In the plan", "with each home alone")
    )
    if after["max_volts"] is None:
        return f"{opening}, the power flow converged in no step, so there are no voltages."
    passed = [
        side
        for side in SIDES
        if any((excess_volts(feeder, case, side) or 0) > 0 for case in (own, baseline))
    ]
    extremes = []
    for side in passed or [worst_side(feeder, own, baseline)]:
        text = f"the {'highest' if side == 'max' else 'lowest'} voltage was "
        text += f"{volts_text(feeder, own, side)}\N{NO-BREAK SPACE}V"
        if compared := volts_text(feeder, baseline, side):
            text += f", against {compared}\N{NO-BREAK SPACE}V {against}"
            if feeder["cases"][baseline]["steps_not_converged"]:
                text += " (in the steps whose power flow has a solution)"
        extremes.append(text)
    limits = f"{feeder['min_volts']:g} to {feeder['max_volts']:g}\N{NO-BREAK SPACE}V"
    outside, steps = after["homes_outside"], home_steps_outside(after)
    kept = f"Every home stayed within {limits}"
    if outside:
        homes = "1 home was" if outside == 1 else f"{outside:,} homes were"
        kept = f"{homes} outside {limits}, in {steps:,} home-step{'s' * (steps > 1)}"
    if failed := after["steps_not_converged"]:
        kept = (
            f"The power flow has no solution in {failed:,} step{'s' * (failed > 1)}, which is far "
            f"past any limit. In the other steps, {kept[0].lower()}{kept[1:]}"
        )
    sentences = [f"{opening}, {', and '.join(extremes)}.", f"{kept}."]
    if (after["max_loading"] or 0) > 1:
        sentences.append(
            f"The current in {after['max_loading_branch']}, reached {after['max_loading']:.1%} "
            "of its rating."
        )
    if not feeder["enforce"]:
        sentences.append("The feeder's limits were not enforced.")
    return " ".join(sentences)


def optimum_text(summary: Figures) -> str:
    """A sentence on the central optimum beside the plan, or nothing if there is none."""
    best = summary.get("optimum") or {}
    if "max_volts" not in best:
        return ""
    cases = summary["feeder"]["cases"]
    plan = cases.get("day_ahead", cases["coordinated"])
    return (
        f"The central optimum reaches {best['max_volts']:,.1f}\N{NO-BREAK SPACE}V and spills "
        f"{best['spilled_kwh']:,.1f} kWh. The day-ahead plan spills {plan['spilled_kwh']:,.1f} kWh."
    )


def is_worse_than_self_use(summary: Figures) -> bool:
    """Whether more home-steps were outside the limits, or more steps had no solution."""
    if "feeder" not in summary:
        return False
    after, before = (summary["feeder"]["cases"][case] for case in ("actual", "self_use"))
    ranks = [(each["steps_not_converged"], home_steps_outside(each)) for each in (after, before)]
    return ranks[0] > ranks[1]
