"""The market section: the bid, its prices, and what it cost."""

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries, lines
from gridflock.report.page import PageTable, Section
from gridflock.report.run_data import RunData
from gridflock.report.wording import ACTUAL, COMMITTED, excerpt_note, money

_PARTS = {
    "energy": "Energy bought, less sold",
    "imbalance": "Imbalance",
    "protection": "Protection against prices",
    "wear": "Battery wear",
}


def section(run: RunData) -> Section:
    plots, note = [_bid_chart(run), _prices_chart(run)], excerpt_note(run, "bid.csv")
    if "stored_value" in run.summary["market"]:
        note += " These are the amounts paid. The tables of cases also price in stored energy."
    return Section("Market", _text(run), plots, [_settlement_table(run)], note.strip())


def _text(run: RunData) -> list[str]:
    summary = run.summary
    market, draws = summary["market"], summary["market"]["monte_carlo"]
    cost = f"The bid was expected to cost {money(summary['expected_cost'])}"
    if "actual" in market:
        cost += f", and cost {money(sum(market['actual'].values()))}"
    cost += (
        f". Over {draws['draws']:,} outcomes drawn from the forecasts it costs "
        f"{money(draws['mean'])}, with a standard deviation of {money(draws['spread'])}."
    )
    if (value := (summary.get("optimum") or {}).get("value_of_stochastic_solution")) is not None:
        cost += f" Planning on nine scenarios saves {money(value)} over bidding for the median."
    return [
        cost,
        "The community buys its energy a day ahead. What it then uses more or less is imbalance, "
        "and is settled at a worse price. A cost below zero is an income.",
    ]


def _bid_chart(run: RunData) -> Chart:
    bid, times = run.bid, run.bid.index
    series = [ChartSeries("Bid", times, bid["bid_kw"], COMMITTED, width=5)]
    low_kw, high_kw = bid["scenario_low_kw"], bid["scenario_high_kw"]
    if (high_kw > low_kw).any():
        series.insert(
            0, ChartSeries("Range of the scenarios", times, high_kw, charts.GREY, low=low_kw)
        )
    if run.has_actual:
        series.append(ChartSeries("Actual", times, bid["actual_kw"], ACTUAL, width=1.5))
    y_title = "Bought above zero, sold below (kW)"
    return lines("The bid", series, run.time_title, y_title, steps=True, wide=True)


def _prices_chart(run: RunData) -> Chart:
    bid, times = run.bid, run.bid.index
    shortfall, surplus = bid["shortfall_price"], bid["surplus_price"]
    series = [
        ChartSeries("Surplus to shortfall price", times, shortfall, charts.GREY, low=surplus),
        ChartSeries("Price", times, bid["price"], charts.GREEN, width=2.5),
    ]
    if (bid["forecast_price"] != bid["price"]).any():
        series.append(ChartSeries("Forecast", times, bid["forecast_price"], charts.INK, "dot"))
    return lines("The prices", series, run.time_title, "Price (per kWh)", steps=True, wide=True)


def _settlement_table(run: RunData) -> PageTable:
    market = run.summary["market"]
    stages = {name.title(): market[name] for name in ("planned", "actual") if name in market}
    rows = [
        [label, *(costs.get(part) for costs in stages.values())] for part, label in _PARTS.items()
    ]
    rows.append(["Market cost", *(sum(costs.values()) for costs in stages.values())])
    return PageTable(["", *stages], rows, ["", ",.2f", ",.2f"], highlight=len(_PARTS))
