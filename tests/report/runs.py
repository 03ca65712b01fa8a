"""Small runs to report on, and functions that read a report without a browser."""

import html
import json
import re

import gridflock
from tests import scenarios

ODD_IDS = ["</script><img src=x onerror=alert(1)>", '=1+1, "x" &amp; %{y} {{7*7}}', "007"]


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
