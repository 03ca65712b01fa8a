"""`python -m benchmarks [ROW ...]` measures each row beside its yardstick, and prints a table."""

import argparse
import importlib
import platform

from benchmarks.row import Row, print_table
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
    print_table(map(_measured, rows))


def _measured(name: str) -> Row:
    module, function = ROWS[name].split(":")
    return getattr(importlib.import_module(f"benchmarks.{module}"), function)()


main()
