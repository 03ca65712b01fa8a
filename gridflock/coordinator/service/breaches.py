"""Warns when the metered powers pass a limit, once for each episode."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from gridflock.config.explain import first_few
from gridflock.coordinator.limits.feeder import TOLERANCE_LOADING, FeederLimits
from gridflock.coordinator.limits.transformer import LIMIT_KEYS
from gridflock.coordinator.service.step_limits import StepLimits
from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.daemon import log
from gridflock.protocol.party import StoreWrite, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import Array, local

BreachKind = Literal[
    "import_limit_kw", "export_limit_kw", "max_volts", "min_volts", "rating", "no_solution"
]
BREACH_KINDS: tuple[BreachKind, ...] = get_args(BreachKind)

TOLERANCE_KW = TOLERANCE_VOLTS = 0.1
"""The dispatch aims right at a limit, and meters never read just what it asked."""
QUIET_SECONDS = 1800
"""An episode ends after this long within the limit, so that one cloud does not split it."""
_PREFIX = "breach/"
_LARGEST_HOMES = 3
_WORDING: dict[BreachKind, str] = {
    "import_limit_kw": "the metered total passed import_limit_kw {limit:g} by up to "
    "{excess:.1f} kW {when}. Most was drawn by {names}.",
    "export_limit_kw": "the metered total passed export_limit_kw {limit:g} by up to "
    "{excess:.1f} kW {when}. Most was fed in by {names}.",
    "max_volts": "the voltage, computed from the meters, passed max_volts {limit:g} by up to "
    "{excess:.1f} V at {names} {when}.",
    "min_volts": "the voltage, computed from the meters, fell below min_volts {limit:g} by up to "
    "{excess:.1f} V at {names} {when}.",
    "rating": "the current, computed from the meters, passed a rating by up to {excess:.1%} "
    "{when}, in {names}.",
    "no_solution": "it has no voltages {when}, because the power flow does not converge for the "
    "meters' readings. The largest was {excess:.1f} kW. Check the meters of {names}.",
}


class _Breach(NamedTuple):
    kind: BreachKind
    limit: float
    excess: float
    names: Iterable[tuple[str, float]]
    """The homes or branches concerned, each with an amount by which to rank them."""


class BreachEpisode(FrozenModel):
    """From the first to the last control step in which one limit was passed."""

    kind: BreachKind
    start: int
    end: int
    limit: float
    excess: float
    """The largest, with the limit at that time."""
    names: dict[str, float]
    """The worst first."""
    is_open: bool = True

    def describe(self, timezone: str) -> str:
        start, end = local(self.start, timezone), local(self.end, timezone)
        day = "" if start.date() == end.date() else f"{end.date()} "
        when = f"on {start.date()} from {start:%H:%M} to {day}{end:%H:%M}"
        fields = {"limit": self.limit, "excess": self.excess, "names": first_few(list(self.names))}
        return _WORDING[self.kind].format(when=when, **fields)


class BreachMonitor:
    """Keeps the episodes in the store, so that a restart neither repeats nor loses a warning."""

    def __init__(
        self, timetable: Timetable, feeder: FeederLimits | None, stored: StoredRecords
    ) -> None:
        self._timetable, self._feeder = timetable, feeder
        # An episode is stored under each day that it lasts, and the last day's record counts.
        values = (stored[each] for each in sorted(stored) if each[1].startswith(_PREFIX))
        self._episodes = {(e.kind, e.start): e for e in map(BreachEpisode.model_validate, values)}

    @property
    def episodes(self) -> list[BreachEpisode]:
        """The one that ended last comes last."""
        return sorted(self._episodes.values(), key=lambda episode: episode.end)

    def check(
        self,
        limits: StepLimits,
        counted_kw: Mapping[str, float],
        assumed_kw: Mapping[str, float],
        out: TurnOutput,
    ) -> None:
        """Check a metered step. The homes in `assumed_kw` count on the feeder, not in the total."""
        breaches = list(_total_breaches(limits, counted_kw))
        if self._feeder:
            breaches += _feeder_breaches(self._feeder, {**assumed_kw, **counted_kw})
        for breach in breaches:
            before = next((e for e in self.episodes if e.kind == breach.kind and e.is_open), None)
            episode = self._extended(before, breach, limits.at)
            self._keep(episode, out)
            if before is None:
                out.warnings.append(episode.describe(self._timetable.timezone))

    def close_quiet(self, at: int, out: TurnOutput) -> None:
        """End the episodes that were not extended by the steps before `at`."""
        for episode in self.episodes:
            if episode.is_open and at - episode.end >= QUIET_SECONDS:
                self._keep(episode.model_copy(update={"is_open": False}), out)
                log.info("an episode is over: %s", episode.describe(self._timetable.timezone))

    def forget(self, before: float) -> None:
        self._episodes = {key: e for key, e in self._episodes.items() if e.end >= before}

    def _extended(self, before: BreachEpisode | None, breach: _Breach, at: int) -> BreachEpisode:
        names = dict(before.names) if before else {}
        for name, amount in breach.names:
            names[name] = max(names.get(name, amount), amount)
        worst = before if before and before.excess >= breach.excess else breach
        ranked = sorted(names.items(), key=lambda item: -item[1])
        return BreachEpisode(
            kind=breach.kind,
            start=before.start if before else at,
            end=at + self._timetable.control_seconds,
            limit=worst.limit,
            excess=worst.excess,
            names=dict(ranked),
        )

    def _keep(self, episode: BreachEpisode, out: TurnOutput) -> None:
        self._episodes[episode.kind, episode.start] = episode
        key = f"{_PREFIX}{episode.kind}/{episode.start}"
        out.records.append(StoreWrite(self._timetable.day_of(episode.end).end, key, episode))


def _total_breaches(limits: StepLimits, kw: Mapping[str, float]) -> Iterator[_Breach]:
    for key, sign in zip(LIMIT_KEYS, (1, -1), strict=True):
        limit_kw = getattr(limits, key)
        if (excess_kw := sign * sum(kw.values()) - limit_kw) > TOLERANCE_KW:
            homes = _largest({home: sign * each for home, each in kw.items()})
            yield _Breach(key, limit_kw, excess_kw, homes)


def _feeder_breaches(feeder: FeederLimits, kw: Mapping[str, float]) -> Iterator[_Breach]:
    connected_kw = {home: kw.get(home, 0.0) for home in feeder.homes}
    result, settings = feeder.flow.solve(np.array([[*connected_kw.values()]])), feeder.settings
    if not result.converged.all():
        homes = _largest({home: abs(each) for home, each in connected_kw.items()})
        yield _Breach("no_solution", 0, homes[0][1] if homes else 0, homes)
        return
    terminals = [feeder.homes[index] for index in feeder.flow.terminal_homes]
    [volts], [loading] = result.volts, np.abs(result.loading)
    checks: list[tuple[BreachKind, float, Sequence[str], Array, float]] = [
        ("max_volts", settings.max_volts, terminals, volts - settings.max_volts, TOLERANCE_VOLTS),
        ("min_volts", settings.min_volts, terminals, settings.min_volts - volts, TOLERANCE_VOLTS),
        ("rating", 1, feeder.flow.rated, loading - 1, TOLERANCE_LOADING),
    ]
    for kind, limit, names, excess, tolerance in checks:
        if over := [pair for pair in zip(names, excess, strict=True) if pair[1] > tolerance]:
            yield _Breach(kind, limit, excess.max(), over)


def _largest(kw: Mapping[str, float]) -> list[tuple[str, float]]:
    ranked = sorted(kw.items(), key=lambda item: -item[1])
    return [(home, each) for home, each in ranked[:_LARGEST_HOMES] if each > 0]
