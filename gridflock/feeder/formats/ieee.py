"""Reads a folder of CSV files in the layout of the IEEE European low-voltage test feeder."""

import re
from collections import defaultdict
from collections.abc import Sequence
from math import hypot, nan, sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np
from power_grid_model import WindingType

from gridflock.feeder.findings import Findings
from gridflock.feeder.formats import assumptions
from gridflock.feeder.formats.csv_table import content_lines, read_table
from gridflock.feeder.formats.record import ElementRecord
from gridflock.feeder.limits import MAX_BUSES, MAX_CONNECTIONS, check_size
from gridflock.feeder.network import (
    LOW_VOLTAGE,
    PHASES,
    Branch,
    Feeder,
    FeederConnection,
    Parameters,
    components,
)
from gridflock.feeder.wording import listing, named
from gridflock.series.time_grid import Array


class _CsvLayout(NamedTuple):
    thing: str
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


_TABLES = {
    "Transformer.csv": _CsvLayout(
        "transformer",
        ("Name", "bus1", "bus2", "kV_pri", "kV_sec", "MVA", "%XHL", "% resistance"),
        ("phases", "Conn_pri", "Conn_sec"),
    ),
    "LineCodes.csv": _CsvLayout(
        "line code", ("Name", "R1", "X1", "Units"), ("R0", "X0", "C1", "C0", "normamps")
    ),
    "Lines.csv": _CsvLayout(
        "line", ("Name", "Bus1", "Bus2", "Length", "Units", "LineCode"), ("Phases",)
    ),
    "Loads.csv": _CsvLayout("load", ("Name", "Bus", "phases"), ("numPhases", "Connection")),
    "Buscoords.csv": _CsvLayout("bus", ("Busname", "x", "y")),
}
_NEEDED = ("Source.csv", "LineCodes.csv", "Lines.csv", "Loads.csv")
_NOT_READ = ("capacitor", "generator", "pvsystem", "reactor", "regulator", "storage", "switch")
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "kft": 304.8, "mi": 1609.344}
_WINDINGS = {"delta": WindingType.delta, "wye": WindingType.wye_n}
_SOURCE_UNITS = {
    "Voltage": {"": 1e3, "kv": 1e3, "v": 1.0},
    "pu": {"": 1.0, "pu": 1.0},
    "ISC3": {"": 1.0, "a": 1.0, "ka": 1e3},
    "ISC1": {"": 1.0, "a": 1.0, "ka": 1e3},
}
_SOURCE_R_OVER_X = 0.25
"""OpenDSS's default, with which the published solution was computed."""


class _LineCode(NamedTuple):
    name: str
    per_metre: Parameters
    amps: float | None


def read_ieee(folder: Path, findings: Findings) -> Feeder:
    """The feeder in `folder`. As in OpenDSS, the names of buses and codes ignore case."""
    files = _find_files(folder, findings)
    source_bus, source_volts, source = _read_source(files["Source.csv"], findings)
    tables = {
        name: read_table(files[name], *layout, findings, header_is_optional=layout.thing == "bus")
        if name in files
        else []
        for name, layout in _TABLES.items()
    }
    findings.raise_problems()
    if source_volts > LOW_VOLTAGE and not tables["Transformer.csv"]:
        findings.problem("the source is above 1 kV, so add a transformer in Transformer.csv.")
    check_size(len(tables["Loads.csv"]), MAX_CONNECTIONS, "loads", findings)
    for name, records in tables.items():
        _check_names(records, _TABLES[name].required[0])

    transformers, lines = tables["Transformer.csv"], tables["Lines.csv"]
    ends = [(r.text("bus1"), r.text("bus2")) for r in transformers]
    ends += [(r.text("Bus1"), r.text("Bus2")) for r in lines]
    spelling: dict[str, str] = {}
    for name in (name for pair in ends for name in pair):
        spelling.setdefault(name.lower(), name)
    check_size(len(spelling), MAX_BUSES, "buses", findings)
    buses = {key: index for index, key in enumerate(spelling)}

    branches = [_transformer(record, buses) for record in transformers]
    branches += _lines(lines, _line_codes(tables["LineCodes.csv"], findings), buses, findings)
    connections = []
    for record in tables["Loads.csv"]:
        if (bus := record.text("Bus")).lower() in buses:
            phases = _load_phases(record)
            connections.append(FeederConnection(record.text("Name"), buses[bus.lower()], phases))
        elif bus:
            hint = findings.suggestion(bus, spelling.values()) or " Add a line to it."
            record.problem(f"is on bus {bus!r}, which no line or transformer reaches.{hint}")
    if not buses:
        findings.problem("Lines.csv has no lines.")
    elif source_bus and source_bus.lower() not in buses:
        findings.problem(f"Source.csv has Bus={source_bus}, which no line or transformer reaches.")
    coordinates = _coordinates(tables["Buscoords.csv"], buses, findings)
    findings.raise_problems()

    source_index = buses.get((source_bus or "sourcebus").lower(), 0)
    return Feeder(
        buses=tuple(spelling.values()),
        rated_volts=_rated_volts(len(buses), branches, source_index, source_volts),
        coordinates=coordinates,
        branches=tuple(branches),
        source_bus=source_index,
        source=source,
        connections=tuple(connections),
    )


def _find_files(folder: Path, findings: Findings) -> dict[str, Path]:
    """The files by their usual names. Their own may differ in case, or by a plural's s."""

    def key(name: str) -> str:
        return name.lower().removesuffix(".csv").removesuffix("s")

    present = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() == ".csv":
            present[key(path.name)].append(path)
    files = {}
    for name in ("Source.csv", *_TABLES):
        if paths := present[key(name)]:
            files[name] = paths[0]
        if len(paths) > 1:
            findings.problem(f"the folder has {listing(p.name for p in paths)}. Keep one.")
    if missing := [name for name in _NEEDED if name not in files]:
        findings.problem(
            f"the folder lacks {listing(missing)}. A feeder in the IEEE layout needs "
            f"{listing(_NEEDED)}."
        )
    findings.raise_problems()
    if others := [p.name for stem in present if stem.startswith(_NOT_READ) for p in present[stem]]:
        findings.warn(f"the power flow leaves out what is in {listing(others)}.")
    return files


def _read_source(path: Path, findings: Findings) -> tuple[str, float, Parameters]:
    """The bus if one is named, the rated voltage, and power-grid-model's attributes."""
    spelling = {key.lower(): key for key in (*_SOURCE_UNITS, "Bus")}
    values, unknown = {}, []
    for _, line in content_lines(path, findings):
        word, equals, value = (part.strip(' \t",;') for part in line.partition("="))
        if word.lower() in spelling:
            values[spelling[word.lower()]] = value
        elif equals:
            unknown.append(word)
    if unknown:
        findings.warn(
            f"{path.name} has {listing(unknown)}, but only {listing(spelling.values())} are read."
        )

    def quantity(key: str, default: float | None = None) -> float:
        digits = re.split(r"(?i)(?:k?[av]|pu)$", values.get(key, ""))[0]
        unit = values.get(key, "").removeprefix(digits).lower()
        if not re.fullmatch(r"[1-9]\d*,\d{3} *", digits) or key == "pu":
            digits = digits.replace(",", ".")
        record = ElementRecord({key: digits.strip()}, path.name, findings)
        if unit not in _SOURCE_UNITS[key]:
            record.problem(f"has {key} = {values[key]!r}, which is in the wrong unit.")
        return record.number(key, default=default) * _SOURCE_UNITS[key].get(unit, nan)

    volts = quantity("Voltage")
    source = {"u_ref": quantity("pu", 1.0), "sk": assumptions.STIFF_SOURCE_VA}
    if "ISC3" in values:
        three_phase = quantity("ISC3")
        # A fault from one phase to earth draws 3 V / (2 Z1 + Z0).
        ratio = 3 * three_phase / quantity("ISC1", three_phase) - 2
        if ratio <= 0:
            findings.problem(f"{path.name} has an ISC1 too high. It must be below 1.5 × ISC3.")
        source.update(sk=sqrt(3) * volts * three_phase, rx_ratio=_SOURCE_R_OVER_X, z01_ratio=ratio)
    else:
        findings.warn(f"{path.name} has no ISC3, so the source holds its voltage at any load.")
    return values.get("Bus", ""), volts, source


def _check_names(records: Sequence[ElementRecord], column: str) -> None:
    first: dict[str, ElementRecord] = {}
    for record in records:
        name = record.text(column).lower()
        if name and (other := first.setdefault(name, record)) is not record:
            record.problem(f"has the same name as {other.where}. Rename or remove one.")


def _choice(record: ElementRecord, key: str, known: Sequence[str], default: str | None) -> str:
    word = record.text(key, default).lower()
    if word and word not in known:
        record.problem(f"has {key} = {word!r:.40}, but it must be one of {', '.join(known)}.")
    return word if word in known else known[0]


def _transformer(record: ElementRecord, buses: dict[str, int]) -> Branch:
    if record.text("phases", PHASES).upper() != PHASES and record.number("phases") < 3:
        record.problem("has fewer than three phases. Only three-phase transformers are modelled.")
    u1, u2 = record.number("kV_pri") * 1e3, record.number("kV_sec") * 1e3
    rated_va = record.number("MVA") * 1e6
    r, x = record.number("% resistance", "0 or more") / 100, record.number("%XHL") / 100
    if hypot(r, x) >= 1:
        record.problem("has an impedance of 100 % or more. Check %XHL and % resistance.")
    primary = _WINDINGS[_choice(record, "Conn_pri", list(_WINDINGS), "delta")]
    secondary = _WINDINGS[_choice(record, "Conn_sec", list(_WINDINGS), "wye")]
    parameters = {
        "u1": u1,
        "u2": u2,
        "sn": rated_va,
        "uk": hypot(r, x),
        "pk": r * rated_va,
        "winding_from": primary,
        "winding_to": secondary,
        "clock": int(primary != secondary),
        "i0": 0,
        "p0": 0,
        **assumptions.NO_TAPS,
    }
    return Branch(
        record.text("Name"),
        buses[record.text("bus1").lower()],
        buses[record.text("bus2").lower()],
        "transformer",
        parameters,
        rating_amps=assumptions.transformer_amps(rated_va, min(u1, u2)),
    )


def _unit_metres(record: ElementRecord) -> float:
    return _METRES[_choice(record, "Units", list(_METRES), None)]


def _line_codes(records: Sequence[ElementRecord], findings: Findings) -> dict[str, _LineCode]:
    codes, assumed = {}, []
    for record in records:
        name = record.text("Name")
        given = {}
        for part in "RX":
            positive = given[f"{part}1"] = record.number(f"{part}1", "0 or more")
            usual = assumptions.ZERO_SEQUENCE_RATIO * positive
            given[f"{part}0"] = record.number(f"{part}0", "0 or more", usual)
        if not (record.has("R0") and record.has("X0")):
            assumed.append(f"with code {name}")
        for s in "10":
            given[f"C{s}"] = record.number(f"C{s}", "0 or more", 0.0) * 1e-9
            if given[f"R{s}"] == given[f"X{s}"] == 0:
                record.problem(f"has R{s} = 0 and X{s} = 0. Give it an impedance.")
        metres = _unit_metres(record)
        per_metre = {key.lower(): value / metres for key, value in given.items()}
        amps = record.number("normamps") if record.has("normamps") else None
        codes[name.lower()] = _LineCode(name, per_metre, amps)
    assumptions.warn_of_zero_sequence(assumed, findings)
    return codes


def _lines(
    records: Sequence[ElementRecord],
    codes: dict[str, _LineCode],
    buses: dict[str, int],
    findings: Findings,
) -> list[Branch]:
    lines, with_unknown_code = [], defaultdict(list)
    for record in records:
        name, written = record.text("Name"), record.text("LineCode")
        metres = record.number("Length") * _unit_metres(record)
        phases = _phases(record, "Phases")
        if code := codes.get(written.lower()):
            given = {key: value * metres for key, value in code.per_metre.items()}
            given.update(tan1=0.0, tan0=0.0)
            start, end = (buses[record.text(key).lower()] for key in ("Bus1", "Bus2"))
            lines.append(
                Branch(name, start, end, "line", given, metres, code.amps, code.name, phases)
            )
        elif written:
            with_unknown_code[written].append(name)
    for written, names in with_unknown_code.items():
        hint = findings.suggestion(written, (code.name for code in codes.values())) or " Add it."
        findings.problem(
            f"LineCodes.csv has no line code {written!r}, which Lines.csv gives for "
            f"{named('line', 'lines', names)}.{hint}"
        )
    return lines


def _phases(record: ElementRecord, key: str) -> str:
    text = record.text(key, PHASES)
    phases = assumptions.parse_phases(text)
    if phases is None:
        record.problem(f"has {key} = {text!r:.40}. Write its phases as letters, like A or ABC.")
    return phases or PHASES


def _load_phases(record: ElementRecord) -> str:
    phases = _phases(record, "phases")
    count = record.number("numPhases", default=len(phases))
    if _choice(record, "Connection", list(_WINDINGS), "wye") == "delta" and phases != PHASES:
        record.problem("is connected between two phases. Connect a home to the neutral, as wye.")
    elif not record.has("phases") and (count != 3 or not record.has("numPhases")):
        record.problem("has no phases. Write them as letters, like A or ABC.")
    elif count > 0 and count != len(phases) and assumptions.parse_phases(record.text("phases")):
        record.problem(f"has numPhases = {count:g} but phases = {phases}. Make them agree.")
    return phases


def _coordinates(
    records: Sequence[ElementRecord], buses: dict[str, int], findings: Findings
) -> Array | None:
    coordinates = np.full((len(buses), 2), nan)
    unknown = []
    for record in records:
        if (name := record.text("Busname")).lower() in buses:
            coordinates[buses[name.lower()]] = [record.number(axis, "any", nan) for axis in "xy"]
        else:
            unknown.append(name)
    if unknown:
        findings.warn(f"Buscoords.csv has {named('bus', 'buses', unknown)}, which no line reaches.")
    return coordinates


def _rated_volts(
    buses: int, branches: Sequence[Branch], source_bus: int, source_volts: float
) -> Array:
    """Buses that lines join share the voltage of the source or the transformer that feeds them."""
    level = components(buses, [branch for branch in branches if not branch.is_transformer])
    volts = np.full(buses, nan)
    for branch in branches:
        if branch.is_transformer:
            volts[level[branch.from_bus]] = branch.parameters["u1"]
            volts[level[branch.to_bus]] = branch.parameters["u2"]
    volts[level[source_bus]] = source_volts
    return volts[level]
