"""What the top of the report says of the network's limits: the feeder's and the transformer's."""

from gridflock.report.page import Tile
from gridflock.report.rendering import NO_VALUE
from gridflock.report.run_data import RunData
from gridflock.report.sections import spilled
from gridflock.report.voltage_data import VoltageData
from gridflock.report.wording import percent, quantity
from gridflock.results import voltage
from gridflock.results.comparison import NOTICEABLE_KW


def text(run: RunData) -> str:
    """Sentences on the voltages, and on the transformer if the limits are the only goal."""
    sentences = [voltage.outcome_text(run.summary)] if run.has_voltages else []
    if run.has_only_limits:
        sentences.append(_transformer_text(run))
    if run.has_voltages:
        sentences.append(spilled.total_text(VoltageData(run)))
    return " ".join(filter(None, sentences))


def tiles(run: RunData) -> list[Tile]:
    if not run.has_voltages:
        return []
    feeder, cases = run.summary["feeder"], voltage.compared_cases(run.summary)
    after, before = (feeder["cases"][case] for case in cases)
    against, side = "in self-use" if run.has_actual else "alone", voltage.worst_side(feeder, *cases)
    volts = [f"{voltage.volts_text(feeder, case, side) or NO_VALUE}\N{NBSP}V" for case in cases]
    label = "Highest voltage" if side == "max" else "Lowest voltage"
    result = [Tile(label, volts[0], f"{volts[1]} {against}")]
    if run.has_only_limits:
        steps = [f"{voltage.home_steps_outside(each):,}" for each in (after, before)]
        result.append(Tile("Outside the limits", steps[0], f"home-steps; {steps[1]} {against}"))
    share = f"{percent(after['spilled_kwh'] / after['pv_kwh'])} of all" if after["pv_kwh"] else ""
    return [*result, Tile("Solar spilled", quantity(after["spilled_kwh"], "kWh"), share)]


def _transformer_text(run: RunData) -> str:
    if all(run.summary[f"{direction}_limit_kw"] is None for direction in ("import", "export")):
        return "" if run.has_voltages else "The scenario sets no limit, so there was none to keep."
    after_kw, before_kw = run.transformer_excess_kw(*voltage.compared_cases(run.summary))
    subject, baseline = (
        ("The feeder's power", "self-use") if run.has_actual else ("The plan", "the homes alone")
    )
    kept, too = after_kw < NOTICEABLE_KW, before_kw < NOTICEABLE_KW
    result = (
        f"{subject} stayed within the transformer's limits"
        if kept
        else f"{subject} passed the transformer's limits by up to {quantity(after_kw, 'kW')}"
    )
    if too:
        return f"{result}, as did {baseline}." if kept else f"{result}, which {baseline} kept."
    return f"{result}; {baseline} passed them by up to {quantity(before_kw, 'kW')}."
