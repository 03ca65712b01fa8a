"""The bills section: what each home really paid, against self-use and against what it allowed."""

import numpy as np

from gridflock.report import charts
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import RunData, home_ids
from gridflock.report.sections.homes import extra_cost_chart, sample_note
from gridflock.report.wording import CASES, COORDINATED, money
from gridflock.results.comparison import HALF_CENT, shadow_text

_COLUMNS = {
    "self_use_cost": (CASES["self_use"], ",.2f"),
    "alone_actual_cost": (CASES["alone_actual"], ",.2f"),
    "actual_cost": (CASES["actual"], ",.2f"),
    "over_self_use": ("Over self-use", "+,.2f"),
    "over_shadow": ("Over its shadow", "+,.2f"),
    "allowed_cost": ("Allowed over its shadow", ",.2f"),
}
_MAX_UNFOLDED = 12


def section(run: RunData) -> Section:
    if not run.costs[["self_use_cost", "alone_actual_cost", "actual_cost"]].to_numpy().any():
        return Section("Bills", "Every bill is zero: no tariff or wear puts a price on it.")
    shown = run.shown_costs.sort_values("over_self_use", kind="stable")
    highest_first = shown.iloc[::-1]
    rows = zip(home_ids(highest_first), highest_first[list(_COLUMNS)].to_numpy(), strict=True)
    table = PageTable(
        ["Home", *(heading for heading, _ in _COLUMNS.values())],
        [[home, *row] for home, row in rows],
        ["", *(spec for _, spec in _COLUMNS.values())],
        caption="Each home's bill per day",
        folded=len(shown) > _MAX_UNFOLDED,
    )
    own_control = shown["alone_actual_cost"] - shown["self_use_cost"]
    chart = extra_cost_chart(
        run,
        "What each home paid more than in self-use",
        (CASES["actual"], shown["over_self_use"], COORDINATED),
        (
            "The most that it allowed",
            np.minimum(own_control, 0) + shown["allowed_cost"],
            charts.RED,
        ),
        ("Its own control", own_control, charts.INK),
    )
    note = (
        "Bills include battery wear, and price in the change of stored energy, so that emptying a "
        "battery is no saving. A home's shadow is the cheaper of self-use and its own control over "
        f"the whole run. {sample_note(run, 'costs.csv')}"
    )
    return Section("Bills", [_text(run), shadow_text(run.summary)], [chart], [table], note)


def _text(run: RunData) -> str:
    over = run.costs["over_self_use"]
    if over.abs().max() < HALF_CENT:
        return "Every home paid the same as in self-use."
    text = f"Against self-use, a home's day cost {money(over.mean(), '+')}"
    if len(over) > 1:
        text += f" on average, and from {money(over.min(), '+')} to {money(over.max(), '+')}"
    return f"{text}."
