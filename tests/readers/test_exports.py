"""Small files in the layouts of real exports, with totals worked out independently."""

import json

import numpy as np
import pytest

from gridflock.readers.profile_loader import ProfileLoader
from gridflock.readers.summary import summarise
from gridflock.series.quantity import FileSource

ESPI = """<feed xmlns="http://www.w3.org/2005/Atom"><entry><content>
<ReadingType xmlns="http://naesb.org/espi"><powerOfTenMultiplier>-1</powerOfTenMultiplier>
<uom>72</uom></ReadingType></content></entry><entry><content>
<IntervalBlock xmlns="http://naesb.org/espi">{}</IntervalBlock></content></entry></feed>"""
READING = """<IntervalReading><timePeriod><duration>900</duration><start>{}</start></timePeriod>
<value>{}</value></IntervalReading>"""
ENTSOE = """<Publication_MarketDocument xmlns="urn:x"><TimeSeries>
<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>
<curveType>A03</curveType><Period><timeInterval><start>2026-06-01T00:00Z</start>
<end>2026-06-01T04:00Z</end></timeInterval><resolution>PT60M</resolution>
<Point><position>1</position><price.amount>100</price.amount></Point>
<Point><position>4</position><price.amount>20</price.amount></Point>
</Period></TimeSeries></Publication_MarketDocument>"""
FLUVIUS = """Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid
15-06-2026;06:45:00;15-06-2026;07:00:00;="1";Afname Nacht;0,250;kWh
15-06-2026;06:45:00;15-06-2026;07:00:00;="1";Injectie Nacht;0,010;kWh
15-06-2026;07:00:00;15-06-2026;07:15:00;="1";Afname Dag;1,125;kWh
15-06-2026;07:00:00;15-06-2026;07:15:00;="1";Injectie Dag;0,020;kWh
15-06-2026;07:15:00;15-06-2026;07:30:00;="1";Afname Dag;0,125;kWh
15-06-2026;07:15:00;15-06-2026;07:30:00;="1";Injectie Dag;0,030;kWh"""
NEM12 = [
    "100,NEM12,202606020000,A,B",
    "200,N1,B1E1,B1,B1,,S,kWh,30,",
    "300,20260601," + ".25," * 48 + "A,,,20260602000000,",
    "200,N1,B1E1,E1,E1,,S,WH,30,",
    "300,20260601," + "500," * 48 + "A,,,20260602000000,",
    "900",
]
HOURS = [(f"2026-06-01T0{hour}:00:00Z", f"2026-06-01T0{hour + 1}:00:00Z") for hour in range(2)]

# The content, the settings that it needs, the start in UTC, and kWh or the mean price.
EXPORTS = {
    "home assistant counter": (
        """entity_id,state,last_changed
sensor.grid_energy,500.0,2026-06-01T00:00:10.000Z
sensor.grid_energy,500.5,2026-06-01T00:21:00.000Z
sensor.grid_energy,unavailable,2026-06-01T00:22:00.000Z
sensor.grid_energy,500.6,2026-06-01T00:27:00.000Z
sensor.grid_energy,501.25,2026-06-01T09:00:00.000Z""",
        {},
        "2026-06-01T00:00:10",
        1.25,
    ),
    "home assistant power": (
        """entity_id,state,last_changed
sensor.house_power,2000,2026-06-01T00:00:00.000Z
sensor.house_power,100,2026-06-01T00:15:00.000Z
sensor.house_power,50,2026-06-01T03:15:00.000Z""",
        {"unit": "W"},
        "2026-06-01T00:00:00",
        0.8,
    ),
    "enedis": (
        """Identifiant PRM;Date de debut;Grandeur physique;Unite;Pas en minutes
1;01/06/2026;Energie active;W;
Horodate;Valeur
2026-06-01T00:30:00+02:00;400
2026-06-01T01:00:00+02:00;200""",
        {},
        "2026-05-31T22:00:00",
        0.3,
    ),
    "octopus": (
        [
            "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
            *(f"0.75, 20.1, {start}, {end}" for start, end in HOURS),
        ],
        {},
        "2026-06-01T00:00:00",
        1.5,
    ),
    "fluvius": (FLUVIUS, {"timezone": "Europe/Brussels"}, "2026-06-15T04:45:00", 1.5),
    "nem12": (NEM12, {}, "2026-05-31T14:00:00", 24),
    "green button table": (
        """Name,A W EXAMPLE
Address,"1 W MAIN ST, TOWN"

TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES
Electric usage,2026-06-01,00:00,00:14,0.2,0.9,$0.05,
Electric usage,2026-06-01,00:15,00:29,0.1,0.8,$0.04,""",
        {"timezone": "America/Los_Angeles"},
        "2026-06-01T07:00:00",
        0.3,
    ),
    "green button xml": (
        ESPI.format(READING.format(1780272000, 2500) + READING.format(1780272900, 1500)),
        {},
        "2026-06-01T00:00:00",
        0.4,
    ),
    "entsoe table": (
        """"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"
"29/03/2026 00:00:00 - 29/03/2026 01:00:00","BZN|NL","60.00",""
"29/03/2026 01:00:00 (CET) - 29/03/2026 03:00:00 (CEST)","BZN|NL","-30.00",""
"29/03/2026 03:00:00 - 29/03/2026 04:00:00","BZN|NL","30.00",""
""",
        {},
        "2026-03-28T23:00:00",
        0.02,
    ),
    "entsoe xml": (ENTSOE, {}, "2026-06-01T00:00:00", 0.08),
    "nord pool": (
        json.dumps(
            {
                "updatedAt": "2026-05-31T11:00:00Z",
                "multiAreaEntries": [
                    {"deliveryStart": a, "deliveryEnd": b, "entryPerArea": {"NO1": 5, "SE3": 40}}
                    for a, b in HOURS
                ],
                "currency": "EUR",
            }
        ),
        {"column": "SE3"},
        "2026-06-01T00:00:00",
        0.04,
    ),
    "awattar": (
        """{"data": [{"start_timestamp": 1780272000000, "end_timestamp": 1780275600000,
"marketprice": -12.5, "unit": "Eur/MWh"}]}""",
        {},
        "2026-06-01T00:00:00",
        -0.0125,
    ),
    "pvgis": (
        """Nominal power of the PV system (c-Si) (kWp):\t1.0
time,P,G(i),H_sun,T2m
20200601:1010,600.5,800.0,60.1,20.0
20200601:1110,399.5,500.0,65.0,21.0

P: PV system power (W)""",
        {},
        "2020-06-01T10:00:00",
        1,
    ),
    "solaredge": (
        """{"energy": {"timeUnit": "HOUR", "unit": "Wh", "values": [
{"date": "2026-06-01 05:00:00", "value": null}, {"date": "2026-06-01 06:00:00", "value": 120.0},
{"date": "2026-06-01 07:00:00", "value": 480.0}]}}""",
        {"timezone": "Europe/Amsterdam"},
        "2026-06-01T03:00:00",
        0.6,
    ),
    "sma": (
        """sep=,
Version CSV3|Tool WebUI

,STP,STP
,Metering.TotWhOut,GridMs.TotW (Avg)
,Analog,Analog
DD.MM.YYYY hh:mm:ss,[Wh],[W]
01.06.2026 12:00:00,4000000,NaN
01.06.2026 12:05:00,4000250,3000
01.06.2026 12:10:00,4000600,4200""",
        {"timezone": "Europe/Amsterdam"},
        "2026-06-01T10:00:00",
        0.6,
    ),
    "spain": (
        [
            "CUPS;Fecha;Hora;AE_kWh;AS_kWh",
            *(f"ES1;25/10/2026;{hour};0,400;0,100" for hour in range(1, 26)),
        ],
        {"timezone": "Europe/Madrid"},
        "2026-10-24T22:00:00",
        10,
    ),
    "refit": (
        """Time,Unix,Aggregate,Appliance1,Appliance2,Issues
2014-01-10 00:00:00,1389312000,3600,70,0,0
2014-01-10 00:00:08,1389312008,1800,70,0,0
2014-01-10 00:00:14,1389312014,360,70,0,0
2014-01-10 00:00:24,1389312024,500,70,0,0""",
        {},
        "2014-01-10T00:00:00",
        0.012,
    ),
    "a row a day": (
        [
            "Customer,Postcode,Consumption Category,date,"
            + ",".join(f"{at // 2 % 24}:{at % 2 * 30:02}" for at in range(1, 49)),
            *(
                f"1,2076,{category},{day}/07/2026," + ",".join([kwh] * 48)
                for day in (20, 21)
                for category, kwh in (("GG", "0.1"), ("GC", "0.25"))
            ),
        ],
        {"timezone": "Australia/Sydney", "unit": "kWh"},
        "2026-07-19T14:00:00",
        24,
    ),
    "sunny explorer": (
        """Version CSV1|Tool SE

;SB 3000;SB 3000
;Total yield;Power
;Counter;Analog
dd.MM.yyyy HH:mm:ss;kWh;kW
15.06.2026 10:00:00;12345,100;1,200
15.06.2026 10:05:00;12345,350;3,000""",
        {"timezone": "Europe/Berlin"},
        "2026-06-15T08:00:00",
        0.25,
    ),
    "octopus rates": (
        json.dumps(
            [
                {"value_exc_vat": 20, "value_inc_vat": 21, "valid_from": a, "valid_to": b}
                for a, b in HOURS
            ]
        ),
        {},
        "2026-06-01T00:00:00",
        0.21,
    ),
    "spans of hours": (
        ["Prices in EUR/MWh", ",Hours,SE3", "15-01-2026,00 - 01,20", "15-01-2026,01 - 02,40"],
        {"timezone": "Europe/Stockholm"},
        "2026-01-14T23:00:00",
        0.03,
    ),
    "two tariffs": (
        """time,Import T1 kWh,Import T2 kWh,Export T1 kWh
2026-06-01T06:45Z,8000.0,4000.0,10
2026-06-01T07:00Z,8000.5,4000.0,10
2026-06-01T07:15Z,8000.5,4000.25,10""",
        {},
        "2026-06-01T06:45:00",
        0.75,
    ),
}


def amount(summary):
    return summary.get("total_kwh", summary.get("mean_price"))


@pytest.mark.parametrize("export", EXPORTS)
def test_export_gives_its_start_and_total(inspect, export):
    content, keys, start, expected = EXPORTS[export]
    summary = inspect(content, **keys)
    assert (summary["start"], amount(summary)) == (f"{start}Z", pytest.approx(expected))
    assert len(summary["warnings"]) == bool(summary["gaps"])


@pytest.mark.parametrize(
    ("content", "column", "kwh"),
    [(NEM12, "B1", 12), (FLUVIUS, "export", 0.06), (FLUVIUS, "Afname Dag", 1.25)],
)
def test_the_other_registers_can_be_asked_for(inspect, content, column, kwh):
    summary = inspect(content, column=column, timezone="Europe/Brussels")
    assert summary["total_kwh"] == pytest.approx(kwh)


def test_refit_without_a_header_is_known_by_its_name_and_width(inspect):
    lines = [f"{1389312000 + at},3600" + ",0" * 9 for at in (0, 7, 15, 20)]
    assert inspect(lines, "House2.csv")["total_kwh"] == pytest.approx(0.02)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_nasa_irradiance_in_solar_time_becomes_pv_power(read, form):
    light = [max(0, round(900 * np.sin(np.pi * (hour - 5.5) / 12))) for hour in range(24)]
    light[9] = -999
    if form == "csv":
        content = [
            "-BEGIN HEADER-",
            "NASA/POWER CERES/MERRA2 Native Resolution Hourly Data",
            "Dates (month/day/year): 03/21/2024 through 03/21/2024 in LST",
            "Location: Latitude  -20.0   Longitude 149.0",
            "ALLSKY_SFC_SW_DWN     All Sky Surface Shortwave Downward Irradiance (Wh/m^2)",
            "T2M                   Temperature at 2 Meters (C)",
            "-END HEADER-",
            "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,T2M",
            *(f"2024,3,21,{hour},{value},25.0" for hour, value in enumerate(light)),
        ]
    else:
        by_hour = {f"20240321{hour:02}": value for hour, value in enumerate(light)}
        content = json.dumps(
            {
                "geometry": {"coordinates": [149.0, -20.0, 5.0]},
                "properties": {"parameter": {"ALLSKY_SFC_SW_DWN": by_hour}},
                "header": {"title": "NASA/POWER", "time_standard": "LST"},
                "parameters": {"ALLSKY_SFC_SW_DWN": {"units": "Wh/m^2"}},
            }
        )
    series, warnings = read(content, "pv", scale=4)
    assert series.edges[0] == np.datetime64("2024-03-20T14:00", "s").astype(int)
    # 6.9 kWh/m² on 4 kWp, at a performance ratio near 0.8.
    assert 20 < series.values.sum() < 25
    assert series.values.argmax() in (11, 12)
    assert len(warnings) == 1 and "-999" in warnings[0]


def test_measured_exports_give_their_start_and_total(shared):
    folder = shared / "data" / "formats"
    zones = {
        "fluvius_quarter_hours.csv": "Europe/Brussels",
        "green_button_pge.csv": "America/Los_Angeles",
        "sma_webui_5min.csv": "Europe/Amsterdam",
        "solaredge_energy.json": "Europe/Amsterdam",
        "spain_cnmc_hourly.csv": "Europe/Madrid",
    }
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        summary = summarise(FileSource(file=folder / name, timezone=zones.get(name)))
        expected_amount = expected.get("total_kwh", expected.get("mean_price_eur_per_kwh"))
        assert amount(summary) == pytest.approx(expected_amount, rel=2e-4), name
        assert [summary[key] for key in ("start", "end", "step_minutes", "intervals")] == [
            expected[key]
            for key in ("first_start_utc", "last_end_utc", "step_minutes", "intervals")
        ], name


def test_measured_homes_and_prices_draw_no_warning(shared):
    loader = ProfileLoader("Australia/Sydney")
    for pattern, kind in (("*/summer_load", "load"), ("*/winter_pv", "pv"), ("prices/*", "price")):
        for path in (shared / "data").glob(f"{pattern}.csv"):
            source = FileSource(file=path)
            for home in loader.columns(source):
                assert np.isfinite(loader.profile(source, kind, home=home).values).all()
    assert loader.warnings == []
