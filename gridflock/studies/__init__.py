"""The papers' experiments, and sweeps over any setting. docs/studies.md is the manual."""

STUDIES = {
    "two-stage": "Flattening a feeder a day ahead, and keeping to that plan in real time.",
    "stochastic": "An aggregator's bid over nine scenarios, with battery wear and heat storage.",
    "robust": "An aggregator's bid within budgets of uncertainty, tried on 1,000 drawn days.",
    "building": "Four flats that share PV, a battery and one meter.",
    "prosumers": "Two homes that plan their batteries alone or together.",
    "faults": "What lost messages and silent homes cost.",
    "hosting": "How much PV a feeder can host: in self-use, with an export limit, and coordinated.",
}
