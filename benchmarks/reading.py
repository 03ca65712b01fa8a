"""How long it takes to read the loads of many homes from one file.

python benchmarks/reading.py [--quick]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.quantity import FileSource

START = 1735689600  # 2025-01-01 in UTC
CASES = [
    # layout, homes, days, minutes a step
    ("wide.csv", 100, 365, 5),
    ("wide.csv", 1000, 365, 5),
    ("wide.csv", 1000, 7, 30),
    ("wide.csv", 10_000, 7, 30),
    ("wide.parquet", 100, 365, 5),
    ("semicolons.csv", 100, 365, 5),
    ("long.csv", 100, 365, 5),
]


def write(path: Path, homes: int, days: int, minutes: int) -> np.ndarray:
    """Writes random loads, and returns each home's mean."""
    instants = np.arange(START, START + days * 86400, minutes * 60)
    times = pa.array(instants, pa.timestamp("s", "UTC"))
    kw = np.random.default_rng(0).gamma(2, 0.3, (homes, len(instants))).round(3)
    columns = {f"h{home}": pa.array(values) for home, values in enumerate(kw)}
    if path.stem == "long":
        home, step = np.divmod(np.arange(kw.size), len(instants))
        ids = pa.array(list(columns)).take(home)
        csv.write_csv(pa.table({"time": times.take(step), "home": ids, "kW": kw.ravel()}), path)
    elif path.stem == "semicolons":
        commas = {h: pc.replace_substring(c.cast("string"), ".", ",") for h, c in columns.items()}
        table = pa.table({"time": pc.strftime(times, "%d.%m.%Y %H:%M"), **commas})
        csv.write_csv(table, path, csv.WriteOptions(delimiter=";"))
    else:
        save = parquet.write_table if path.suffix == ".parquet" else csv.write_csv
        save(pa.table({"time": times, **columns}), path)
    return kw.mean(axis=1)


def read(path: Path, days: int) -> list[float]:
    files, source, span = ProfileLoader("UTC"), FileSource(file=path), (START, START + days * 86400)
    loads = (files.profile(source, "load", home=home, span=span) for home in files.columns(source))
    return [load.values.mean() for load in loads]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the file of 600 MB")
    quick = parser.parse_args().quick
    print("| file | homes | days | step, min | MB | CPU seconds |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        # The first read pays for the imports.
        write(Path(folder, "first.csv"), 1, 1, 60)
        read(Path(folder, "first.csv"), 1)
        for name, homes, days, minutes in CASES:
            if quick and homes * days > 100_000:
                continue
            path = Path(folder, name)
            expected = write(path, homes, days, minutes)
            started = time.process_time()
            means = read(path, days)
            seconds, size = time.process_time() - started, path.stat().st_size / 1e6
            np.testing.assert_allclose(means, expected)
            print(f"| {name} | {homes:,} | {days} | {minutes} | {size:.0f} | {seconds:.1f} |")


if __name__ == "__main__":
    main()
