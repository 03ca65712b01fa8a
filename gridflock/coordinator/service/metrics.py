"""The status in Prometheus's text format. docs/deployment.md lists the metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import isnan

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gridflock.coordinator.participation import PARTICIPATIONS
from gridflock.coordinator.service.breaches import BREACH_KINDS
from gridflock.coordinator.service.status import PRESENCES, CommunityStatus
from gridflock.series.time_grid import midnight

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def render(status: CommunityStatus) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Snapshot(status))
    return generate_latest(registry)


@dataclass(frozen=True, eq=False)
class _Snapshot(Collector):
    status: CommunityStatus

    def collect(self) -> Iterator[Metric]:
        status = self.status
        for name, help_text, value in _gauges(status):
            # What is not known is left out, so that no graph shows it as zero.
            if value is not None and not isnan(value):
                yield GaugeMetricFamily(f"gridflock_{name}", help_text, value)
        counts = {presence: status.count(presence) for presence in PRESENCES}
        yield _labelled("presence", "homes", "Homes by presence.", dict(counts.items()))
        parts: dict[str, float] = {part: status.count(part) for part in PARTICIPATIONS}
        yield _labelled("participation", "homes_online", "Online homes by their part.", parts)
        online = {home.id: home.presence == "online" for home in status.homes}
        yield _labelled("home", "home_online", "Whether a home is online.", online)
        days = {"today": status.today.members, "tomorrow": status.tomorrow.members}
        yield _labelled("day", "plan_homes", "Homes in a day's commitment; 0 without one.", days)
        expiry = {party: midnight(day, "UTC") for party, day in status.expires.items()}
        yield _labelled(
            "party", "certificate_expiry_timestamp_seconds", "A certificate's end.", expiry
        )
        passed: dict[str, float] = {kind: kind in status.breached for kind in BREACH_KINDS}
        yield _labelled("limit", "limit_passed", "Whether the last metered step passed it.", passed)
        yield from _feeder_metrics(status)
        dropped = CounterMetricFamily(
            "gridflock_dropped_messages", "Messages that were not used.", labels=["reason"]
        )
        for reason, count in status.dropped.items():
            dropped.add_metric([reason], count)
        yield dropped


def _gauges(status: CommunityStatus) -> Iterator[tuple[str, str, float | None]]:
    """The name, help text and value of each gauge that has no label."""
    today, step, plan = status.today, status.last_measured, status.last_plan
    yield "healthy", "Whether /healthz answers 200.", status.trouble is None
    yield "committed_kw", "The commitment in this step.", status.committed_now_kw
    yield "missed_today_kwh", "Energy off the commitment since midnight.", today.missed_kwh
    yield "last_step_timestamp_seconds", "The last control step.", status.dispatched_at
    yield "homes_counted", "Homes in the last step.", sum(home.counted for home in status.homes)
    for key, limit_kw in status.limits_now_kw.items():
        yield key, "The transformer's limit in force.", limit_kw
    if step is not None:
        actual_kw = today.actual_kw[step]
        yield "actual_kw", "The power in the last measured step.", actual_kw
        yield "error_kw", "That, less its commitment.", actual_kw - today.committed_kw[step]
    if replan := status.replan:
        yield "last_replan_timestamp_seconds", "The start of the re-plan in force.", replan.start
        yield "replan_homes", "Homes that answered the re-plan in force.", replan.homes
    if plan:
        yield "plan_rounds", "The rounds of the last plan.", len(plan.rounds)
        chosen = next(stats for stats in plan.rounds if stats.round == plan.chosen)
        yield "plan_excess_kw", "How far the last plan passes a limit.", chosen.excess_kw


def _feeder_metrics(status: CommunityStatus) -> Iterator[Metric]:
    if (feeder := status.feeder) is None:
        return
    limits = {"min": feeder.min_volts, "max": feeder.max_volts}
    yield _labelled("side", "limit_volts", "The feeder's voltage limits.", limits)
    # A home's id has a metric of its own, or a voltage's series would break whenever it changes.
    homes = GaugeMetricFamily(
        "gridflock_voltage_home", "The home with that voltage.", labels=["side", "period", "home"]
    )
    periods = status.voltages
    for side, word in (("min", "lowest"), ("max", "highest")):
        volts = {period: getattr(each, f"{side}_volts") for period, each in periods.items()}
        help_text = f"The {word} voltage at a home, computed from grid power and not measured."
        yield _labelled("period", f"{side}_volts", help_text, volts)
        for period, each in periods.items():
            homes.add_metric([side, period, getattr(each, f"{side}_home")], 1)
    yield homes
    loadings = {period: e.loading for period, e in periods.items() if e.loading is not None}
    yield _labelled("period", "max_loading_ratio", "The highest current over its rating.", loadings)


def _labelled(label: str, name: str, help_text: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"gridflock_{name}", help_text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
