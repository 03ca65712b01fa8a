"""The top of the report: what happened against self-use, or else what the plan gains."""

from gridflock.report.page import Tile
from gridflock.report.rendering import number
from gridflock.report.run_data import RunData
from gridflock.report.sections import limits
from gridflock.report.wording import count, date_span, money, percent, quantity
from gridflock.results.comparison import (
    HALF_CENT,
    NOTICEABLE_KW,
    case_figures,
    change_from_self_use,
    verdict,
)


def title(run: RunData) -> str:
    return f"{count(run.summary['homes'], 'home')}, {date_span(run.days)}"


def about(run: RunData) -> str:
    summary = run.summary
    aim = f"a {summary['strategy']} market bid" if run.has_market else "flattening the feeder"
    aim = "keeping the limits" if run.has_only_limits else aim
    stage = f"{summary['control_minutes']}-minute control" if run.has_actual else "plan only"
    facts = summary["scenario"], aim, f"{summary['plan_minutes']}-minute plan", stage
    replans = [f"re-plans every {summary.get('replan_minutes')} minutes"] * run.is_replanned
    return " · ".join([*facts, *replans, *(["with faults"] if "faults" in summary else [])])


def lead(run: RunData) -> str:
    if run.has_self_use:
        outcome = "" if run.has_only_limits else _outcome_text(run)
        sentences = [outcome, _bills_text(run), verdict(run.summary)]
    else:
        sentences = [plan_text(run), _actual_text(run)]
    return " ".join(filter(None, [limits.text(run), *sentences]))


def plan_text(run: RunData) -> str:
    """What the day-ahead plan gains over the homes' own plans."""
    if run.has_only_limits:
        return _limits_cost_text(run)
    sentences = [_market_text(run), _peak_text(run)] if run.has_market else [_peak_text(run)]
    return " ".join(filter(None, [*sentences, _other_direction_text(run)]))


def tiles(run: RunData) -> list[Tile]:
    return limits.tiles(run) + (_outcome_tiles(run) if run.has_self_use else _plan_tiles(run))


def _limits_cost_text(run: RunData) -> str:
    extra = run.costs["extra_cost"]
    if extra.abs().max() < HALF_CENT:
        return "Planning for the limits cost no home more than its own plan."
    return (
        f"Against its own plan, planning for the limits changed a home's daily cost by "
        f"{money(extra.mean(), '+')} on average, and by {money(extra.max(), '+')} at most."
    )


def _outcome_text(run: RunData) -> str:
    changes = [
        _change_text(run, "peak_import_kw", "peak import"),
        _change_text(run, "peak_export_kw", "peak export"),
    ]
    if run.has_market:
        changes.insert(0, _change_text(run, "market_cost", "the market cost"))
    before = run.summary["cases"]["self_use"]["flatness"]
    if not (change := change_from_self_use(run.summary, "flatness")):
        flatness = "left flatness as it was"
    else:
        flatness = "improved flatness" if change < 0 else "worsened flatness"
        flatness += f" by {percent(abs(change) / before)}" if before > 0.1 else ""
    opening = "Against self-use" if run.has_voltages else "As it happened, against self-use"
    return f"{opening}, coordination {', '.join(changes)}, and {flatness}."


def _change_text(run: RunData, key: str, name: str) -> str:
    before, after = _self_use_and_actual(run, key)
    if not (change := change_from_self_use(run.summary, key)):
        return f"left {name} at {after}"
    return f"{'cut' if change < 0 else 'raised'} {name} from {before} to {after}"


def _bills_text(run: RunData) -> str:
    def paid(extra: float) -> str:
        if abs(extra) < HALF_CENT:
            return "the same"
        return f"{money(abs(extra))} a day {'more' if extra > 0 else 'less'}"

    over = run.costs["over_self_use"]
    opening = "With stored energy priced in, the"
    if len(over) == 1:
        return f"{opening} home paid {paid(over.mean())}."
    return f"{opening} average home paid {paid(over.mean())}, and the worst {paid(over.max())}."


def _outcome_tiles(run: RunData) -> list[Tile]:
    labels = {"market_cost": "Market cost"} if run.has_market else {}
    labels |= {"peak_import_kw": "Peak import", "peak_export_kw": "Peak export"}
    labels |= {} if run.has_only_limits else {"flatness": "Flatness, kW²h"}
    result = []
    for key, label in labels.items():
        before, after = _self_use_and_actual(run, key)
        worse = change_from_self_use(run.summary, key) > 0
        result.append(Tile(label, after, f"{'worse than ' * worse}{before} in self-use"))
    over = run.costs["over_self_use"]
    remark = f"against self-use; {money(over.max(), '+')} at worst"
    return [*result, Tile("Bill per home, daily", money(over.mean(), "+"), remark)]


def _self_use_and_actual(run: RunData, key: str) -> list[str]:
    values = [case_figures(run.summary, case)[key] for case in ("self_use", "actual")]
    if key == "flatness":
        return [number(value, ",.0f" if max(values) >= 100 else ",.1f") for value in values]
    return [money(value) if key == "market_cost" else quantity(value, "kW") for value in values]


def _plan_tiles(run: RunData) -> list[Tile]:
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
    result.append(Tile("Planned cost per home, daily", money(extra.mean(), "+"), max_text))
    if run.has_actual:
        off = summary["deviation"][summary["realtime"]]
        share = "" if off["share"] is None else f"{percent(off['share'])} of its energy"
        result.append(Tile("Off the commitment", quantity(off["kwh"], "kWh"), share))
    return result


def _peak_text(run: RunData) -> str:
    alone_kw, together_kw = _peaks_kw(run, _direction(run))
    before, after = quantity(alone_kw, "kW"), quantity(together_kw, "kW")
    peak = f"the feeder's peak {_direction(run)}"
    if abs(together_kw - alone_kw) < NOTICEABLE_KW:
        change = f"left {peak} at {after}, as with each home alone"
    else:
        verb = "cut" if together_kw < alone_kw else "raised"
        share = f" by {percent(abs(together_kw / alone_kw - 1))}," if alone_kw > 0.1 else ""
        change = f"{verb} {peak}{share} from {before} with each home alone to {after}"
    extra = run.costs["extra_cost"].mean()
    if run.has_market:
        bill = f"{money(abs(extra))} a day {'less' if extra < 0 else 'more'}"
        retail = (
            f" At its own tariff, the average home's plan costs {bill}."
            if abs(extra) >= HALF_CENT
            else ""
        )
        return f"The plan {change}.{retail}"
    if abs(extra) < HALF_CENT:
        price = "at no extra cost to the average home"
    elif extra > 0:
        price = f"at a cost of {money(extra)} per home per day"
    else:
        price = f"and saved {money(-extra)} per home per day"
    return f"Planning together {change}, {price}."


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
    other = "export" if _direction(run) == "import" else "import"
    alone_kw, together_kw = _peaks_kw(run, other)
    if together_kw < _peaks_kw(run, _direction(run))[1] + NOTICEABLE_KW:
        return ""
    before, after = quantity(alone_kw, "kW"), quantity(together_kw, "kW")
    return f"Peak {other} is higher than that: {after}, against {before} with each home alone."


def _actual_text(run: RunData) -> str:
    if not run.has_actual:
        return "That is the plan; it was not run in real time."
    key, cases = f"peak_{_direction(run)}_kw", run.summary["cases"]
    actual = quantity(cases["actual"][key], "kW")
    if actual == quantity(cases["coordinated"][key], "kW"):
        return ""
    return f"As it happened, {_direction(run)} peaked at {actual}."


def _peaks_kw(run: RunData, direction: str) -> tuple[float, float]:
    return _alone_and_coordinated(run, f"peak_{direction}_kw")


def _alone_and_coordinated(run: RunData, key: str) -> tuple[float, float]:
    alone, together = (case_figures(run.summary, case) for case in ("alone", run.day_ahead_case))
    return alone[key], together[key]


def _direction(run: RunData) -> str:
    return run.peak_direction_of("alone")
