"""The feeder's voltage and current limits, as linear rules on the homes' grid powers."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridflock.config.errors import InputError
from gridflock.config.explain import first_few
from gridflock.feeder.connections import assign_connections
from gridflock.feeder.power_flow import PowerFlow
from gridflock.feeder.read import read_feeder
from gridflock.feeder.settings import FeederSettings
from gridflock.protocol.codec import FrozenModel
from gridflock.series.time_grid import Array, TimeGrid

TOLERANCE_VOLTS = 0.01
TOLERANCE_LOADING = 1e-3
"""A limit counts as passed from this much on. A loading is a share of a branch's rating."""
_ABSURD_SHARE = 0.15
"""A limit this far on the wrong side of the voltage with no load is in another unit."""
_MAX_EXCESS_KW = 1e4
"""Keeps a rule on which the homes have hardly any effect from spoiling a program's scaling."""


class VoltageExtremes(FrozenModel):
    """The lowest and the highest voltage at any home, and the highest loading of any branch."""

    min_volts: float
    min_home: str
    max_volts: float
    max_home: str
    loading: float | None = None
    """A share of the rating. None if no branch has a rating."""


class _LinearModel(NamedTuple):
    """The terminals' voltages and then the branches' loadings, near no load."""

    no_load: Array
    per_kw: Array
    """A row for each voltage or loading, and a column for each home."""
    leverage: Array
    """The largest magnitude in each row of `per_kw`."""


class FeederLimits:
    """Measures grid powers against the limits, and gives their sensitivities.

    A rule is one side of one limit. It is measured in kW: the change at the most effective home
    that would just meet it. How far a rule is from its limit comes from the full power flow, so
    only the slopes are linear. They change by about a tenth between no load and the limits.

    Powers have a row for each case, such as a time step, and a column for each of `homes`.
    """

    def __init__(self, flow: PowerFlow, settings: FeederSettings) -> None:
        self.flow, self.settings, self.homes = flow, settings, flow.homes
        self.columns = {home: column for column, home in enumerate(self.homes)}

    @classmethod
    def read(cls, settings: FeederSettings, wanted: Mapping[str, str | None]) -> Self:
        """`wanted` has each home's connection. None takes the file's next load."""
        feeder = read_feeder(settings)
        connections = assign_connections(feeder, wanted)
        limits = cls(PowerFlow(feeder, connections, settings.power_factor), settings)
        if (passed := limits._passed_with_no_load(_ABSURD_SHARE)) is not None:
            raise InputError(f"{passed}. Give the limits in volts, from phase to neutral.")
        return limits

    @property
    def warnings(self) -> list[str]:
        """What the file's reader assumed, and a limit that the source itself passes."""
        warnings = list(self.flow.feeder.warnings)
        if (passed := self._passed_with_no_load(0.0)) is not None:
            warnings.append(
                f"{passed}. The homes can keep that limit only at a high cost, if at all. Check "
                "feeder.source_pu and the transformer's tap."
            )
        return warnings

    def _passed_with_no_load(self, share: float) -> str | None:
        found, settings = self.extremes(np.zeros((1, len(self.homes)))), self.settings
        for key, sign in (("max_volts", 1), ("min_volts", -1)) if found else ():
            volts, limit = getattr(found, key), getattr(settings, key)
            if sign * (volts - limit) > share * volts:
                return f"feeder.{key} is {limit:g}, but the feeder has {volts:.1f} V with no load"
        return None

    def stacked(self, kw: Mapping[str, Array], cases: int) -> Array:
        """The homes' powers side by side. A home that is left out draws nothing."""
        zeros = np.zeros(cases)
        return np.array([kw.get(home, zeros) for home in self.homes]).reshape(-1, cases).T

    @cached_property
    def slopes(self) -> Array:
        """How much a kW of import at each home (column) adds to each rule's excess (row)."""
        model = self._model
        per_kw = model.per_kw / model.leverage[:, None]
        return np.concatenate([per_kw, -per_kw])

    def slopes_of(self, homes: Sequence[str]) -> Array:
        """Those homes' columns of `slopes`. A home without a connection has no effect."""
        columns = np.array([self.columns.get(home, -1) for home in homes], int)
        return np.asarray(self.slopes[:, columns] * (columns >= 0))

    def excess_kw(self, kw: Array) -> Array:
        """How far each rule (column) is broken in each case. It is negative where it holds."""
        model, result = self._model, self.flow.solve(kw)
        outputs = np.hstack([result.volts, result.loading])
        # Powers that have no solution are far past the limits, and the slopes point back.
        outputs[~result.converged] = model.no_load + kw[~result.converged] @ model.per_kw.T
        low, high = (
            self._by_output(self.settings.min_volts, -1),
            self._by_output(self.settings.max_volts, 1),
        )
        excess_kw = np.hstack([outputs - high, low - outputs]) / np.tile(model.leverage, 2)
        return np.asarray(excess_kw.clip(-_MAX_EXCESS_KW, _MAX_EXCESS_KW))

    def margin_kw(self, volts: float, loading: float) -> Array:
        """A margin for each rule, from one in volts and one as a share of the ratings."""
        margin_kw = self._by_output(volts, loading) / self._model.leverage
        return np.tile(np.minimum(margin_kw, _MAX_EXCESS_KW / 100), 2)

    def extremes(self, kw: Array) -> VoltageExtremes | None:
        """The extremes over all cases that have a solution, or None if none has."""
        result = self.flow.solve(kw)
        volts, loading = result.volts[result.converged], result.loading[result.converged]
        if not volts.size:
            return None
        low, high, homes = volts.min(axis=0), volts.max(axis=0), self.flow.terminal_homes
        return VoltageExtremes(
            min_volts=low.min(),
            min_home=self.homes[homes[low.argmin()]],
            max_volts=high.max(),
            max_home=self.homes[homes[high.argmax()]],
            loading=np.abs(loading).max() if loading.size else None,
        )

    def breaches(self, kw: Array, grid: TimeGrid) -> Iterator[str]:
        """What is wrong with these powers, in words that follow "the plan" or "the day".

        `kw` has a row for each step of `grid`, once for each scenario.
        """
        result, settings = self.flow.solve(kw), self.settings
        terminals = [self.homes[index] for index in self.flow.terminal_homes]

        def when(cases: NDArray[np.bool_]) -> str:
            return grid.describe(np.asarray(cases.reshape(-1, grid.steps).any(axis=0)))

        for key, sign in (("max_volts", 1), ("min_volts", -1)):
            limit = getattr(settings, key)
            excess = np.nan_to_num(sign * (result.volts - limit))
            if (over := excess > TOLERANCE_VOLTS).any():
                yield (
                    f"passes the feeder's {key} {limit:g} by up to {excess.max():.2f} V at "
                    f"{_worst_first(terminals, excess, over)} {when(over.any(axis=1))}"
                )
        excess = np.nan_to_num(np.abs(result.loading) - 1)
        if (over := excess > TOLERANCE_LOADING).any():
            branches = [name.rpartition(", phase")[0] for name in self.flow.rated]
            yield (
                f"passes a rating by up to {100 * excess.max():.1f} % in "
                f"{_worst_first(branches, excess, over)} {when(over.any(axis=1))}"
            )
        if (failed := ~result.converged).any():
            largest = np.abs(kw[failed]).max(axis=0)
            yield (
                f"has no voltages {when(failed)}, because the power flow does not converge. The "
                f"largest power then is {largest.max():.3g} kW, at {self.homes[largest.argmax()]}"
            )

    def _by_output(self, volts: float, loading: float) -> Array:
        counts = len(self.flow.terminal_homes), len(self.flow.rated)
        return np.repeat(np.array([volts, loading], float), counts)

    @cached_property
    def _model(self) -> _LinearModel:
        """By central differences, because reactive power may depend on the power's sign."""
        step_kw = 0.1 * np.eye(len(self.homes))
        result = self.flow.solve(np.concatenate([0 * step_kw[:1], step_kw, -step_kw]))
        outputs = np.nan_to_num(np.hstack([result.volts, result.loading]))
        more, less = np.split(outputs[1:], 2)
        per_kw = (more - less).T / 0.2
        return _LinearModel(outputs[0], per_kw, np.abs(per_kw).max(axis=1, initial=1e-9))


def _worst_first(names: Sequence[str], excess: Array, over: NDArray[np.bool_]) -> str:
    order = np.argsort(-excess.max(axis=0), kind="stable")
    return first_few(list(dict.fromkeys(names[i] for i in order if over[:, i].any())))
