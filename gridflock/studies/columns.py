"""The heading and the number format of each column of a study's tables."""

_COLUMNS = {
    "homes": ("Homes", ",.0f"),
    "coordinating": ("Coordinated homes", ",.0f"),
    "rho": ("ρ", "g"),
    "willingness": ("Willingness", "g"),
    "error": ("Forecast error", ".0%"),
    "soc_band": ("Band", ".0%"),
    "reserve": ("Reserve at each end", ".0%"),
    "efficiency": ("Efficiency each way", ".0%"),
    "loss": ("Messages lost", ".0%"),
    "offline": ("Homes offline", ".0%"),
    "capacity_kwh": ("Battery (kWh)", "g"),
    "flatness": ("Flatness (kW²h)", ",.1f"),
    "flatness_no_control": ("Flatness, no control (kW²h)", ",.1f"),
    "flatness_alone": ("Flatness, alone (kW²h)", ",.1f"),
    "flatness_actual": ("Flatness as it happened (kW²h)", ",.1f"),
    "peak_import_kw": ("Peak import (kW)", ",.1f"),
    "peak_export_kw": ("Peak export (kW)", ",.1f"),
    "cost": ("Cost", ",.2f"),
    "cost_alone": ("Cost, alone", ",.2f"),
    "cost_actual": ("Cost as it happened", ",.2f"),
    "market_cost": ("Market cost", ",.2f"),
    "market_cost_actual": ("Market cost as it happened", ",.2f"),
    "extra_cost": ("Extra cost to the homes", ",.2f"),
    "energy_cost": ("Energy", ",.2f"),
    "wear_cost": ("Wear", ",.2f"),
    "mean_cost": ("Mean of the drawn days", ",.2f"),
    "spread": ("Standard deviation", ",.3f"),
    "relative_cost": ("Mean ÷ deterministic", ".3f"),
    "relative_spread": ("Deviation ÷ deterministic", ".3f"),
    "chance_cheaper": ("Days under the deterministic mean", ".1%"),
    "stochastic_cost": ("Bid on nine scenarios", ",.2f"),
    "median_bid_cost": ("Bid on the median", ",.2f"),
    "saving": ("Saving", ",.2f"),
    "saving_share": ("Saving", ".1%"),
    "rise": ("Above the lossless cost", ".1%"),
    "above_ours": ("Above gridflock", "+.2%"),
    "above_least": ("Mean wear above the least", ".2%"),
    "worst_above_least": ("Worst case", ".2%"),
    "settled": ("Cases with a gap under 0.001", ".0%"),
    "unproven": ("Gap to its own bound", ".1%"),
    "deepest_cycle": ("Deepest cycle", ".1%"),
    "deviation_kwh": ("Off the commitment (kWh)", ",.2f"),
    "deviation_share": ("Share of the committed energy", ".1%"),
    "deviation_mean_relative": ("Mean relative deviation", ".1%"),
    "gain_kept": ("Gain kept", ".1%"),
    "least_gain_kept": ("In the worst seed", ".1%"),
    "self_consumption": ("Self-consumption", ".3f"),
    "self_sufficiency": ("Self-sufficiency", ".3f"),
    "imported_kwh": ("Imported (kWh)", ",.1f"),
    "exported_kwh": ("Exported (kWh)", ",.1f"),
    "net_kwh": ("Net export (kWh)", ",.1f"),
    "interchanged_kwh": ("Interchanged (kWh)", ",.1f"),
    "multiple": ("Multiple of the scenario's PV", ".2f"),
    "pv_kw": ("PV (kW)", ",.0f"),
    "pv_kwh": ("PV (kWh)", ",.0f"),
    "export_limit_kw": ("Export limit (kW)", ".2f"),
    "max_volts": ("Highest voltage (V)", ".1f"),
    "max_volts_actual": ("Highest voltage as it happened (V)", ".1f"),
    "home_steps_above": ("Home-steps over the limit", ",.0f"),
    "spilled_kwh": ("Spilled (kWh)", ",.1f"),
    "spilled_kwh_actual": ("Spilled as it happened (kWh)", ",.1f"),
    "spilled_share": ("PV spilled", ".1%"),
    "evaluations": ("Evaluations", ",.0f"),
    "cpu_seconds": ("CPU time (s)", ",.2f"),
}


def heading(column: str) -> str:
    """A column's heading. A dotted scenario key, as in a sweep, is used unchanged."""
    if column in _COLUMNS:
        return _COLUMNS[column][0]
    return column if "." in column else column.replace("_", " ").capitalize()


def spec_of(column: str) -> str:
    return _COLUMNS.get(column, ("", ""))[1]
