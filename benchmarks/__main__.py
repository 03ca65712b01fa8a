"""`python -m benchmarks [ROW ...]` measures each row beside its yardstick, and prints a table."""

import argparse
import importlib
import platform

from gridflock.simulation.engine.process_tuning import cores

ROWS = {
    "main": "mqtt:main_job",
    "pycity": "peers.pycity:row",
    "emhass": "peers.emhass:row",
    "central": "planning:beside_central",
    "devices": "devices:answer_to_a_round",
    "stochastic": "planning:stochastic",
    "feeder": "feeder:row",
    "echo": "mqtt:beside_echo",
    "clients": "mqtt:thousand_clients",
    "homes": "scale:more_homes",
    "year": "scale:a_year",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(ROWS)}; all by default")
    rows = parser.parse_args().rows or list(ROWS)
    if unknown := set(rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    print(f"{cores()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | gridflock | beside | ratio | target | met |" + "\n" + "| --- " * 6 + "|")
    for name in rows:
        module, function = ROWS[name].split(":")
        *cells, met = getattr(importlib.import_module(f"benchmarks.{module}"), function)()
        print("|", " | ".join([*cells, "yes" if met else "**no**"]), "|", flush=True)


main()
