"""What happened against self-use, and savings with stored energy priced in, against worked sums."""

import numpy as np
import pandas as pd
import pytest

import gridflock
from gridflock.cli.terminal import print_summary
from gridflock.results import bills
from gridflock.results.comparison import shadow_text, verdict
from tests import scenarios
from tests.report.runs import lead, visible_text

FULL_BATTERY = {"capacity_kwh": 10, "power_kw": 5, "soc_start": 1, "soc_end": "free"}
EMPTYING = {"homes": [{"ids": ["a"], "load": 1, "pv": 0, "battery": FULL_BATTERY}], "forecast": {}}
DAY_AT_FLAT_PRICE = 24 * 0.30


def run(scenario, out, **options):
    return gridflock.simulate(scenario, out=out / "out", transport="memory", **options)


def terminal_text(results, out, capsys):
    print_summary(results.summary, out)
    return capsys.readouterr().out


def last_cells(text):
    """The last cell of each row of the tables of cases."""
    rows = [line.strip().split("  ") for line in text.partition("Flatness is")[0].splitlines()]
    return {row[0]: row[-1].strip() for row in rows if len(row) > 4 and row[-1][-1].isdigit()}


@pytest.mark.parametrize("plan_only", [False, True])
def test_emptying_a_full_battery_at_a_flat_price_saves_nothing(tmp_path, capsys, plan_only):
    scenario = scenarios.street(tmp_path, **EMPTYING, tariff={"buy": 0.30})
    results = run(scenario, tmp_path, plan_only=plan_only, optimum=plan_only)
    cases = results.summary["cases"]
    assert cases["alone"]["cost"] < DAY_AT_FLAT_PRICE - 2
    for case in cases.values():
        assert case["cost"] - case["stored_value"] == pytest.approx(DAY_AT_FLAT_PRICE, abs=0.004)
    shown = last_cells(terminal_text(results, tmp_path, capsys))
    assert len(shown) == len(cases) + plan_only and set(shown.values()) == {"7.20"}
    page = visible_text(tmp_path / "out")
    assert f"{cases['alone']['cost']:.2f}" not in page and "saved" not in page
    assert ("at no extra cost" if plan_only else "the home paid the same") in lead(tmp_path / "out")


def test_the_field_case_saving_from_start_shows_no_saving(shared, tmp_path, capsys):
    results = run(shared / "field-cases/saving_from_start.toml", tmp_path)
    assert results.summary["bills"]["over_self_use"]["mean"] == pytest.approx(0, abs=0.004)
    assert set(last_cells(terminal_text(results, tmp_path, capsys)).values()) == {"7.20"}
    assert "the home paid the same" in lead(tmp_path / "out")


def test_emptying_it_at_a_flat_market_price_saves_nothing(tmp_path, capsys):
    changes = {"coordinator__objective": "market", "market": {"price": 0.1}}
    results = run(scenarios.street(tmp_path, **EMPTYING, **changes), tmp_path, optimum=True)
    assert results.summary["cases"]["coordinated"]["market_cost"] < 2
    assert set(last_cells(terminal_text(results, tmp_path, capsys)).values()) == {"2.40"}
    assert "left the market cost at 2.40" in lead(tmp_path / "out")


def test_the_bills_and_allowances_follow_from_the_costs(tmp_path, capsys):
    scenario = scenarios.street(tmp_path, days=2, homes__willingness=0.05, homes__allowance=0.2)
    results = run(scenario, tmp_path)
    costs = results.costs.set_index(["day", "home"])
    cases = "actual", "self_use", "alone_actual"
    daily = pd.DataFrame({c: costs[f"{c}_cost"] - costs[f"{c}_stored_value"] for c in cases})
    total = daily.groupby("home").sum()
    over = total["actual"] - total["self_use"]
    assert results.summary["bills"]["over_self_use"] == {
        "mean": pytest.approx(over.mean()),
        "worst": pytest.approx(over.max()),
        "worst_home": over.idxmax(),
        "homes_paying_more": (over > 0.01).sum(),
    }
    shadows = total[["self_use", "alone_actual"]]
    over_shadow = total["actual"] - shadows.min(axis=1)
    worst, figures = over_shadow.idxmax(), results.summary["bills"]["over_shadow"]
    assert (figures["worst_home"], figures["worst"]) == (worst, pytest.approx(over_shadow.max()))
    assert figures["allowed"] == pytest.approx(costs["allowed_cost"][:, worst].sum())
    for home, shadow in shadows.idxmin(axis=1).items():
        last_day = "2026-04-23", home
        allowed = 0.05 * abs(daily[shadow][last_day]) + 0.2
        assert costs["allowed_cost"][last_day] == pytest.approx(allowed)
    text = " ".join(terminal_text(results, tmp_path, capsys).split())
    assert f"{over.mean() / 2:+.2f} on average, {over.max() / 2:+.2f} at worst" in text
    assert text.index("Self-use") < text.index(verdict(results.summary)) < text.index("Plans")
    community = results.community
    assert community["day_ahead_kw"].equals(community["planned_kw"])
    for case in cases:
        flatness = (community[f"{case}_kw"] ** 2).sum() / 2
        assert results.summary["cases"][case]["flatness"] == pytest.approx(flatness)


def test_self_use_and_own_control_bid_their_own_power(tmp_path):
    results = run(scenarios.market(tmp_path, "deterministic"), tmp_path)
    hourly_kw = results.community.set_index("time").resample("h").mean()
    for case in "self_use", "alone_actual":
        cost = hourly_kw[f"{case}_kw"].to_numpy() @ results.bid["price"].to_numpy()
        assert results.summary["cases"][case]["market_cost"] == pytest.approx(cost)


@pytest.mark.parametrize("loop", [{}, {"replan_minutes": 60}], ids=["one plan", "re-plans"])
def test_the_gain_kept_under_faults_is_that_of_the_actual_power(tmp_path, capsys, loop):
    def flatness(results, column):
        return (results.community[column] ** 2).sum()

    clean = run(scenarios.street(tmp_path, **loop), tmp_path)
    outage = {"who": "coordinator", "kind": "crash", "from": "round 0", "to": "12:00"}
    faulty = run(scenarios.street(tmp_path, **loop, faults__outages=[outage]), tmp_path)
    self_use = flatness(clean, "self_use_kw")
    assert flatness(faulty, "self_use_kw") == pytest.approx(self_use)
    kept = (self_use - flatness(faulty, "actual_kw")) / (self_use - flatness(clean, "actual_kw"))
    assert faulty.summary["faults"]["gain_over_self_use_kept"] == pytest.approx(kept)
    assert f"{kept:.1%} of the gain over self-use" in terminal_text(faulty, tmp_path, capsys)


def test_a_plan_only_run_has_no_bills_and_no_gain_over_self_use(tmp_path):
    results = run(scenarios.street(tmp_path, faults__loss=0.1), tmp_path, plan_only=True)
    assert "bills" not in results.summary and "self_use" not in results.summary["cases"]
    assert results.summary["faults"]["gain_over_self_use_kept"] is None
    assert results.community[["self_use_kw", "alone_actual_kw"]].isna().all(axis=None)
    assert results.costs[["self_use_cost", "allowed_cost"]].isna().all(axis=None)


def test_the_worst_home_over_its_shadow_need_not_be_the_worst_over_self_use():
    totals = {"actual": [10, 10, 5], "self_use": [9, 12, 5], "alone_actual": [11, 7, 6]}
    arrays = {case: np.array(values, dtype=float) for case, values in totals.items()}
    figures = bills.figures(["a", "b", "c"], arrays, np.array([np.inf, 2, 0]), days=2)
    assert figures == {
        "over_self_use": {"mean": -1 / 3, "worst": 1, "worst_home": "a", "homes_paying_more": 1},
        "over_shadow": {
            "worst": 3,
            "worst_home": "b",
            "allowed": 2,
            "homes_over_allowed": 1,
            "most_over_allowed": 1,
        },
    }
    assert shadow_text({"bills": figures, "days": 2, "replan_minutes": 30}).endswith(
        "the worst home (b) paid 1.50 a day more. It allowed 1.00. "
        "1 home paid more than it allowed, by up to 1.00 over the whole run."
    )


@pytest.mark.parametrize(
    ("actual", "paying_more", "ending"),
    [
        (
            (91.01, 100, 1000.5),
            0,
            "no worse than self-use on the peaks, on flatness or on any bill.",
        ),
        ((108, 100, 900), 0, "did worse than self-use on peak import."),
        ((80, 175, 900), 1, "on peak export and the bill of 1 of the 50 homes."),
        ((92, 175, 1002), 50, "on peak import, peak export, flatness and every home's bill."),
    ],
)
def test_the_verdict_names_all_that_is_worse(actual, paying_more, ending):
    def case(figures):
        keys = "peak_import_kw", "peak_export_kw", "flatness"
        return dict(zip(keys, figures, strict=True)) | {"cost": 0, "market_cost": None}

    summary = {
        "homes": 50,
        "cases": {"self_use": case((91, 174, 1000)), "actual": case(actual)},
        "bills": {"over_self_use": {"homes_paying_more": paying_more}},
    }
    assert verdict(summary).endswith(ending)
