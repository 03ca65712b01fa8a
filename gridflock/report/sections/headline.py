"""The top of the report: how far the peak fell, and what that cost each home."""

from gridflock.report.page import Tile
from gridflock.report.run_data import HALF_CENT, RunData
from gridflock.report.wording import count, date_span, money, percent, quantity

_NOTICEABLE_KW = 0.05


def title(run: RunData) -> str:
    return f"{count(run.summary['homes'], 'home')}, {date_span(run.days)}"


def about(run: RunData) -> str:
    summary = run.summary
    aim = f"a {summary['strategy']} market bid" if run.has_market else "flattening the feeder"
    stage = f"{summary['control_minutes']}-minute control" if run.has_actual else "plan only"
    facts = summary["scenario"], aim, f"{summary['plan_minutes']}-minute plan", stage
    return " · ".join([*facts, *(["with faults"] if "faults" in summary else [])])


def lead(run: RunData) -> str:
    sentences = [_market_text(run), _peak_text(run)] if run.has_market else [_peak_text(run)]
    return " ".join(filter(None, [*sentences, _other_direction_text(run), _actual_text(run)]))


def tiles(run: RunData) -> list[Tile]:
    summary, costs = run.summary, run.costs
    result = []
    if run.has_market:
        alone, together = _alone_and_coordinated(run, "market_cost")
        result.append(Tile("Planned market cost", money(together), f"{money(alone)} alone"))
    for direction in [run.peak_direction] if run.has_market else ["import", "export"]:
        alone_kw, together_kw = (quantity(kw, "kW") for kw in _peaks_kw(run, direction))
        result.append(Tile(f"Planned peak {direction}", together_kw, f"{alone_kw} alone"))
    extra = costs["extra_cost"]
    max_text = f"{money(extra.max(), '+')} at most"
    result.append(Tile("Cost per home, daily", money(extra.mean(), "+"), max_text))
    if run.has_actual:
        off = summary["deviation"][summary["realtime"]]
        share = "" if off["share"] is None else f"{percent(off['share'])} of its energy"
        result.append(Tile("Off the commitment", quantity(off["kwh"], "kWh"), share))
    return result


def _peak_text(run: RunData) -> str:
    alone_kw, together_kw = _peaks_kw(run, run.peak_direction)
    before, after = quantity(alone_kw, "kW"), quantity(together_kw, "kW")
    peak = f"the feeder's peak {run.peak_direction}"
    if abs(together_kw - alone_kw) < _NOTICEABLE_KW:
        change = f"left {peak} at {after}, as with each home alone"
    else:
        verb = "cut" if together_kw < alone_kw else "raised"
        share = f" by {percent(abs(together_kw / alone_kw - 1))}," if alone_kw > 0.1 else ""
        change = f"{verb} {peak}{share} from {before} with each home alone to {after}"
    extra = run.costs["extra_cost"].mean()
    if run.has_market:
        bill = f"{money(abs(extra))} a day {'less' if extra < 0 else 'more'}"
        retail = (
            f" At its own tariff, the average home pays {bill}." if abs(extra) >= HALF_CENT else ""
        )
        return f"It {change}.{retail}"
    if abs(extra) < HALF_CENT:
        price = "at no extra cost to the average home"
    elif extra > 0:
        price = f"at a cost of {money(extra)} per home per day"
    else:
        price = f"and saved {money(-extra)} per home per day"
    return f"Working together {change}, {price}."


def _market_text(run: RunData) -> str:
    alone, together = _alone_and_coordinated(run, "market_cost")
    if abs(together - alone) < HALF_CENT:
        return f"Bidding together left the planned market cost at {money(together)}."
    verb = "cut" if together < alone else "raised"
    each = abs(together - alone) / run.summary["homes"] / len(run.days)
    return (
        f"Bidding together {verb} the planned market cost from {money(alone)} to "
        f"{money(together)}, which is {money(each)} per home per day."
    )


def _other_direction_text(run: RunData) -> str:
    """A sentence on the peak in the other direction, if that is now the higher of the two."""
    other = "export" if run.peak_direction == "import" else "import"
    alone_kw, together_kw = _peaks_kw(run, other)
    if together_kw < _peaks_kw(run, run.peak_direction)[1] + _NOTICEABLE_KW:
        return ""
    before, after = quantity(alone_kw, "kW"), quantity(together_kw, "kW")
    return f"Peak {other} is higher than that: {after}, against {before} with each home alone."


def _actual_text(run: RunData) -> str:
    if not run.has_actual:
        return "That is the plan; it was not run in real time."
    key, cases = f"peak_{run.peak_direction}_kw", run.summary["cases"]
    actual = quantity(cases["actual"][key], "kW")
    if actual == quantity(cases["coordinated"][key], "kW"):
        return ""
    return f"As it happened, {run.peak_direction} peaked at {actual}."


def _peaks_kw(run: RunData, direction: str) -> tuple[float, float]:
    return _alone_and_coordinated(run, f"peak_{direction}_kw")


def _alone_and_coordinated(run: RunData, key: str) -> tuple[float, float]:
    cases = run.summary["cases"]
    return cases["alone"][key], cases["coordinated"][key]
