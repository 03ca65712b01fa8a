"""The answer first: how far the peak fell, and what that cost each home."""

from gridflock.report.page import Tile
from gridflock.report.run_data import CENT, RunData
from gridflock.report.wording import count, dates, money, percent, quantity

_NOTICEABLE_KW = 0.05


def title(run: RunData) -> str:
    return f"{count(run.summary['homes'], 'home')}, {dates(run.days)}"


def about(run: RunData) -> str:
    summary = run.summary
    aim = f"a {summary['strategy']} market bid" if run.market else "flattening the feeder"
    stage = f"{summary['control_minutes']}-minute control" if run.happened else "plan only"
    facts = summary["scenario"], aim, f"{summary['plan_minutes']}-minute plan", stage
    return " · ".join([*facts, *(["with faults"] if "faults" in summary else [])])


def lead(run: RunData) -> str:
    sentences = [_market(run), _peak(run)] if run.market else [_peak(run)]
    return " ".join(filter(None, [*sentences, _other_direction(run), _outcome(run)]))


def tiles(run: RunData) -> list[Tile]:
    summary, costs = run.summary, run.costs
    found = []
    if run.market:
        alone, together = _figures(run, "market_cost")
        found.append(Tile("Planned market cost", money(together), f"{money(alone)} alone"))
    for direction in [run.direction] if run.market else ["import", "export"]:
        alone_kw, together_kw = (quantity(kw, "kW") for kw in _peaks_kw(run, direction))
        found.append(Tile(f"Planned peak {direction}", together_kw, f"{alone_kw} alone"))
    extra = costs["extra_cost"]
    most = f"{money(extra.max(), '+')} at most"
    found.append(Tile("Cost per home, daily", money(extra.mean(), "+"), most))
    if run.happened:
        off = summary["deviation"][summary["realtime"]]
        share = "" if off["share"] is None else f"{percent(off['share'])} of its energy"
        found.append(Tile("Off the commitment", quantity(off["kwh"], "kWh"), share))
    return found


def _peak(run: RunData) -> str:
    alone_kw, together_kw = _peaks_kw(run, run.direction)
    before, after = quantity(alone_kw, "kW"), quantity(together_kw, "kW")
    peak = f"the feeder's peak {run.direction}"
    if abs(together_kw - alone_kw) < _NOTICEABLE_KW:
        change = f"left {peak} at {after}, as with each home alone"
    else:
        verb = "cut" if together_kw < alone_kw else "raised"
        share = f" by {percent(abs(together_kw / alone_kw - 1))}," if alone_kw > 0.1 else ""
        change = f"{verb} {peak}{share} from {before} with each home alone to {after}"
    extra = run.costs["extra_cost"].mean()
    if run.market:
        bill = f"{money(abs(extra))} a day {'less' if extra < 0 else 'more'}"
        retail = f" At its own tariff, the average home pays {bill}." if abs(extra) >= CENT else ""
        return f"It {change}.{retail}"
    if abs(extra) < CENT:
        price = "at no extra cost to the average home"
    elif extra > 0:
        price = f"at a cost of {money(extra)} per home per day"
    else:
        price = f"and saved {money(-extra)} per home per day"
    return f"Working together {change}, {price}."


def _market(run: RunData) -> str:
    alone, together = _figures(run, "market_cost")
    if abs(together - alone) < CENT:
        return f"Bidding together left the planned market cost at {money(together)}."
    verb = "cut" if together < alone else "raised"
    each = abs(together - alone) / run.summary["homes"] / len(run.days)
    return (
        f"Bidding together {verb} the planned market cost from {money(alone)} to "
        f"{money(together)}, which is {money(each)} per home per day."
    )


def _other_direction(run: RunData) -> str:
    """A lower peak one way is no good news if the other way has become the higher."""
    other = "export" if run.direction == "import" else "import"
    alone_kw, together_kw = _peaks_kw(run, other)
    if together_kw < _peaks_kw(run, run.direction)[1] + _NOTICEABLE_KW:
        return ""
    before, after = quantity(alone_kw, "kW"), quantity(together_kw, "kW")
    return f"Peak {other} is higher than that: {after}, against {before} with each home alone."


def _outcome(run: RunData) -> str:
    if not run.happened:
        return "That is the plan; it was not run in real time."
    key, cases = f"peak_{run.direction}_kw", run.summary["cases"]
    actual = quantity(cases["actual"][key], "kW")
    if actual == quantity(cases["coordinated"][key], "kW"):
        return ""
    return f"As it happened, {run.direction} peaked at {actual}."


def _peaks_kw(run: RunData, direction: str) -> tuple[float, float]:
    return _figures(run, f"peak_{direction}_kw")


def _figures(run: RunData, key: str) -> tuple[float, float]:
    cases = run.summary["cases"]
    return cases["alone"][key], cases["coordinated"][key]
