"""One series, saved in every way, must come back the same through both clock changes."""

import io
import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from gridflock.series.time_grid import midnight

BERLIN = ZoneInfo("Europe/Berlin")
STEP = 1800


@pytest.fixture(params=[date(2026, 3, 28), date(2026, 10, 24)], ids=["spring", "autumn"])
def clean(request):
    """Three days of edges and kW."""
    first, last = (midnight(request.param + timedelta(n), "Europe/Berlin") for n in (0, 3))
    edges = np.arange(first, last + 1, STEP)
    return edges, np.random.default_rng(1).gamma(2, 0.6, len(edges) - 1).round(3)


def rows(clean, format_row):
    edges, kw = clean
    times = [datetime.fromtimestamp(at, BERLIN) for at in edges]
    return [format_row(a, b, value) for a, b, value in zip(times, times[1:], kw, strict=False)]


def decimal_comma(number):
    return f"{number:.4f}".rstrip("0").rstrip(".").replace(".", ",")


def day_seconds(time):
    return int(time.timestamp() - midnight(time.date(), "Europe/Berlin"))


def assert_same(result, clean):
    series, warnings = result
    np.testing.assert_array_equal(series.edges, clean[0])
    np.testing.assert_allclose(series.values, clean[1], atol=1e-9)
    assert warnings == []


def serial(time):
    return (time.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


LAYOUTS = {
    "offsets": ("time,a", lambda a, b, v: f"{a.isoformat()},{v}"),
    "local": ("TIME,POWER (KW)", lambda a, b, v: f"{a:%Y-%m-%d %H:%M},{v}"),
    "utc heading": ("Time (UTC),kW", lambda a, b, v: f"{a.astimezone(UTC):%Y-%m-%d %H:%M},{v}"),
    "german": ("Zeit;Leistung [kW]", lambda a, b, v: f"{a:%d.%m.%Y %H:%M};{decimal_comma(v)}"),
    "quoted commas": ("time,kW", lambda a, b, v: f'{a:%d/%m/%y %H:%M},"{decimal_comma(v)}"'),
    "american": ("Date\tkW", lambda a, b, v: f"{a:%m/%d/%Y %I:%M:%S %p}\t{v}"),
    "month names": ("time|kW", lambda a, b, v: f"{a:%d %b %Y %H:%M}|{v}"),
    "epoch": ("ts,load_w", lambda a, b, v: f"{a.timestamp():.0f},{v * 1000:.0f}"),
    "epoch in ms": ("kW,timestamp", lambda a, b, v: f"{v},{a.timestamp() * 1000:.0f}"),
    "serial days": ("time,kW", lambda a, b, v: f"{serial(a):.6f},{v}"),
    "thousands": ("time,Watts", lambda a, b, v: f'{a.isoformat()},"{v * 1000:,.0f}"'),
    "kWh": ("time,Energy (kWh)", lambda a, b, v: f"{a.isoformat()},{v / 2}"),
    "Wh by column": ("time,value,unit", lambda a, b, v: f"{a.isoformat()},{v * 500:.1f},Wh"),
    "row of units": ("time,meter\n,[W]", lambda a, b, v: f"{a.isoformat()},{v * 1000:.0f}"),
    "wrapped heading": ('time,"Energy\n(kWh)"', lambda a, b, v: f"{a.isoformat()},{v / 2}"),
    "units in cells": (
        "time,meter",
        lambda a, b, v: f"{a.isoformat()}," + (f"{v} kW" if v > 1 else f"{v * 1000:.0f} W"),
    ),
    "date and time": ("Date;Time;kW", lambda a, b, v: f"{a:%d/%m/%Y;%H:%M};{v}"),
    "date once a day": (
        "Date,Time,kW",
        lambda a, b, v: f"{'' if day_seconds(a) else a.date()},{a:%H:%M},{v}",
    ),
    "parts": ("year,month,day,hour,minute,kW", lambda a, b, v: f"{a:%Y,%m,%d,%H,%M},{v}"),
    "periods": ("Date,Period,kW", lambda a, b, v: f"{a.date()},{day_seconds(a) // STEP + 1},{v}"),
    "ends": ("Interval End,kW", lambda a, b, v: f"{b:%Y-%m-%d %H:%M},{v}"),
    "ends to 24:00": (
        "Date,Time,kW",
        lambda a, b, v: f"{a.date()},{a.hour + a.minute // 30:02}:{30 - a.minute:02},{v}",
    ),
    "from and to": ("To,From,kW", lambda a, b, v: f"{b:%F %H:%M},{a:%F %H:%M},{v}"),
    "ranges": ("Date,Time,kW", lambda a, b, v: f"{a.date()},{a:%H:%M} - {b:%H:%M},{v}"),
    "numbered rows": (",time,a", lambda a, b, v: f"{day_seconds(a)},{a.isoformat()},{v}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_clean_series(read, clean, layout):
    header, format_row = LAYOUTS[layout]
    assert_same(read([header, *rows(clean, format_row)]), clean)


@pytest.mark.parametrize("layout", ["offsets", "german", "ends", "periods", "from and to"])
def test_newest_first_with_titles_footers_and_empty_rows(read, clean, layout):
    header, format_row = LAYOUTS[layout]
    body = rows(clean, format_row)[::-1]
    lines = ["My meter", "Exported,2026-11-02", "", header, *body[:9], "", *body[9:]]
    assert_same(read([*lines, "", "Total,123.4", "© Stadtwerke"]), clean)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends_keep_values_and_names(read, clean, encoding, newline):
    body = rows(clean, lambda a, b, v: f"{a.isoformat()};0;{decimal_comma(v)}")
    text = newline.join(["Zeit;Bäcker;Müller", *body])
    assert_same(read(text.encode(encoding), home="Müller"), clean)


def test_stamp_key_makes_times_the_ends(read, clean):
    body = rows(clean, lambda a, b, v: f"{b:%F %H:%M},{v}")
    assert_same(read(["time,kW", *body], stamp="end"), clean)
    assert "`stamp`" in read(["time,kW", *body])[1][0]


def test_repeated_hour_may_be_sorted_by_the_clock(read, clean):
    body = sorted(rows(clean, LAYOUTS["local"][1]), key=lambda row: row[:16])
    assert_same(read(["time,kW", *body]), clean)


@pytest.mark.parametrize("name", ["data.xlsx", "data.parquet", "records.json", "columns.json"])
def test_other_formats_give_the_clean_series(read, clean, name):
    times = pd.to_datetime(clean[0][:-1], unit="s", utc=True).tz_convert(BERLIN)
    frame, stream = pd.DataFrame({"time": times, "load_w": clean[1] * 1000}), io.BytesIO()
    if name.endswith("xlsx"):
        frame.assign(time=times.tz_localize(None)).to_excel(stream, index=False, startrow=2)
    elif name.endswith("parquet"):
        frame.set_index("time").to_parquet(stream)
    elif name == "records.json":
        frame.to_json(stream, orient="records", date_format="iso")
    else:
        lists = {"unix": clean[0][:-1].tolist(), "power": clean[1].tolist(), "unit": "kW"}
        stream.write(json.dumps({"result": lists}).encode())
    assert_same(read(stream.getvalue(), name=name), clean)


@pytest.mark.parametrize("by_home", [False, True])
def test_long_table_gives_each_home_its_rows(read, clean, by_home):
    pairs = rows(clean, lambda a, b, v: [f"{a:%F %H:%M},7,{v + 1}", f"{a:%F %H:%M},12,{v}"])
    body = np.array(pairs).ravel("F" if by_home else "C")
    assert_same(read(["time,Customer ID,kW", *body], home="12"), clean)


@pytest.mark.parametrize("resets", ["never", "once", "daily"])
def test_running_counter_gives_the_clean_series(read, clean, resets):
    edges, kw = clean
    count, lines = 0.0 if resets == "daily" else 8000.0, []
    for i, (edge, used) in enumerate(zip(edges, [*kw / 2, 0], strict=True)):
        time = datetime.fromtimestamp(edge, BERLIN)
        lines.append(f"{time:%F %H:%M},{count:.4f}")
        is_reset = i == 70 if resets == "once" else resets == "daily" and not day_seconds(time)
        count = used + (0 if is_reset else count)
    series, warnings = read(["time,Meter (kWh)", *lines])
    assert_same((series, []), clean)
    assert any("reset" in text for text in warnings) == (resets != "never")


@pytest.mark.parametrize(
    ("heading", "factor", "keys"),
    [
        ("price", 1, {}),
        ("Price (EUR/MWh)", 1000, {}),
        ("Preis in ct/kWh", 100, {}),
        ("Unit rate (p/kWh)", 100, {}),
        ("price_eur_per_mwh", 1000, {}),
        ("value", 1000, {"unit": "EUR/MWh"}),
        ("value", 1000, {"unit": "MWh"}),
        ("value", 100, {"unit": "cents"}),
    ],
)
def test_prices_come_out_per_kwh(read, clean, heading, factor, keys):
    body = rows(clean, lambda a, b, v: f"{a.isoformat()},{v * factor}")
    assert_same(read([f"time,{heading}", *body], "price", **keys), clean)
