"""A feeder of four homes with awkward names, and its voltages by a backward-forward sweep.

grid -- 007 --100 m-- =mid --200 m-- FAR
                       '-----50 m--- NA
"""

import csv
from math import sqrt

import numpy as np

import gridflock
from tests import scenarios

FAR = '</script><img src=x>, "far"'
FAR_HOME = "=</script><img src=x>"
LINES = {"=mid": ("007", 100), FAR: ("=mid", 200), "NA": ("=mid", 50)}
"""For each bus, the one before it and the metres between them."""
HOMES = {"near": ("007", "A"), "mid": ("=mid", "A"), FAR_HOME: (FAR, "A"), "three": ("NA", "ABC")}
COORDINATES = {"007": (0, 0), "=mid": (100, 0), FAR: (300, 0), "NA": (100, 50)}
OHMS_PER_KM, AMPS, NO_LOAD_VOLTS = complex(1.5, 0.1), 80, 416 / sqrt(3)


def write(folder):
    """The phases do not couple, and the source and the transformer have next to no impedance."""
    r, x = OHMS_PER_KM.real, OHMS_PER_KM.imag
    files = {
        "Transformer": [
            "Name,phases,bus1,bus2,kV_pri,kV_sec,MVA,Conn_pri,Conn_sec,%XHL,% resistance",
            ["T", 3, "grid", "007", 11, 0.416, 100, "Delta", "Wye", 0.1, 0.01],
        ],
        "LineCodes": [
            "Name,nphases,R1,X1,R0,X0,C1,C0,Units",
            ["thin", 3, r, x, r, x, 0, 0, "km"],
        ],
        "Lines": [
            "Name,Bus1,Bus2,Phases,Length,Units,LineCode",
            *([f"-{m}", before, bus, "ABC", m, "m", "thin"] for bus, (before, m) in LINES.items()),
        ],
        "Loads": [
            "Name,numPhases,Bus,phases,kV,Model,Connection,kW,PF",
            *(
                [f"+{number}", len(phases), bus, phases, 0.23, 1, "wye", 1, 1]
                for number, (bus, phases) in enumerate(HOMES.values())
            ),
        ],
        "Buscoords": ["Busname,x,y", *([bus, *at] for bus, at in COORDINATES.items())],
    }
    folder.mkdir(exist_ok=True)
    (folder / "Source.csv").write_text("[Source]\nVoltage=11 kV\npu=1\nISC3=10000000 A\n")
    for name, (header, *rows) in files.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([header.split(","), *rows])
    return folder


def simulated(folder, *, plan_only=False, homes=None, **changes):
    """Run the four homes under `limits`. Each has 7 kW of PV at noon, and may curtail it."""
    home = {
        "ids": list(HOMES),
        "load": {"00:00": 0.5, "18:00": 3},
        "pv": {"00:00": 0, "09:00": 3, "11:00": 7, "14:00": 0},
        "curtail": True,
        "willingness": float("inf"),
    }
    settings = {
        "coordinator__objective": "limits",
        "feeder__file": str(write(folder / "feeder")),
        "feeder__min_volts": 216.2,
        "feeder__ratings_amps": {"thin": AMPS},
        "forecast__error": 0,
        "homes": [home | (homes or {})],
    }
    scenario = scenarios.street(folder, **settings | changes)
    gridflock.simulate(scenario, out=folder / "out", transport="memory", plan_only=plan_only)
    return folder / "out"


def sweep(grid_kw):
    """Each bus's volts, and the amps into it, as steps × phases. `grid_kw` is steps × homes."""
    watts = {bus: np.zeros((len(grid_kw), 3)) for bus in ["007", *LINES]}
    for home, (bus, phases) in HOMES.items():
        shares = np.array([phase in phases for phase in "ABC"]) / len(phases)
        watts[bus] += 1000 * np.outer(grid_kw[home], shares)
    volts = {bus: np.full(each.shape, NO_LOAD_VOLTS, complex) for bus, each in watts.items()}
    for _ in range(30):
        amps = {bus: np.conj(watts[bus] / volts[bus]) for bus in watts}
        for bus, (before, _) in reversed(LINES.items()):
            amps[before] += amps[bus]
        for bus, (before, metres) in LINES.items():
            volts[bus] = volts[before] - OHMS_PER_KM * metres / 1000 * amps[bus]
    return ({bus: np.abs(values) for bus, values in each.items()} for each in (volts, amps))
