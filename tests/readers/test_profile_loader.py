import pickle
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.quantity import FileSource
from gridflock.series.time_grid import TimeGrid

DAY = TimeGrid.for_day(date(2026, 6, 2), "UTC", 30)
SPAN = DAY.start, DAY.end


def write(path, columns, start=DAY.start, step=1800, **keys):
    times = np.datetime64(start, "s") + step * np.arange(len(next(iter(columns.values()))))
    rows = zip((f"{time}Z" for time in times), *columns.values(), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [("time", *columns), *rows]))
    return FileSource(file=path, **keys)


def test_home_reads_column_else_its_id_else_the_only_column(tmp_path):
    loader = ProfileLoader("UTC")
    both = write(tmp_path / "both.csv", {"a": [1] * 48, "b (W)": [2000] * 48})
    only = write(tmp_path / "only.csv", {"z": [3] * 48}, scale=2, offset=1)
    sources = both.model_copy(update={"column": "a"}), both, only
    assert [loader.profile(s, "load", home="b").over(DAY)[0] for s in sources] == [1, 2, 7]
    assert loader.columns(both) == ["a", "b"]
    with pytest.raises(InputError, match=r"both\.csv: it has no column for c\. Set `column`"):
        loader.profile(both, "load", home="c")


def test_one_meters_columns_are_told_apart_by_their_names(tmp_path):
    names = ["Exported (kW)", "PV (kW)", "Imported (kW)", "Consumed (kW)", "Price"]
    source = write(tmp_path / "site.csv", {name: [i] * 48 for i, name in enumerate(names)})
    loader = ProfileLoader("UTC")
    found = [loader.profile(source, kind, home="a").values[0] for kind in ("pv", "load", "price")]
    assert (found, loader.warnings, loader.columns(source)) == ([1, 3, 4], [], ["Consumed"])


def test_a_guessed_column_draws_a_warning(tmp_path):
    loader = ProfileLoader("UTC")
    source = write(tmp_path / "pv.csv", {"a": [1] * 48, "solar house": [2] * 48})
    loader.profile(source, "pv", home="b")
    assert "solar house is read as the pv" in loader.warnings[0]


def test_id_in_a_file_name_gives_each_home_its_file(tmp_path):
    for number in (10, 2):
        write(tmp_path / f"[x] h{number}.csv", {"kW": [number] * 48})
    loader, source = ProfileLoader("UTC"), FileSource(file=tmp_path / "[x] {id}.csv")
    assert loader.columns(source) == ["h2", "h10"]
    assert loader.profile(source, "load", home="h10").over(DAY)[0] == 10
    with pytest.raises(InputError, match=r"h3\.csv: No such file"):
        loader.profile(source, "load", home="h3")


def test_numbers_tables_and_files_add_up(tmp_path):
    terms = 0.5, {"06:00": 1.0, "22:00": 0.0}, write(tmp_path / "a.csv", {"a": [2] * 48})
    assert (
        ProfileLoader("UTC").profile(terms, "load").over(DAY).tolist()
        == [2.5] * 12 + [3.5] * 32 + [2.5] * 4
    )


@pytest.mark.parametrize("count", [24, 96])
def test_prices_are_resampled_onto_the_steps(tmp_path, count):
    prices = np.arange(count) / 100
    source = write(tmp_path / "prices.csv", {"price": prices}, step=86400 // count)
    expected = prices.repeat(2) if count == 24 else (prices[::2] + prices[1::2]) / 2
    np.testing.assert_allclose(
        ProfileLoader("UTC").profile(source, "price", span=SPAN).over(DAY), expected
    )


def test_prices_that_end_early_are_refused_with_the_missing_span(tmp_path):
    source = write(tmp_path / "prices.csv", {"price": [0.2] * 23}, step=3600)
    with pytest.raises(InputError, match="no values from 2026-06-02 23:00 to 2026-06-03 00:00"):
        ProfileLoader("UTC").profile(source, "price", span=SPAN)
    assert np.isnan(ProfileLoader("UTC").profile(source, "price").over(DAY)).sum() == 2


def test_series_is_cut_to_span_and_history_where_long_gaps_stay(tmp_path):
    values = [1] * 40 + [""] * 6 + [1] * 60 + [""] * 6 + [1] * 32
    source = write(tmp_path / "load.csv", {"a": values}, start=DAY.start - 86400)
    loader = ProfileLoader("UTC")
    series = pickle.loads(
        pickle.dumps(loader.profile(source, "load", span=SPAN, history_seconds=43200))
    )
    assert (series.edges[0], series.edges[-1]) == (DAY.start - 43200, DAY.end)
    assert (np.isnan(series.values).sum(), loader.warnings) == (6, [])


def test_each_file_is_read_once(tmp_path):
    loader, source = (
        ProfileLoader("UTC"),
        write(tmp_path / "load.csv", {"a": [1] * 48, "b": [2] * 48}),
    )
    loader.columns(source)
    source.file.unlink()
    assert loader.profile(source, "load", home="b").values[0] == 2


def test_many_warnings_of_one_sort_are_counted(tmp_path):
    loader = ProfileLoader("UTC")
    source = write(tmp_path / "load.csv", {f"flat{i}": [1, "", 1] for i in range(40)})
    for home in loader.columns(source):
        loader.profile(source, "load", home=home)
    assert loader.warnings[10:] == ["load.csv: 30 more warnings about gaps are not shown."]


def test_measured_home_with_gaps_is_filled_or_says_why_not(shared):
    source = FileSource(file=shared / "data" / "fine" / "givenergy_load.csv")
    loader = ProfileLoader("Europe/London")
    good, bad = (TimeGrid.for_day(date(2025, 6, day), "Europe/London", 5) for day in (3, 6))
    assert np.isfinite(loader.profile(source, "load", span=(good.start, good.end)).over(good)).all()
    assert "filled" in loader.warnings[0]
    with pytest.raises(InputError, match="h001 has no values from 2025-06-06 00:35 to 07:55"):
        loader.profile(source, "load", span=(bad.start, bad.end))


def test_settings_without_files_load_no_table_library():
    script = (
        "import sys; from gridflock.readers.profile_loader import ProfileLoader; "
        "ProfileLoader('UTC').profile(1.0, 'load');"
        "sys.exit(' '.join({'pandas', 'pyarrow', 'openpyxl', 'pvlib'} & set(sys.modules)) or 0)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_home_named_after_its_load_column_still_reads_its_pv(tmp_path):
    loader, source = (
        ProfileLoader("UTC"),
        write(tmp_path / "site.csv", {"load": [1] * 48, "pv": [2] * 48}),
    )
    (home,) = loader.columns(source)
    assert loader.profile(source, "pv", home=home).values[0] == 2


def test_a_home_without_values_is_refused_and_not_dropped(tmp_path):
    loader, source = (
        ProfileLoader("UTC"),
        write(tmp_path / "load.csv", {"a": [1] * 48, "b": [""] * 48}),
    )
    assert loader.columns(source) == ["a", "b"]
    with pytest.raises(InputError, match="b holds no numbers"):
        loader.profile(source, "load", home="b")
