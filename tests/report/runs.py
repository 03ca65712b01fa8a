"""Small runs to report on, and functions that read a report without a browser."""

import html
import json
import re

import gridflock
from gridflock.device import Column
from tests import scenarios
from tests.outside_devices.two_zone_store import TwoZoneStore

ODD_IDS = ["</script><img src=x onerror=alert(1)>", '=1+1, "x" &amp; %{y} {{7*7}}', "007"]
ODD_LABEL = "</script><img src=x onerror=alert(1)> <b>&amp; %{y}"
ODD_COLUMN = '<img src=x>, "y"'


class OddStore(TwoZoneStore):
    """Its labels are markup, one column is hidden, and three are not declared."""

    kind = "odd_store"

    def declare_columns(self):
        return {
            "odd_power": Column(ODD_LABEL),
            "odd_state": Column(ODD_LABEL, "<i>"),
            "hidden_kw": Column(None),
        }

    def columns(self, power_kw, levels, given_kw, hours):
        powers = dict.fromkeys(["odd_power", "hidden_kw", "plain_kw"], power_kw)
        return powers | dict.fromkeys(["odd_state", ODD_COLUMN, "day"], levels["upper_kwh"][1:])


def simulated(folder, scenario=scenarios.street, *, plan_only=False, **changes):
    out = folder / "out"
    gridflock.simulate(
        scenario(folder, **changes), out=out, transport="memory", plan_only=plan_only
    )
    return out


def stochastic(folder, **changes):
    return scenarios.market(folder, "stochastic", homes__count=1, **changes)


def with_faults(folder):
    """A run with odd ids, two outages and a transformer limit. Its last day has 25 hours."""
    outages = [
        {"who": [ODD_IDS[0]], "kind": "silent", "from": "10:00", "to": "12:00"},
        {"who": ["coordinator"], "kind": "crash", "from": "day 2 17:00", "to": "day 2 19:00"},
    ]
    changes = {"homes__ids": ODD_IDS, "faults__outages": outages, "homes__import_limit_kw": 0.1}
    return simulated(folder, start="2026-10-24", days=2, coordinator__import_limit_kw=9, **changes)


def with_devices(folder, **changes):
    """Each home has other devices. The second car leaves with 7.4 of its 10 kWh."""
    car = {"power_kw": 3.7, "arrive": "01:00", "depart": "09:00", "energy_kwh": 10}
    pump = {"power_kw": 3, "cop": 3, "outdoor": {"08:00": 6, "19:00": -2}}
    store = {"power_kw": 2, "capacity_kwh": 8, "draw": 0.5}
    batteries = [{"capacity_kwh": kwh, "power_kw": 2, "standby_kw": 0.03} for kwh in (10, 4)]
    devices = {
        "car": {"evs": [car], "heat_pump": pump},
        "hurried": {
            "evs": [car | {"depart": "03:00"}],
            "heat_pump": pump | {"comfort_c": [18, 20]},
        },
        "batteries": {"battery": batteries},
        "store": {"devices": [store | {"kind": TwoZoneStore.kind}]},
        "odd": {"devices": [store | {"kind": OddStore.kind}]},
    }
    homes = [{"ids": [name], **each} for name, each in devices.items()]
    return simulated(folder, homes=homes, coordinator__max_rounds=3, **changes)


def body(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    return page[page.index("<body>") : page.index("<footer>")]


def visible_text(out):
    bare = re.sub(r"<script.*?</script>|<[^>]*>", " ", body(out), flags=re.DOTALL)
    return " ".join(html.unescape(bare).split())


def lead(out):
    return " ".join(html.unescape(re.search(r'class="lead">(.*?)</p>', body(out))[1]).split())


def chart(out, title):
    """The traces of the chart with this title, by name."""
    pattern = rf"<figcaption>{re.escape(title)}</figcaption>\s*<script[^>]*>(.*?)</script>"
    return {
        trace["name"]: trace for trace in json.loads(re.search(pattern, body(out))[1])["traces"]
    }


def home_data(out):
    return json.loads(re.search(r'id="home-data"[^>]*>(.*?)</script>', body(out))[1])
