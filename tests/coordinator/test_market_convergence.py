"""The market's rounds end at the optimum of the central model, or say that they did not."""

import pytest

import gridflock
from tests.scenarios import PRICE, market

NEARLY_FLAT = {"00:00": 0.3, "06:00": 0.304, "10:00": 0.298, "18:00": 0.305, "22:00": 0.3}
LOSSLESS = {"capacity_kwh": 20, "power_kw": 8, "efficiency": 1}
WEARING = {"capacity_kwh": 10, "power_kw": 5, "wear": {"price_per_kwh": 300}}
LIMITS = {"coordinator__import_limit_kw": 4, "coordinator__export_limit_kw": 6}


def summary_of(folder, strategy, price, battery, **changes):
    homes = [{"count": 3, "battery": battery, "willingness": float("inf")}]
    scenario = market(
        folder, strategy, homes=homes, plan_minutes=120, market__price=price, **changes
    )
    return gridflock.simulate(scenario, transport="memory", plan_only=True, optimum=True).summary


@pytest.mark.parametrize(
    ("strategy", "price", "battery", "changes"),
    [
        ("deterministic", NEARLY_FLAT, LOSSLESS, {}),
        ("deterministic", PRICE, WEARING, {"coordinator__rho": 10}),
        ("deterministic", PRICE, WEARING, {"coordinator__rho": 10, **LIMITS}),
        ("deterministic", PRICE, WEARING, {"coordinator__rho": 1e-6, **LIMITS}),
        ("robust", PRICE, WEARING, {"coordinator__rho": 1e-4}),
        ("stochastic", PRICE, LOSSLESS, {"coordinator__rho": 10}),
        ("deterministic", 0, WEARING, {}),
    ],
)
def test_the_rounds_converge_to_the_optimum(tmp_path, strategy, price, battery, changes):
    summary = summary_of(tmp_path, strategy, price, battery, **changes)
    optimum = summary["optimum"]["expected_cost"]
    if changes.keys() & LIMITS:
        # The rounds aim 0.5 % inside a limit, which is a cost of the margin and not of stopping.
        inside = {key: 0.995 * kw for key, kw in LIMITS.items()}
        central = summary_of(tmp_path, strategy, price, battery, **inside)["optimum"]
        optimum = central["expected_cost"]
    gain = summary["cases"]["alone"]["market_cost"] - optimum
    assert summary["expected_cost"] == pytest.approx(optimum, abs=0.01 * abs(gain))
    assert summary["rounds"][0] < 100
    assert not [text for text in summary["warnings"] if "plan_minutes" not in text]


def test_rounds_that_are_cut_short_give_a_warning(tmp_path):
    summary = summary_of(
        tmp_path, "deterministic", NEARLY_FLAT, LOSSLESS, coordinator__max_rounds=3
    )
    assert "reached max_rounds 3 before they converged" in summary["warnings"][0]
