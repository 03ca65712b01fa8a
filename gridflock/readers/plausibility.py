"""Warns of values whose size suggests a wrong unit."""

from collections.abc import Iterator

import numpy as np

from gridflock.readers.timestamps import DAY
from gridflock.readers.values import FileWarning, ParsedSeries
from gridflock.series.quantity import FileSource, Kind

_MAX_MEAN_KW = 30
_MAX_PEAK_KW = 250
_MIN_PEAK_KW = 0.03
_MAX_MEAN_PRICE = 4
_MIN_PEAK_PRICE = 0.002


def check(parsed: ParsedSeries, source: FileSource, kind: Kind | None) -> Iterator[FileWarning]:
    """Warnings for values that are too large, too small or too coarse.

    Large values pass if `unit` is set, since buildings and currencies come in all sizes.
    """
    values = parsed.series.values
    sizes = np.abs(values[np.isfinite(values)] * source.scale)
    if not len(sizes) or not (peak := sizes.max()):
        return
    name, unit, mean = parsed.channel.name, parsed.unit, sizes.mean()
    read_as = f"read as {unit.name}, {name}"
    if unit.measure == "power":
        smaller, larger = ("Wh", "kWh") if unit.is_energy else ("W", "kW")
        if (mean > _MAX_MEAN_KW or peak > _MAX_PEAK_KW) and not source.unit:
            size = f"averages {mean:,.0f} kW and peaks at {peak:,.0f} kW, which is a lot for a home"
            yield FileWarning("size", f"{read_as} {size}. Set `unit`, perhaps to {smaller}.")
        elif peak < _MIN_PEAK_KW and peak / abs(source.scale) < _MIN_PEAK_KW:
            size = f"never passes {1000 * peak:.2g} W, which is little for a home"
            yield FileWarning("size", f"{read_as} {size}. Check `unit`: is it {larger}?")
        if kind and (parsed.step_seconds or 0) > DAY / 2:
            yield FileWarning(
                "coarse", f"{name} has one value a day or fewer, so its days are flat."
            )
    elif unit.measure == "price":
        if mean > _MAX_MEAN_PRICE and not source.unit and not parsed.channel.unit:
            size = f"averages {mean:,.4g} per kWh"
            yield FileWarning("size", f"{name} {size}. Set `unit`, perhaps to EUR/MWh or ct/kWh.")
        elif peak < _MIN_PEAK_PRICE and unit.factor < 1:
            yield FileWarning("size", f"{read_as} never passes {peak:.2g} per kWh. Check `unit`.")
