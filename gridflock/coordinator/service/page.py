"""Renders the operator's status page as HTML."""

from math import isnan

from gridflock.coordinator.service import chart
from gridflock.coordinator.service.status import CommunityStatus
from gridflock.report.rendering import templates_of
from gridflock.series.time_grid import local

MAX_ROWS = 500
RECENT_STEPS = 24
"""The close-up shows this many control steps before now, and a quarter as many after."""


def _figure(value: float, decimals: int = 1) -> str:
    return "–" if isnan(value) else f"{value:z,.{decimals}f}"


def _ago(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds // length:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"


_TEMPLATES = templates_of("gridflock.coordinator.service")
_TEMPLATES.filters |= {"figure": _figure, "ago": _ago}


def render(status: CommunityStatus) -> bytes:
    now, today, tomorrow, plan = status.now, status.today, status.tomorrow, status.last_plan
    grid, recent_seconds = today.steps, RECENT_STEPS * today.steps.step_seconds
    under_way = status.planning.rounds if status.planning else ()
    rounds, chosen = (plan.rounds, plan.chosen) if plan and not under_way else (under_way, None)
    # Those that need attention come first, so that a long list cannot hide them.
    homes = sorted(
        status.homes,
        key=lambda home: (home.presence == "online", home.participation == "helps", home.counted),
    )
    feeder = status.feeder
    page = _TEMPLATES.get_template("page.html").render(
        status=status,
        clock=lambda instant, form="%H:%M": local(instant, grid.timezone).strftime(form),
        today=chart.power(today, grid.start, grid.end, now, 240),
        recent=chart.power(
            today, now - recent_seconds, now + recent_seconds / 4, now, grid.step_seconds // 10
        ),
        tomorrow=chart.power(tomorrow, tomorrow.steps.start, tomorrow.steps.end, now, 240),
        voltage=feeder and chart.voltage(today, feeder.min_volts, feeder.max_volts, now),
        limit_reach=chart.LIMIT_REACH,
        convergence=chart.convergence(rounds, chosen, has_goal=status.has_goal),
        rounds=rounds,
        chosen=chosen,
        homes=homes[:MAX_ROWS],
    )
    return page.encode(errors="replace")
