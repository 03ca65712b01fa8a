"""Turns the quantities of a settings file into profiles, reading each data file once."""

from pathlib import Path
from typing import Any

import numpy as np

from gridflock.config.errors import InputError
from gridflock.series.profile import Constant, DailyTable, Profile, Series, Sum
from gridflock.series.quantity import FileSource, Kind, Quantity, minute_of_day


class Files:
    """Reads each file once; a new Files reads again."""

    def __init__(self, timezone: str, site: Any = None) -> None:
        self.timezone, self.site = timezone, site
        self.warnings: list[str] = []
        self._tables: dict[Path, Any] = {}

    def columns(self, source: FileSource) -> list[str]:
        return list(self._table(source.file)[1])

    def profile(
        self,
        quantity: Quantity,
        kind: Kind,
        *,
        home: str | None = None,
        span: tuple[float, float] | None = None,
        history_seconds: float = 0,
    ) -> Profile:
        if isinstance(quantity, tuple):
            return Sum(
                tuple(
                    self.profile(term, kind, home=home, span=span, history_seconds=history_seconds)
                    for term in quantity
                )
            )
        if isinstance(quantity, dict):
            rows = sorted((minute_of_day(clock), value) for clock, value in quantity.items())
            return DailyTable(*zip(*rows, strict=True))
        if not isinstance(quantity, FileSource):
            return Constant(quantity)
        edges, columns = self._table(quantity.file)
        name = quantity.column or (home if len(columns) > 1 else next(iter(columns)))
        if name not in columns:
            raise InputError(f"{quantity.file.name}: there is no column {name}. Set `column`.")
        series = Series(edges, columns[name] * quantity.scale + quantity.offset)
        if span is None:
            return series
        if (
            span[0] < edges[0]
            or span[1] > edges[-1]
            or np.isnan(series.between(*span).values).any()
        ):
            raise InputError(f"{quantity.file.name}: {name} does not cover the days asked for.")
        return series.between(span[0] - history_seconds, span[1])

    def _table(self, path: Path) -> Any:
        import pandas as pd

        if path not in self._tables:
            try:
                frame = pd.read_csv(path, index_col=0)
            except OSError as error:
                raise InputError(f"{path}: {error.strerror}. Check the path.") from None
            starts = (
                pd.to_datetime(frame.index, utc=True).as_unit("s").astype("int64").to_numpy(float)
            )
            edges = np.append(starts, 2 * starts[-1] - starts[-2])
            self._tables[path] = edges, {name: frame[name].to_numpy(float) for name in frame}
        return self._tables[path]
