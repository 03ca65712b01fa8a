"""Reads a folder of CSV files in the layout of the IEEE European low-voltage test feeder."""

import csv
from math import sqrt
from pathlib import Path

import numpy as np

from gridflock.config.text import decode
from gridflock.feeder.network import Branch, Feeder, FeederConnection

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "kft": 304.8, "mi": 1609.344}


def _rows(path: Path) -> list[dict[str, str]]:
    lines = [line for line in decode(path.read_bytes()).splitlines() if not line.startswith("#")]
    return [{k.strip().lower(): v.strip() for k, v in r.items()} for r in csv.DictReader(lines)]


def read_ieee(folder: Path) -> Feeder:
    """The feeder in `folder`."""
    pairs = (
        line.partition("=") for line in decode((folder / "Source.csv").read_bytes()).split("\n")
    )
    source = {key.strip().lower(): float(value.split()[0]) for key, _, value in pairs if value}
    buses: dict[str, int] = {}

    def bus(name: str) -> int:
        return buses.setdefault(name, len(buses))

    (row,) = _rows(folder / "Transformer.csv")
    sn, u2 = float(row["mva"]) * 1e6, float(row["kv_sec"]) * 1e3
    r, x = float(row["% resistance"]) / 100, float(row["%xhl"]) / 100
    given = {"u1": float(row["kv_pri"]) * 1e3, "u2": u2, "sn": sn, "uk": abs(complex(r, x))}
    given |= {"pk": r * sn, "winding_from": 2, "winding_to": 1, "clock": 1, "i0": 0, "p0": 0}
    given |= dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0)
    ends = bus(row["bus1"]), bus(row["bus2"])
    branches = [Branch(row["name"], *ends, "transformer", given, None, sn / sqrt(3) / u2)]
    codes = {row["name"]: row for row in _rows(folder / "LineCodes.csv")}
    for row in _rows(folder / "Lines.csv"):
        code, metres = codes[row["linecode"]], float(row["length"]) * _METRES[row["units"]]
        length = metres / _METRES[code["units"]]
        given = {key: float(code[key]) * length for key in ("r1", "x1", "r0", "x0")}
        given |= {key: float(code[key]) * length * 1e-9 for key in ("c1", "c0")}
        given |= {"tan1": 0, "tan0": 0}
        amps = float(code["normamps"]) if code.get("normamps") else None
        ends = bus(row["bus1"]), bus(row["bus2"])
        branches.append(Branch(row["name"], *ends, "line", given, metres, amps, code["name"]))
    loads = _rows(folder / "Loads.csv")
    coordinates = None
    if (folder / "Buscoords.csv").exists():
        at = {r["busname"]: (r["x"], r["y"]) for r in _rows(folder / "Buscoords.csv")}
        coordinates = np.array([at.get(name, ("nan", "nan")) for name in buses], dtype=float)
    volts = source["voltage"] * 1e3
    return Feeder(
        buses=tuple(buses),
        rated_volts=np.array([volts] + [u2] * (len(buses) - 1)),
        coordinates=coordinates,
        branches=tuple(branches),
        source_bus=0,
        source={"u_ref": source["pu"], "sk": sqrt(3) * volts * source["isc3"], "rx_ratio": 0.25},
        connections=tuple(FeederConnection(r["name"], buses[r["bus"]], r["phases"]) for r in loads),
    )
