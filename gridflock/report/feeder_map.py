"""The data of the feeder's drawings. Each colour is one SVG path, so any size is drawn quickly."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridflock.report import bus_positions
from gridflock.report.bus_positions import WIDTH, BusTree, Indices
from gridflock.report.voltage_data import VoltageData, column
from gridflock.report.wording import case_label
from gridflock.results.voltage import volts_text, worst_side
from gridflock.series.time_grid import Array

_MARGIN = 30
_MIN_HEIGHT = 160
# Blue against orange, and darker towards either limit, reads with any common colour blindness.
_COLOURS = (
    *("#0a1450", "#1f4fb8", "#4aa3df", "#a9d6f0"),
    "#b4bac3",
    *("#f2cf5b", "#ee8a1c", "#b81d24", "#4a0512"),
)
_UNKNOWN = len(_COLOURS)
_UNKNOWN_COLOUR = "#e1e5ea"
_PAST_A_LIMIT = 0, 1, 7, 8


class VoltageScale(NamedTuple):
    """Nine classes of voltage, from the lowest. The outer two on each side are past a limit."""

    min_volts: float
    max_volts: float

    @property
    def edges(self) -> Array:
        step = float(f"{(self.max_volts - self.min_volts) / 8:.1g}")
        offsets = step * np.arange(-1, 3)
        return np.concatenate([self.min_volts + offsets, self.max_volts - offsets[::-1]])

    def classes(self, low: Array, high: Array) -> Indices:
        """The class of whichever is nearer to its limit, or further past it."""
        by_high = np.searchsorted(self.edges, high, "left")
        by_low = np.searchsorted(self.edges, low, "right")
        worst = np.where(high - self.max_volts >= self.min_volts - low, by_high, by_low)
        return np.where(np.isnan(high), _UNKNOWN, worst)

    def label(self, index: int) -> str:
        if index == _UNKNOWN:
            return "No voltage"
        edges = [f"{edge:g}" for edge in self.edges]
        if index in (0, len(edges)):
            span = f"Over {edges[-1]}" if index else f"Under {edges[0]}"
        else:
            span = f"{edges[index - 1]} to {edges[index]}"
        return f"{span} V"


class FeederMap:
    """The feeder in each of the two compared cases, with one legend."""

    def __init__(self, data: VoltageData) -> None:
        self._data, names = data, pd.Index(data.buses["bus"])
        self._scale = VoltageScale(data.feeder["min_volts"], data.feeder["max_volts"])
        self._ends = np.column_stack(
            [names.get_indexer(pd.Index(data.branches[end])) for end in ("from_bus", "to_bus")]
        )
        self._home_buses = names.get_indexer(pd.Index(data.homes["bus"]))
        self._source = names.tolist().index(data.feeder["source_bus"])
        self._tree = BusTree.of(len(names), self._ends, self._source)
        on_map = bus_positions.on_map(self._tree, self._coordinates())
        self.is_to_scale = on_map is not None
        points = bus_positions.in_diagram(self._tree, self._lengths()) if on_map is None else on_map
        extent = np.ptp(points, axis=0)
        self._size = np.maximum(extent, (WIDTH, _MIN_HEIGHT)).round().astype(int) + 2 * _MARGIN
        self._points = (points + (self._size - extent) / 2).round().astype(int)

    def data(self) -> dict[str, Any]:
        """What templates/feeder_map.html draws."""
        drawings = [self._drawing(case) for case in self._data.cases]
        used = {part["index"] for each in drawings for part in each["lines"] + each["homes"]}
        legend = [_style(index) | {"label": self._scale.label(index)} for index in sorted(used)]
        transformers = self._ends[(self._data.branches["kind"] == "transformer").to_numpy()]
        supplies = self._outward(transformers)[:, 1] if len(transformers) else [self._source]
        dead_ends = len(self._points) - len(set(self._tree.parents)) or 1
        return {
            "size": self._size.tolist(),
            "drawings": drawings,
            "legend": legend,
            "limits": self._scale._asdict(),
            "supply": "Transformer" if len(transformers) else "Source",
            "supplies": self._points[supplies].tolist(),
            "dot": int(np.clip(130 / np.sqrt(len(self._home_buses)), 4, 10)),
            "stroke": round(float(np.clip(20 / np.sqrt(dead_ends), 0.6, 3)), 1),
            "homes": self._home_facts(),
        }

    def _drawing(self, case: str) -> dict[str, Any]:
        data, keys = self._data, [column(case, key) for key in ("min_volts", "max_volts")]
        low, high = data.buses[keys].to_numpy(float)[self._ends].T
        lines = self._scale.classes(np.fmin(*low), np.fmax(*high))
        homes = self._scale.classes(*data.homes[keys].to_numpy(float).T)
        dots = [f"M{x} {y}h0" for x, y in self._points[self._home_buses].tolist()]
        return {
            "title": case_label(data.run, case),
            "lines": _paths(self._segments, lines),
            "homes": _paths(dots, homes),
            "worst": self._worst_home(case),
            "volts": _rounded(data.homes[keys]),
            "spilled": _rounded(data.homes[column(case, "spilled_kwh")]),
        }

    def _worst_home(self, case: str) -> dict[str, Any] | None:
        feeder = self._data.feeder
        side = worst_side(feeder, case)
        if (home := feeder["cases"][case][f"{side}_home"]) is None:
            return None
        bus = self._home_buses[self._data.homes["home"].tolist().index(home)]
        left, top = (100 * self._points[bus] / self._size).round(1).tolist()
        return {"home": home, "volts": volts_text(feeder, case, side), "left": left, "top": top}

    def _home_facts(self) -> dict[str, Any]:
        homes, (distances, unit) = self._data.homes, self._data.distances
        return {
            **{key: homes[key].tolist() for key in ("home", "connection", "phases")},
            "points": self._points[self._home_buses].tolist(),
            "distances": distances.round().astype(int).tolist(),
            "unit": unit,
        }

    @cached_property
    def _segments(self) -> list[str]:
        """Each branch's part of a path. In a diagram it leaves its parent at a right angle."""
        starts, ends = (self._points[buses] for buses in self._outward(self._ends).T)
        rows = np.column_stack([starts, ends - starts]).tolist()
        bends = self._in_tree & (not self.is_to_scale)
        return [
            "" if not (dx or dy) else f"M{x} {y}v{dy}h{dx}" if bent else f"M{x} {y}l{dx} {dy}"
            for (x, y, dx, dy), bent in zip(rows, bends, strict=True)
        ]

    @property
    def _in_tree(self) -> Any:
        """False for each branch that closes a loop."""
        inner, outer = self._outward(self._ends).T
        return self._tree.parents[outer] == inner

    def _outward(self, ends: Indices) -> Indices:
        inward = self._tree.parents[ends[:, 0]] == ends[:, 1]
        return np.where(inward[:, None], ends[:, ::-1], ends)

    def _coordinates(self) -> Array:
        """A source above low voltage may be far away, which would shrink all the rest."""
        coordinates = self._data.buses[["x", "y"]].to_numpy(float, copy=True)
        if self._data.buses.filter(like="_volts").iloc[self._source].isna().all():
            coordinates[self._source] = np.nan
        return coordinates

    def _lengths(self) -> Array:
        """Each bus's distance from its parent. A branch with no length counts as a typical one."""
        metres = self._data.branches["length_m"]
        typical = metres[metres > 0].median() if (metres > 0).any() else 1.0
        lengths, tree = np.zeros(len(self._tree.parents)), self._in_tree
        lengths[self._outward(self._ends)[tree, 1]] = metres.where(metres > 0, typical)[tree]
        return lengths


def _paths(parts: list[str], classes: Indices) -> list[dict[str, Any]]:
    """A path for each class, in the order to draw them: the worst is last, so it lies on top."""
    middle = len(_COLOURS) // 2
    order = sorted(set(classes.tolist()), key=lambda i: -1 if i == _UNKNOWN else abs(i - middle))
    texts = np.array(parts, object)
    paths = {index: "".join(dict.fromkeys(texts[classes == index])) for index in order}
    return [_style(index) | {"path": path} for index, path in paths.items() if path]


def _style(index: int) -> dict[str, Any]:
    colour = (*_COLOURS, _UNKNOWN_COLOUR)[index]
    return {"index": index, "colour": colour, "past": index in _PAST_A_LIMIT}


def _rounded(values: pd.DataFrame | pd.Series) -> Any:
    return np.where(values.isna(), np.array(None), values.round(2)).tolist()
