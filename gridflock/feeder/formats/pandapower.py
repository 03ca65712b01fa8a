"""Reads the JSON of pandapower's `to_json`.

pandapower's own loader imports the modules that a file names, so the tables are parsed here.
"""

import json
import re
from collections import defaultdict
from contextlib import suppress
from math import hypot, nan, pi, sqrt
from typing import Any

import numpy as np
from power_grid_model import WindingType

from gridflock.feeder.findings import Findings
from gridflock.feeder.formats import assumptions
from gridflock.feeder.formats.record import ElementRecord, distinct_names
from gridflock.feeder.limits import MAX_BUSES, MAX_ROWS, check_size
from gridflock.feeder.network import (
    LOW_VOLTAGE,
    PHASES,
    Branch,
    Feeder,
    FeederConnection,
    Parameters,
    Shunt,
)
from gridflock.feeder.wording import listing, named
from gridflock.series.time_grid import Array

_LEFT_OUT = ("sgen", "asymmetric_sgen", "gen", "storage", "motor", "ward", "xward", "svc", "ssc")
_UNSUPPORTED = ("trafo3w", "impedance", "tcsc", "dcline", "vsc", "vsc_stacked", "vsc_bipolar")
_WINDINGS = {
    "d": WindingType.delta,
    "y": WindingType.wye,
    "yn": WindingType.wye_n,
    "z": WindingType.zigzag,
    "zn": WindingType.zigzag_n,
}
_VECTOR_GROUP = re.compile(r"(d|yn?|zn?)(d|yn?|zn?)\d*")
_WITH_NEUTRAL = ("dyn", "ynyn", "yzn")
"""The vector groups that pandapower's own three-phase power flow takes."""
_ZIGZAG_SHARE = 0.1
"""power-grid-model's zero-sequence impedance of a zigzag winding, over the positive one."""
_TAP_TABLES = ("tap_dependency_table", "tap_dependent_impedance")
_ASSUMED_OF_TRANSFORMERS = {
    "vector group": "there is no vector_group for {}. It is taken as Dyn.",
    "vk0": "there is no vk0_percent for {}. It is taken as vk_percent, or a tenth of it for Yzn.",
    "tap": "there is no tap_changer_type for {}. As in pandapower, tap_pos has no effect.",
    "mag0": "mag0_percent is not used for {}. The zero-sequence impedance is vk0_percent.",
}
_SWITCH_R_OVER_X = 2.0
_VOLTAGE_FACTOR = 1.1
"""IEC 60909's c, with which pandapower turns short-circuit power into an impedance."""


def is_pandapower(document: dict[str, Any]) -> bool:
    return document.get("_class") == "pandapowerNet" or {"bus", "ext_grid"} <= document.keys()


def read_pandapower(document: dict[str, Any], findings: Findings) -> tuple[Feeder, list[Branch]]:
    """The feeder, and the branches that are switched off."""
    net = document.get("_object", document)
    if isinstance(net, str):
        with suppress(ValueError, RecursionError):
            net = json.loads(net)
    if not isinstance(net, dict):
        raise findings.refusal("it holds no tables. Save it again with pandapower's to_json.")
    return _PandapowerNet(net, findings).read()


class _PandapowerNet:
    def __init__(self, net: dict[str, Any], findings: Findings) -> None:
        self._net = net
        self._findings = findings
        self._buses = self._table("bus")
        check_size(len(self._buses), MAX_BUSES, "buses", findings)
        self._place = {index: place for place, index in enumerate(self._buses)}
        self._volts = np.array([bus.number("vn_kv") * 1e3 for bus in self._buses.values()])
        self._frequency_hz = ElementRecord(net, "the net", findings).number("f_hz", default=50.0)
        self._is_version_3 = not str(net.get("format_version", "2.")).startswith(("1.", "2."))
        self._assumed: dict[str, list[str]] = defaultdict(list)

    def read(self) -> tuple[Feeder, list[Branch]]:
        findings = self._findings
        for table in _UNSUPPORTED:
            assumptions.refuse_unsupported(table, self._names_in_service(table), findings)
        for table in (*_LEFT_OUT, "controller"):
            assumptions.warn_of_left_out(table, self._names_in_service(table), findings)
        closed, opened = self._branches()
        connections = self._connections()
        shunts = [self._shunt(r) for r in self._table("shunt").values() if self._is_on(r, "bus")]
        source_bus, source = self._source()
        names = [bus.text("name", str(index)) for index, bus in self._buses.items()]
        feeder = Feeder(
            buses=tuple(distinct_names(names, list(self._buses), "buses", findings)),
            rated_volts=self._volts,
            coordinates=self._coordinates(),
            branches=tuple(closed),
            source_bus=source_bus,
            source=source,
            connections=tuple(connections),
            shunts=tuple(shunts),
            frequency_hz=self._frequency_hz,
        )
        findings.raise_problems()
        self._warn_of_assumptions()
        # A bus that is out of service counts as switched off, whether or not a branch leads to it.
        unused = [self._place[i] for i, bus in self._buses.items() if not _in_service(bus)]
        return feeder, opened + [Branch("", source_bus, bus, "link") for bus in unused]

    def _table(self, name: str) -> dict[int, ElementRecord]:
        """The rows by their index. A standard type gives the values that a row lacks."""
        if name not in self._net:
            return {}
        try:
            frame = self._net[name]["_object"]
            frame = json.loads(frame) if isinstance(frame, str) else frame
            indices = [int(index) for index in frame["index"]]
            rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
            pairs = list(zip(indices, rows, strict=True))
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            raise self._findings.refusal(
                f"the table {name} is damaged. Save the net again with pandapower's to_json."
            ) from None
        check_size(len(rows), MAX_ROWS, f"rows in the table {name}", self._findings)
        records = {}
        for index, row in pairs:
            values = {key: value for key, value in row.items() if value is not None}
            with suppress(KeyError, TypeError):
                values = {**self._net["std_types"][name][values["std_type"]], **values}
            label = f" ({values['name']!s:.60})" if values.get("name") else ""
            if index in records:
                self._findings.problem(f"the table {name} has the index {index} twice.")
            records[index] = ElementRecord(values, f"{name} {index}{label}", self._findings)
        return records

    def _names_in_service(self, table: str) -> list[str]:
        rows = self._table(table).items()
        return [row.text("name", str(index)) for index, row in rows if _in_service(row)]

    def _named_rows(self, things: str, *tables: str) -> list[tuple[str, int, str, ElementRecord]]:
        """Table, index, name and record. A row without a name is called like "line7"."""
        rows = [(table, *item) for table in tables for item in self._table(table).items()]
        ids = [f"{table}{index}" for table, index, _ in rows]
        names = [row.text("name", id_) for id_, (_, _, row) in zip(ids, rows, strict=True)]
        names = distinct_names(names, ids, things, self._findings)
        return [(t, i, name, row) for name, (t, i, row) in zip(names, rows, strict=True)]

    def _bus(self, record: ElementRecord, key: str) -> int:
        index = record.number(key, "any")
        if index in self._place:
            return self._place[int(index)]
        if index == index:
            record.problem(f"has {key} = {index:.0f}, which is not in the table bus.")
        return -1

    def _is_on(self, record: ElementRecord, *bus_keys: str) -> bool:
        """Whether the element and its buses exist and are in service."""
        places = [self._bus(record, key) for key in bus_keys]
        return (
            _in_service(record)
            and -1 not in places
            and all(_in_service(self._buses[int(record.number(key, "any"))]) for key in bus_keys)
        )

    def _branches(self) -> tuple[list[Branch], list[Branch]]:
        closed, opened = [], []
        cut = set()
        for index, switch in self._table("switch").items():
            is_closed = bool(switch.values.get("closed", True))
            if switch.text("et") != "b":
                if not is_closed:
                    cut.add((switch.text("et"), switch.number("element", "any")))
            elif self._is_on(switch, "bus", "element") and is_closed:
                closed.append(self._switch(switch.text("name", f"switch{index}"), switch))
            else:
                ends = self._bus(switch, "bus"), self._bus(switch, "element")
                opened.append(Branch("", *ends, "link"))
        for table, index, name, row in self._named_rows("branches", "trafo", "line"):
            keys = ("from_bus", "to_bus") if table == "line" else ("hv_bus", "lv_bus")
            start, end = (self._bus(row, key) for key in keys)
            if self._is_on(row, *keys) and (table[0], index) not in cut:
                convert = self._line if table == "line" else self._transformer
                closed.append(convert(name, start, end, row))
            else:
                opened.append(Branch(name, start, end, "link", code=row.text("std_type", "")))
        return closed, opened

    def _switch(self, name: str, row: ElementRecord) -> Branch:
        ends = self._bus(row, "bus"), self._bus(row, "element")
        amps = row.number("in_ka", "0 or more", 0.0) * 1e3 or None
        x = row.number("z_ohm", "0 or more", 0.0) / hypot(1, _SWITCH_R_OVER_X)
        if not x:
            return Branch(name, *ends, "link", rating_amps=amps)
        each = {"r": _SWITCH_R_OVER_X * x, "x": x, "c": 0.0, "tan": 0.0}
        given = {key + sequence: value for key, value in each.items() for sequence in "10"}
        return Branch(name, *ends, "line", given, rating_amps=amps)

    def _line(self, name: str, start: int, end: int, row: ElementRecord) -> Branch:
        km, parallel = row.number("length_km"), row.number("parallel", default=1.0)
        given = {}
        for part in "rx":
            positive = row.number(f"{part}_ohm_per_km", "0 or more")
            given[f"{part}1"] = positive * km / parallel
        zero = [row.number(f"{part}0_ohm_per_km", "0 or more", 0.0) for part in "rx"]
        if any(zero) and row.has("r0_ohm_per_km") and row.has("x0_ohm_per_km"):
            given["r0"], given["x0"] = (ohms * km / parallel for ohms in zero)
        else:
            self._assumed["zero sequence"].append(name)
            given |= {f"{p}0": assumptions.ZERO_SEQUENCE_RATIO * given[f"{p}1"] for p in "rx"}
        nanofarads = row.number("c_nf_per_km", "0 or more", 0.0)
        for sequence, suffix in (("1", ""), ("0", "0")):
            farads = row.number(f"c{suffix}_nf_per_km", "0 or more", nanofarads) * 1e-9
            siemens = row.number(f"g{suffix}_us_per_km", "0 or more", 0.0) * 1e-6
            given[f"c{sequence}"] = farads * km * parallel
            susceptance = 2 * pi * self._frequency_hz * farads
            given[f"tan{sequence}"] = siemens / susceptance if susceptance else 0.0
            if siemens and not susceptance:
                row.problem("has a conductance but no capacitance. Add one, or remove the other.")
        amps = row.number("max_i_ka", "0 or more", 0.0) * 1e3 * row.number("df", default=1.0)
        code = row.text("std_type", "") or None
        rating = amps * parallel or None
        return Branch(name, start, end, "line", given, km * 1e3, rating, code, parallel=parallel)

    def _transformer(self, name: str, start: int, end: int, row: ElementRecord) -> Branch:
        parallel = row.number("parallel", default=1.0)
        rated_va = row.number("sn_mva") * 1e6 * parallel
        volts = {side: row.number(f"vn_{side}_kv") * 1e3 for side in ("hv", "lv")}
        amps = assumptions.transformer_amps(rated_va, volts["lv"]) * row.number("df", default=1.0)
        for side, factor in self._taps(name, row):
            volts[side] *= factor
        z1 = _per_unit_impedance(row, "vk_percent", "vkr_percent")
        iron_watts = row.number("pfe_kw", "0 or more", 0.0) * 1e3 * parallel
        no_load = max(row.number("i0_percent", "0 or more", 0.0) / 100, iron_watts / rated_va)

        is_distribution = self._volts[end] <= LOW_VOLTAGE
        if not row.has("vector_group") and is_distribution:
            self._assumed["vector group"].append(name)
        group = _VECTOR_GROUP.fullmatch(row.text("vector_group", "Dyn").lower())
        high, low = group.groups() if group else ("d", "yn")
        if not group or (is_distribution and high + low not in _WITH_NEUTRAL):
            row.problem(
                f"has vector_group = {row.text('vector_group')!r:.40}, but a transformer that "
                "feeds homes must be Dyn, YNyn or Yzn."
            )
        # The clock number must suit the windings. It changes no magnitude on a radial feeder.
        clock = np.nan_to_num(np.round(row.number("shift_degree", "any", 0.0) / 30))
        clock += (clock + (high[0] == "y") + (low[0] == "y")) % 2

        given = {
            "u1": volts["hv"],
            "u2": volts["lv"],
            "sn": rated_va,
            "uk": abs(z1),
            "pk": z1.real * rated_va,
            "i0": no_load,
            "p0": iron_watts,
            "clock": clock % 12,
            "winding_from": _WINDINGS[high],
            "winding_to": _WINDINGS[low],
            **assumptions.NO_TAPS,
        }
        # power-grid-model has no zero-sequence impedance to set. An impedance from the star point
        # to earth adds three times itself to the one that it assumes.
        earthing = complex(*(row.number(f"{p}n_ohm", "0 or more", 0.0) for p in "rx"))
        if row.number("vk0_percent", "0 or more", 0.0):
            z0 = _per_unit_impedance(row, "vk0_percent", "vkr0_percent")
            assumed = z1 * (_ZIGZAG_SHARE if low == "zn" else 1)
            earthing += (z0 - assumed) / 3 * volts["lv"] ** 2 / rated_va
        elif is_distribution:
            self._assumed["vk0"].append(name)
        if row.has("mag0_percent") and is_distribution:
            self._assumed["mag0"].append(name)
        given |= {"r_grounding_to": earthing.real, "x_grounding_to": earthing.imag}
        code = row.text("std_type", "") or None
        return Branch(name, start, end, "transformer", given, None, amps, code, parallel=parallel)

    def _taps(self, name: str, row: ElementRecord) -> list[tuple[str, float]]:
        """The side of each tap changer, and the factor on that side's rated voltage."""
        taps = []
        for tap in ("tap", "tap2"):
            neutral = row.number(f"{tap}_neutral", "any", 0.0)
            steps = row.number(f"{tap}_pos", "any", neutral) - neutral
            side = row.text(f"{tap}_side", "")
            if not steps:
                continue
            if self._is_version_3 and not row.has(f"{tap}_changer_type"):
                self._assumed["tap"].append(name)
                continue
            factor = 1 + steps * row.number(f"{tap}_step_percent", "any", 0.0) / 100
            if (
                row.text(f"{tap}_changer_type", "Ratio") != "Ratio"
                or row.number(f"{tap}_step_degree", "any", 0.0)
                or any(row.values.get(key) for key in (f"{tap}_phase_shifter", *_TAP_TABLES))
                or side not in ("hv", "lv")
                or factor <= 0
            ):
                row.problem(
                    f"has its {tap} off neutral, but that is not a plain ratio on the hv or lv "
                    "side. Put it to neutral, and the ratio into vn_hv_kv."
                )
            else:
                taps.append((side, factor))
        return taps

    def _connections(self) -> list[FeederConnection]:
        connections = []
        for table, _, name, row in self._named_rows("loads", "load", "asymmetric_load"):
            if not self._is_on(row, "bus"):
                self._assumed["off"].append(name)
                continue
            phases = PHASES
            if table == "asymmetric_load":
                phases = "".join(p for p in PHASES if _has_power(row, p.lower()))
                if not phases:
                    self._assumed["phases"].append(name)
                elif phases != PHASES and row.text("type", "wye") == "delta":
                    row.problem("is connected between phases. Connect a home to the neutral.")
            connections.append(FeederConnection(name, self._bus(row, "bus"), phases or PHASES))
        return connections

    def _shunt(self, row: ElementRecord) -> Shunt:
        if row.values.get("step_dependency_table"):
            row.problem("takes its power from a table of steps. Give it p_mw and q_mvar.")
        bus = self._bus(row, "bus")
        kv = row.number("vn_kv", default=self._volts[bus] / 1e3)
        mva = complex(row.number("p_mw", "any", 0.0), -row.number("q_mvar", "any"))
        siemens = mva * row.number("step", "0 or more", 1.0) / kv**2
        return Shunt(bus, siemens, siemens)

    def _source(self) -> tuple[int, Parameters]:
        grids = [row for row in self._table("ext_grid").values() if self._is_on(row, "bus")]
        if len(grids) != 1:
            found = listing(row.where for row in grids) or "no ext_grid"
            raise self._findings.refusal(
                f"a feeder needs exactly one source, but {found} "
                f"{'are' if grids else 'is'} in service."
            )
        (grid,) = grids
        # As in pandapower, the bus holds vm_pu, and short-circuit power sets the zero sequence.
        source = {"u_ref": grid.number("vm_pu", default=1.0), "sk": assumptions.STIFF_SOURCE_VA}
        if grid.has("s_sc_max_mva"):
            z1_per_va = _VOLTAGE_FACTOR / (grid.number("s_sc_max_mva") * 1e6)
            r_over_x = grid.number("rx_max", "0 or more", 0.1)
            source["rx_ratio"] = grid.number("r0x0_max", "0 or more", r_over_x)
            x0_per_va = grid.number("x0x_max", default=1.0) * z1_per_va / hypot(1, r_over_x)
            source["z01_ratio"] = x0_per_va * hypot(1, source["rx_ratio"]) * source["sk"]
        return self._bus(grid, "bus"), source

    def _coordinates(self) -> Array:
        """From GeoJSON in the table bus (pandapower 3), or from bus_geodata (pandapower 2)."""
        coordinates = np.full((len(self._buses), 2), nan)
        for index, row in self._table("bus_geodata").items():
            if index in self._place:
                coordinates[self._place[index]] = [row.number(axis, "any", nan) for axis in "xy"]
        for place, bus in enumerate(self._buses.values()):
            if bus.has("geo"):
                try:
                    geo = bus.values["geo"]
                    points = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
                    # A busbar is drawn as a line.
                    coordinates[place] = np.atleast_2d(np.array(points, float)).mean(axis=0)[:2]
                except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
                    self._assumed["geo"].append(bus.where)
        return coordinates

    def _warn_of_assumptions(self) -> None:
        assumptions.warn_of_zero_sequence(self._assumed["zero sequence"], self._findings)
        assumptions.warn_of_unknown_phases(self._assumed["phases"], self._findings)
        for key, sentence in _ASSUMED_OF_TRANSFORMERS.items():
            if names := self._assumed[key]:
                self._findings.warn(sentence.format(named("transformer", "transformers", names)))
        assumptions.warn_of_loads_switched_off(self._assumed["off"], self._findings)
        if names := self._assumed["geo"]:
            self._findings.warn(f"the geo of {listing(names)} is not a GeoJSON point.")


def _in_service(row: ElementRecord) -> bool:
    return bool(row.values.get("in_service", True))


def _has_power(load: ElementRecord, phase: str) -> bool:
    return any(load.number(key, "any", 0.0) for key in (f"p_{phase}_mw", f"q_{phase}_mvar"))


def _per_unit_impedance(trafo: ElementRecord, magnitude: str, resistance: str) -> complex:
    z, r = trafo.number(magnitude) / 100, trafo.number(resistance, "0 or more", 0.0) / 100
    if r > z:
        trafo.problem(f"has {resistance} above {magnitude}, of which it is the real part.")
    return complex(r, sqrt(max(z**2 - r**2, 0)))
