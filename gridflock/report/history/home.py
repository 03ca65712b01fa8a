"""The page of one home's history."""

import numpy as np

from gridflock.report.history.parts import HistoryPage, HistorySection, chart, figure, rows
from gridflock.results.history_files import PartyHistory, total

_DAY_COLUMNS = {
    "date": ("Date", ""),
    "saving": ("Saving", ",.2f"),
    "bill": ("Bill", ",.2f"),
    "import_kwh": ("Import, kWh", ",.1f"),
    "export_kwh": ("Export, kWh", ",.1f"),
    "load_kwh": ("Load, kWh", ",.1f"),
    "pv_kwh": ("PV, kWh", ",.1f"),
    "controlled_hours": ("Hours in control", ".1f"),
}


def home_page(history: PartyHistory) -> HistoryPage:
    days = history.tables["days"]
    dates = list(days["date"])
    in_month = np.array([date[:7] == dates[-1][:7] for date in dates])
    saving, bill, controlled, measured = (
        total(history.column("days", name)[in_month])
        for name in ("saving", "bill", "controlled_hours", "measured_hours")
    )
    tiles = [
        ("Saving today", figure(history.column("days", "saving")[-1]), dates[-1]),
        ("Saving this month", figure(saving), "against self-use"),
        ("Bill this month", figure(bill), f"in {figure(measured, ',.1f')} measured hours"),
        ("In control", figure(controlled / measured if measured else np.nan, ".0%"), "of them"),
    ]
    debts = history.column("steps", "debt")
    if (debts := debts[np.isfinite(debts)]).size:
        tiles.append(("Ledger debt", figure(debts[-1]), "below 0, it is within its cap"))
    newest_first = {name: column[::-1] for name, column in days.items()}
    sections = [
        _last_day(history),
        _whole(history),
        HistorySection(
            "Day by day",
            "Money is in the tariff's currency. The bill, import and export cover only the time "
            "that the agent ran. Load and PV may include history from before that.",
            table=rows(newest_first, _DAY_COLUMNS),
        ),
    ]
    title = "Your home" if history.name == "home" else f"The home {history.name}"
    return HistoryPage(title, _lead(saving, controlled), tiles, sections)


def _lead(saving: float, controlled_hours: float) -> str:
    if not controlled_hours > 0:
        return "The agent has only watched this month, so there is no saving yet."
    if saving <= -0.005:
        return (
            f"This month has cost {-saving:,.2f} more than the battery's own self-use would have."
        )
    return f"This month the agent has saved {saving:z,.2f} against the battery's own self-use."


def _last_day(history: PartyHistory) -> HistorySection:
    steps = {name: history.column("steps", name) for name in list(history.tables["steps"])[1:]}
    last_day = max(history.grid.steps - 86400 // history.grid.step_seconds, 0)
    # The history from before the agent's start has no grid power.
    first = last_day + int(np.argmax(steps["minutes"][last_day:] > 0))
    grid_kw = {"Measured": "grid_kw", "In self-use": "self_use_kw", "Planned": "planned_kw"}
    lines = {
        "Grid power, kW; import is positive": {label: steps[n] for label, n in grid_kw.items()},
        "State of charge, %": {"Battery": 100 * steps["soc"]},
        "Load and PV, kW": {"Load": steps["load_kw"], "PV": steps["pv_kw"]},
        "Prices per kWh": {"Buy": steps["buy"], "Sell": steps["sell"]},
    }
    return HistorySection(
        "The last 24 hours",
        "Self-use is a model of the same home on the same load and PV, with a battery that only "
        "stores the surplus and covers the load.",
        [chart(history, caption, each, first) for caption, each in lines.items()],
    )


def _whole(history: PartyHistory) -> HistorySection:
    saving, debt = (history.column("steps", name) for name in ("saving", "debt"))
    money = {"Saving so far": np.nancumsum(saving) + 0 * saving, "Ledger debt": debt}
    powers = {"Load": history.column("steps", "load_kw"), "PV": history.column("steps", "pv_kw")}
    return HistorySection(
        "All that is stored",
        "The saving counts stored energy at the day's lowest buy price. So it falls a little while "
        "the battery charges from the grid, and rises when that energy is used.",
        [
            chart(history, "Money", money, int(np.argmax(np.isfinite(saving)))),
            chart(history, "Load and PV, kW, which the forecasts learn from", powers),
        ],
    )
