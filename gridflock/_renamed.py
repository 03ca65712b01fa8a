"""Keeps released module paths and names working, each with a DeprecationWarning.

`RENAMED`, at the end of this file, is the whole list. An import hook reads it:

- A module path that is gone imports as an `_AliasModule`, which forwards to the new module.
- A module that kept its path gets a `__getattr__` for its old names.
- A class gets an `_AliasMember` for each of its old method and attribute names.
- A function accepts the old names of its keyword-only and its public arguments.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_ROOT = "gridflock."
_Patch = Callable[[ModuleType], None]


def keep_old_names() -> None:
    """Install the import hook."""
    sys.meta_path.insert(0, _Finder())


def locate(old_module: str, old_name: str) -> tuple[str, str]:
    """The module and the name that a released top-level name has now. Paths omit "gridflock."."""
    new_module, names = RENAMED[old_module]
    other_module, _, new_name = names.get(old_name, old_name).rpartition(":")
    return other_module or new_module, new_name


def _warn(old: str, new: str) -> None:
    # Level 3 is the user's line: Python does not count the frames of its import system.
    warnings.warn(f"gridflock: {old} is deprecated. Use {new}.", DeprecationWarning, stacklevel=3)


class _Finder:
    def __init__(self) -> None:
        self._patches: dict[str, list[_Patch]] = {}
        """By current module: what to add to its classes and functions."""
        for old_module, (_, names) in RENAMED.items():
            for old, new in names.items():
                if not old.isidentifier():
                    module, patch = _patch_for(old_module, old, new)
                    self._patches.setdefault(module, []).append(patch)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        short = name.removeprefix(_ROOT)
        if short == name or not (short in RENAMED or short in self._patches):
            return None
        if short in RENAMED and RENAMED[short][0] != short:
            is_package = any(old.startswith(f"{short}.") for old in RENAMED)
            loader: Any = _AliasLoader()
            return ModuleSpec(name, loader, is_package=is_package)
        if spec := PathFinder.find_spec(name, path, target):
            loader = _AddingOldNames(spec.loader, self._patches.get(short, []))
            spec.loader = loader
        return spec


class _AliasLoader:
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _AliasModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        _warn(module.__name__, _ROOT + RENAMED[module.__name__.removeprefix(_ROOT)][0])


class _AliasModule(ModuleType):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.__originals__: dict[str, Any] = {}

    def __getattr__(self, name: str) -> Any:
        short = self.__name__.removeprefix(_ROOT)
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        if not name.startswith("__"):
            if f"{short}.{name}" in RENAMED:
                return import_module(f"{self.__name__}.{name}")
            module, new_name = locate(short, name)
            if hasattr(current := import_module(_ROOT + module), new_name):
                if name in RENAMED[short][1]:
                    _warn(f"{self.__name__}.{name}", f"{_ROOT}{module}.{new_name}")
                return getattr(current, new_name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        """A constant that is set through the old path must reach the code that reads it."""
        if name.startswith("__") or isinstance(value, _AliasModule):
            super().__setattr__(name, value)
        else:
            module, new_name = locate(self.__name__.removeprefix(_ROOT), name)
            current = import_module(_ROOT + module)
            self.__originals__.setdefault(name, getattr(current, new_name, None))
            setattr(current, new_name, value)

    def __delattr__(self, name: str) -> None:
        """Undoes `__setattr__`. That is how `unittest.mock` and pytest end a patch."""
        if name in self.__originals__:
            setattr(self, name, self.__originals__[name])
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        new_module, names = RENAMED[self.__name__.removeprefix(_ROOT)]
        kept = set(dir(import_module(_ROOT + new_module))) - set(names.values())
        return sorted(kept | {name for name in names if name.isidentifier()})


class _AddingOldNames:
    """Wraps the loader of a real module, and adds the old names once the module has run."""

    def __init__(self, loader: Any, patches: list[_Patch]) -> None:
        self._loader, self._patches = loader, patches

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        for patch in self._patches:
            patch(module)
        if (short := module.__name__.removeprefix(_ROOT)) in RENAMED:
            module.__getattr__ = partial(_get_old_name, short)


def _get_old_name(old_module: str, name: str) -> Any:
    if name not in RENAMED[old_module][1]:
        raise AttributeError(f"module {_ROOT + old_module!r} has no attribute {name!r}")
    module, new_name = locate(old_module, name)
    _warn(f"{_ROOT}{old_module}.{name}", f"{_ROOT}{module}.{new_name}")
    return getattr(import_module(_ROOT + module), new_name)


def _patch_for(old_module: str, old: str, new: str) -> tuple[str, _Patch]:
    """For the row of a member or a keyword: the module that it belongs in, and what to do there."""
    path, _, keyword = old.removesuffix(")").partition("(")
    top, _, member = path.partition(".")
    module, new_top = locate(old_module, top)
    if not keyword:
        return module, partial(_add_member, new_top, member, new)
    new_path = [new_top, RENAMED[old_module][1].get(path, member)] if member else [new_top]
    return module, partial(_add_keyword, new_path, keyword, new)


def _add_member(class_name: str, old: str, new: str, module: ModuleType) -> None:
    setattr(getattr(module, class_name), old, _AliasMember(class_name, old, new))


def _add_keyword(path: list[str], old: str, new: str, module: ModuleType) -> None:
    owner = getattr(module, path[0]) if len(path) > 1 else module
    function = getattr(owner, path[-1])

    @wraps(function)
    def accepting_old_keyword(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            _warn(f"{function.__qualname__}({old}=...)", new)
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    setattr(owner, path[-1], accepting_old_keyword)


class _AliasMember:
    def __init__(self, class_name: str, old: str, new: str) -> None:
        self._new, self._names = new, (f"{class_name}.{old}", f"{class_name}.{new}")

    def __get__(self, instance: object, owner: type) -> Any:
        value = getattr(owner if instance is None else instance, self._new)
        _warn(*self._names)
        return value

    def __set__(self, instance: object, value: Any) -> None:
        _warn(*self._names)
        setattr(instance, self._new, value)


# Each released module path maps to its path now, and to its names that changed:
#   "Old": "New"                a top-level name;
#   "Old": "some.module:New"    one that went to another module;
#   "Old.old": "new"            a method or attribute of the class that was released as Old;
#   "Old.old(keyword)": "new"   a keyword-only or public argument of a method, or of a function.
RENAMED: dict[str, tuple[str, dict[str, str]]] = {
    "agents.agenda": (
        "agents.plan_store",
        {
            "UNCALLED": "SOLO_PLAN_ID",
            "Inputs": "StoredProblem",
            "Brief": "NegotiationInputs",
            "Commitment": "HomeCommitment",
            "Day": "DayPlans",
            "Day.brief": "negotiation_inputs",
            "Day.followed": "active_plan",
            "Day.settled": "is_committed",
            "Day.held": "offer_of",
            "Agenda": "PlanStore",
            "Agenda.offer": "record_offer",
            "Agenda.commit": "record_commitment",
        },
    ),
    "agents.control": (
        "agents.range_and_setpoints",
        {
            "Rungs": "PowerBounds",
            "Rungs.least": "minimum",
            "Rungs.most": "maximum",
            "Leeway": "FeasibleRange",
            "Leeway.rungs": "bounds",
            "Controller": "RangeCalculator",
            "Controller.leeway": "feasible_range",
        },
    ),
    "agents.devices.battery": (
        "agents.devices.battery",
        {
            "Battery.most_charge_kw": "max_charge_kw",
            "Battery.most_discharge_kw": "max_discharge_kw",
        },
    ),
    "agents.devices.device": (
        "agents.devices.device",
        {"Start": "InitialState", "Flow": "DevicePower", "Course": "PlannedStep"},
    ),
    "agents.devices.water_heater": (
        "agents.devices.water_heater",
        {"WaterHeater.kept_level": "effective_level_min"},
    ),
    "agents.follower": (
        "agents.realtime_controller",
        {
            "REPEAT_SECONDS": "RETRY_SECONDS",
            "PATIENCE_SECONDS": "DISPATCH_TIMEOUT_SECONDS",
            "Follower": "RealTimeController",
            "Follower.hear": "on_message",
        },
    ),
    "agents.forecasting.forecast": (
        "agents.forecasting.forecast",
        {"Perfect": "PerfectForecaster", "Given": "ExternalForecaster"},
    ),
    "agents.forecasting.history": (
        "agents.forecasting.history",
        {
            "LoadHistory": "LoadForecaster",
            "PvHistory": "PvForecaster",
            "HotWaterHistory": "HotWaterForecaster",
        },
    ),
    "agents.forecasting.methods": (
        "agents.forecasting.methods",
        {"libraries": "modules_to_preload"},
    ),
    "agents.forecasting.past": (
        "agents.forecasting.day_table",
        {
            "LEVELS": "QUANTILE_LEVELS",
            "Calendar": "DayTableLayout",
            "Calendar.asked": "forecast_columns",
            "Calendar.leading_to": "for_forecast",
            "around": "with_neighbours",
            "before": "previous_days",
            "others": "other_days",
            "trust_in": "history_weight",
        },
    ),
    "agents.forecasting.perturbed": (
        "agents.forecasting.perturbed",
        {"Perturbed": "PerturbedForecaster"},
    ),
    "agents.gateway": ("gateway", {}),
    "agents.gateway.archive": (
        "gateway.history_store",
        {
            "Page": "StoredDay",
            "Standing": "GatewayState",
            "Standing.recall": "load",
            "Archive": "HistoryStore",
        },
    ),
    "agents.gateway.check": ("gateway.check", {}),
    "agents.gateway.check.community": ("gateway.check.community", {"community": "check_community"}),
    "agents.gateway.check.finding": ("gateway.check.result", {"Finding": "CheckResult"}),
    "agents.gateway.check.run": ("gateway.check.run", {}),
    "agents.gateway.check.sensors": ("gateway.check.sensors", {"Sensors": "SensorCheck"}),
    "agents.gateway.check.tls": (
        "gateway.check.tls",
        {
            "VERDICT_SECONDS": "REJECTION_WAIT_SECONDS",
            "own_certificate": "check_certificate",
            "reach": "check_connection",
        },
    ),
    "agents.gateway.gateway": (
        "gateway.gateway",
        {
            "Status": "ControlStatus",
            "Gateway.order": "active_command",
            "Gateway.hear": "on_message",
            "Gateway.wired": "mqtt_plant",
            "Gateway.home": "agent",
        },
    ),
    "agents.gateway.gauges": (
        "gateway.sensors",
        {
            "REST_KW": "IDLE_KW",
            "STEADY_SECONDS": "MAX_UNCHANGED_SECONDS",
            "SLACK": "SOC_TOLERANCE",
            "Gauge": "Sensor",
            "Gauge.hear": "on_message",
            "Gauge.good": "last_good",
            "PowerGauge": "PowerSensor",
            "PowerGauge.hear": "on_message",
            "LevelGauge": "LevelSensor",
            "ChargeGauge": "SocSensor",
            "ChargeGauge.flow": "add_energy",
            "ChargeGauge.hear": "on_message",
            "ChargeGauge.good": "last_good",
        },
    ),
    "agents.gateway.line": (
        "gateway.home_broker_client",
        {
            "Post": "Publication",
            "Speaker": "Publisher",
            "Ear": "MessageHandler",
            "Line": "HomeBrokerClient",
        },
    ),
    "agents.gateway.outlets": (
        "gateway.setpoints",
        {
            "Outlet": "SetpointPublisher",
            "Outlet.all_of": "for_devices",
            "Outlet.due(fresh)": "new_connection",
        },
    ),
    "agents.gateway.panel": (
        "gateway.home_broker_bridge",
        {
            "UNKNOWN": "gateway.discovery:UNKNOWN",
            "Panel": "HomeBrokerBridge",
            "Panel.hear": "on_message",
            "Panel.due(fresh)": "new_connection",
        },
    ),
    "agents.gateway.plant": (
        "gateway.plant",
        {"Sample": "PlantSample", "Order": "PlantCommand", "Plant.obey": "apply"},
    ),
    "agents.gateway.presence": (
        "gateway.heartbeat",
        {
            "PULSE_SECONDS": "HEARTBEAT_SECONDS",
            "Busy": "gateway.store_lock:StoreLockedError",
            "sole_user": "gateway.store_lock:lock_store",
            "Pulse": "Heartbeat",
            "clock_error": "gateway.coordinator_liveness:clock_error",
            "Contact": "gateway.coordinator_liveness:CoordinatorLiveness",
            "Contact.gate": "rate_limiter",
            "Contact.heard_at": "last_message_at",
        },
    ),
    "agents.gateway.presets": ("gateway.presets", {"own_topic": "agent_topic"}),
    "agents.gateway.recorder": (
        "gateway.sample_averager",
        {
            "LONGEST_GAP_SECONDS": "MAX_GAP_SECONDS",
            "ENOUGH": "MIN_COVERAGE",
            "Recorder": "SampleAverager",
            "Recorder.take": "add",
        },
    ),
    "agents.gateway.service": (
        "gateway.service",
        {"Service": "GatewayService", "Service.live": "runner"},
    ),
    "agents.gateway.settings": ("gateway.settings", {}),
    "agents.gateway.simulated": (
        "gateway.simulated_plant",
        {
            "Household": "SyntheticHousehold",
            "Days": "UtcDayProfile",
            "Simulated": "SimulatedPlant",
            "Simulated.obey": "apply",
        },
    ),
    "agents.gateway.sources": ("gateway.prices_and_forecasts", {"Sources": "PricesAndForecasts"}),
    "agents.gateway.wired": (
        "gateway.mqtt_plant",
        {
            "LONGEST_TICK_SECONDS": "MAX_TICK_SECONDS",
            "Wired": "MqttPlant",
            "Wired.hear": "on_message",
            "Wired.obey": "apply",
            "Wired.gauges": "sensors",
            "Wired.outlets": "publishers",
            "Wired.keepalive(fresh)": "new_connection",
        },
    ),
    "agents.gateway.wiring": (
        "gateway.device_topics",
        {
            "Sensor": "SensorSettings",
            "PowerSensor": "PowerSensorSettings",
            "LevelSensor": "LevelSensorSettings",
            "Powers": "PowerSensors",
            "Setpoint": "SetpointSettings",
            "Readings": "ReadingTopics",
            "Setpoints": "SetpointTopics",
            "HeaterWiring": "HeaterTopics",
        },
    ),
    "agents.home": (
        "agents.home_agent",
        {
            "Role": "AgentRole",
            "Role.hear": "on_message",
            "Home": "HomeAgent",
            "Home.agenda": "plan_store",
            "Home.gate": "rate_limiter",
        },
    ),
    "agents.negotiator": (
        "agents.negotiator",
        {
            "MOST_PULL_KW": "MAX_SHIFT_KW",
            "MOST_SKEW_SECONDS": "MAX_SKEW_SECONDS",
            "Negotiator.hear": "on_message",
        },
    ),
    "agents.outlook": (
        "agents.problem_builder",
        {
            "Outlook": "ProblemBuilder",
            "Outlook.premises": "home_io",
            "Outlook.agenda": "plan_store",
        },
    ),
    "agents.planning.interior": (
        "agents.planning.piqp_solver",
        {"Piqp": "PiqpSolver", "Workspace": "PiqpWorkspace"},
    ),
    "agents.planning.matrices": (
        "agents.planning.matrices",
        {
            "CLASH_KW": "PAIR_TOLERANCE_KW",
            "Rows": "SparseRows",
            "Pairs": "ExclusivePairs",
            "Pairs.clash": "violated",
            "Matrices.bounding": "with_upper_bound",
        },
    ),
    "agents.planning.model": (
        "agents.planning.home_model",
        {
            "NOTICEABLE": "SLACK_TOLERANCE",
            "Branch": "ScenarioModel",
            "Branch.flows": "device_powers",
            "Readout": "PlanExtractor",
            "Model": "HomeModel",
            "Model.readout": "extractor",
        },
    ),
    "agents.planning.planner": (
        "agents.planning.planner",
        {"ROOM": "CAP_MARGIN", "TOLERANCE": "CAP_TOLERANCE", "Planner.answer": "solve_round"},
    ),
    "agents.planning.problem": (
        "agents.planning.problem",
        {"Conditions": "GivenPowers", "Problem.run": "simulate"},
    ),
    "agents.planning.program": (
        "agents.planning.program",
        {
            "Firmness": "SlackPriority",
            "Slack.firmness": "priority",
            "Program.given_way": "total_slack",
            "Program.slack(firmness)": "priority",
        },
    ),
    "agents.planning.search": (
        "agents.planning.milp_search",
        {"Search": "MilpSearch", "Search.on_sides_of": "with_binaries_of", "least": "solve_milp"},
    ),
    "agents.planning.solvers": (
        "agents.planning.solvers",
        {"Osqp": "OsqpSolver", "Highs": "HighsSolver", "WithFallback": "FallbackSolver"},
    ),
    "agents.planning.threads": ("agents.planning.highs_threads", {"run": "run_highs"}),
    "agents.premises": (
        "agents.home_io",
        {"Reading": "HomeReading", "Reading.hands_off_kw": "monitor_only_kw", "Premises": "HomeIO"},
    ),
    "broker.authority": (
        "broker.authority",
        {
            "AUTHORITY_LASTS": "AUTHORITY_LIFETIME",
            "CERTIFICATE_LASTS": "CERTIFICATE_LIFETIME",
            "Authority": "CertificateAuthority",
            "Authority.found": "create",
            "Authority.former_holders": "revoked_holders",
        },
    ),
    "broker.deployment": ("broker.deployment", {"Deployment.site": "settings"}),
    "broker.disk": ("broker.disk", {"SECRET": "SECRET_MODE"}),
    "broker.founding": ("broker.create", {"found": "create_deployment"}),
    "broker.papers": ("broker.render", {}),
    "broker.servers": (
        "broker.servers",
        {"Server": "BrokerServer", "Embedded": "EmbeddedBroker", "Mosquitto": "MosquittoBroker"},
    ),
    "broker.site": ("broker.settings", {"Site": "DeploymentSettings"}),
    "cli.simulate": ("cli.simulate", {"Kind": "TransportKind"}),
    "cli.terminal": ("cli.terminal", {"show": "print_summary"}),
    "coordinator.admm": (
        "coordinator.admm",
        {"LIMIT_ROUNDS": "MAX_ROUNDS_OVER_LIMIT", "Sums": "OfferSums", "Step": "AdmmStep"},
    ),
    "coordinator.calendar": (
        "coordinator.day_ahead_scheduler",
        {
            "Calendar": "DayAheadScheduler",
            "Calendar.take": "on_offer",
            "Calendar.answer": "on_ask",
            "Calendar.notice": "invite_if_uncounted",
            "Calendar.excuse": "on_goodbye",
        },
    ),
    "coordinator.commitment": (
        "coordinator.commitment",
        {
            "Agreement": "NegotiationResult",
            "Member": "CommittedOffer",
            "Commitment": "CommunityCommitment",
            "Commitment.agreement": "result",
            "Commitment.recall": "load",
            "Commitment.admit": "add_offer",
        },
    ),
    "coordinator.coordinator": (
        "coordinator.coordinator",
        {
            "Coordinator.calendar": "scheduler",
            "Coordinator.tracking": "dispatcher",
            "Coordinator.gate": "rate_limiter",
            "Coordinator.heard_at": "last_seen_at",
        },
    ),
    "coordinator.dispatch": ("coordinator.common_shift", {}),
    "coordinator.negotiation": (
        "coordinator.negotiation",
        {
            "REPEATS": "CALLS_PER_ROUND",
            "GONE_AFTER": "ABSENT_AFTER_ROUNDS",
            "Standing": "NegotiationState",
            "Negotiation.overtaken": "expired",
            "Negotiation.take": "on_offer",
            "Negotiation.excuse": "on_goodbye",
            "Negotiation.standing": "state",
        },
    ),
    "coordinator.objectives.market": (
        "coordinator.objectives.market",
        {"Deterministic": "DeterministicBid", "Stochastic": "StochasticBid", "Robust": "RobustBid"},
    ),
    "coordinator.objectives.objective": (
        "coordinator.objectives.objective",
        {"Progress": "RoundStats"},
    ),
    "coordinator.prices": ("coordinator.prices", {"PriceBook": "PriceProfiles"}),
    "coordinator.service.chart": (
        "coordinator.service.chart",
        {"Chart": "SvgChart", "Chart.across": "x_ticks", "Chart.down": "y_ticks"},
    ),
    "coordinator.service.enrolment": (
        "coordinator.service.roster_file",
        {"Enrolment": "RosterFile"},
    ),
    "coordinator.service.market": (
        "coordinator.service.live_prices",
        {"LivePrices.review": "refresh"},
    ),
    "coordinator.service.run": ("coordinator.service.run", {"Service": "CoordinatorService"}),
    "coordinator.service.status": (
        "coordinator.service.status",
        {
            "HomeStatus.heard_at": "last_seen_at",
            "DayStatus.agreement": "result",
            "Planning": "OpenNegotiation",
            "Status": "CommunityStatus",
            "Status.notes": "warnings",
        },
    ),
    "coordinator.service.watch": (
        "coordinator.service.with_status",
        {
            "REVIEW_SECONDS": "REFRESH_SECONDS",
            "NOTE_SECONDS": "SHOW_SECONDS",
            "MAX_NOTES": "MAX_WARNINGS",
            "Watch": "CoordinatorWithStatus",
            "Watch.gate": "rate_limiter",
        },
    ),
    "coordinator.settings": ("coordinator.settings", {"Budgets": "UncertaintyBudgets"}),
    "coordinator.tracking": (
        "coordinator.realtime_dispatcher",
        {
            "ABSENT_AFTER": "ABSENT_AFTER_STEPS",
            "Step": "DispatchRecord",
            "Tracking": "RealTimeDispatcher",
            "Tracking.take": "on_range",
            "Tracking.excuse": "on_goodbye",
        },
    ),
    "coordinator.trust": (
        "coordinator.compliance",
        {
            "STRIKES": "MAX_MISSES",
            "PROBATION_STEPS": "NONCOMPLIANT_STEPS",
            "Trust": "ComplianceMonitor",
            "Trust.expect": "record_step",
            "Trust.review": "check_meters",
            "Trust.distrusted": "noncompliant_kw",
        },
    ),
    "protocol.codec": ("protocol.codec", {"Frozen": "FrozenModel"}),
    "protocol.daemon": ("protocol.daemon", {"wind_up": "cancel_and_wait"}),
    "protocol.link": (
        "protocol.community_broker_client",
        {
            "COORDINATOR": "protocol.topics:COORDINATOR",
            "KEEPALIVE_SECONDS": "protocol.endpoint:KEEPALIVE_SECONDS",
            "Endpoint": "protocol.endpoint:BrokerEndpoint",
            "Backoff": "protocol.mqtt_client:Backoff",
            "Backoff.most_seconds": "max_seconds",
            "Link": "CommunityBrokerClient",
            "Link.up": "connected",
            "Link.__init__(report)": "warn",
        },
    ),
    "protocol.live": (
        "protocol.live_runner",
        {
            "Mail": "protocol.party:Incoming",
            "Live": "LiveRunner",
            "Live.say_goodbye": "send_goodbye",
            "Live.link": "client",
        },
    ),
    "protocol.membership": ("protocol.settings", {"Membership": "PartySettings"}),
    "protocol.messages": (
        "protocol.messages",
        {
            "LARGEST": "MAX_MAGNITUDE",
            "Mode": "RealTimeMode",
            "Terms": "PlanTerms",
            "Ask": "CommitRequest",
            "Up": "UpMessage",
            "Down": "DownMessage",
        },
    ),
    "protocol.party": (
        "protocol.party",
        {
            "Record": "StoreWrite",
            "Letter": "Outgoing",
            "Output": "TurnOutput",
            "Output.letters": "outgoing",
            "Output.notes": "warnings",
            "Party.gate": "rate_limiter",
            "Gate": "RateLimiter",
            "Gate.most_senders": "max_senders",
        },
    ),
    "protocol.store": (
        "protocol.store",
        {"Memory": "StoredRecords", "recall": "load_record", "VolatileStore": "InMemoryStore"},
    ),
    "protocol.timetable": ("protocol.timetable", {"Timetable.opens": "planning_opens_at"}),
    "protocol.topics": (
        "protocol.topics",
        {"Topics.route": "publish_topic", "Topics.heard_by": "subscriptions"},
    ),
    "series.chance": ("series.rng", {"stream": "keyed_rng"}),
    "series.files": ("readers.profile_loader", {"Files": "ProfileLoader"}),
    "series.grid": ("series.time_grid", {}),
    "series.live": (
        "readers.live_profile",
        {
            "READ_SECONDS": "READ_TIMEOUT_SECONDS",
            "Feed": "LiveProfile",
            "Feed.hear": "on_message",
            "Feed.logbook": "history",
        },
    ),
    "series.logbook": ("series.rolling_history", {"Logbook": "RollingHistory"}),
    "series.payloads": ("readers.payloads", {"listed": "as_list"}),
    "series.reading": ("readers", {}),
    "series.reading.channels": (
        "readers.channels",
        {"Channel.says": "text", "Channel.minor": "auxiliary"},
    ),
    "series.reading.choice": (
        "readers.selection",
        {"Choice": "Selection", "Catalogue": "ChannelSelector"},
    ),
    "series.reading.counters": ("readers.counters", {"Differences": "CounterDeltas"}),
    "series.reading.cover": ("readers.coverage", {}),
    "series.reading.datafile": (
        "readers.datafile",
        {"DataFile.habits": "defaults", "DataFile.catalogue": "selector"},
    ),
    "series.reading.days": ("readers.formats.day_rows", {"unfolded": "unpivot"}),
    "series.reading.delimited": ("readers.formats.delimited", {}),
    "series.reading.formats": ("readers.formats.detect", {}),
    "series.reading.gaps": (
        "readers.gaps",
        {
            "Gap.after": "stop",
            "filled": "fill",
            "nights": "night_gaps",
            "span_in_words": "describe_span",
            "cause": "describe_cause",
        },
    ),
    "series.reading.limits": (
        "readers.limits",
        {"at_most": "check_count", "at_most_bytes": "check_bytes"},
    ),
    "series.reading.markup": ("readers.formats.xml_documents", {}),
    "series.reading.nem12": ("readers.formats.nem12", {"recognises": "is_nem12"}),
    "series.reading.numbers": ("readers.numbers", {}),
    "series.reading.plausible": ("readers.plausibility", {"doubts": "check"}),
    "series.reading.publishers": (
        "readers.vendors",
        {"Habits": "VendorDefaults", "habits_of": "vendor_defaults"},
    ),
    "series.reading.records": ("readers.formats.json_records", {}),
    "series.reading.spacing": (
        "readers.intervals",
        {
            "Spacing": "Intervals",
            "Spacing.source": "stamp_index",
            "steadied": "snap_to_steps",
            "from_starts(summed)": "is_energy",
            "from_ends(summed)": "is_energy",
        },
    ),
    "series.reading.stamps": (
        "readers.timestamps",
        {
            "Stamps": "Timestamps",
            "Stamps.at_24": "has_hour_24",
            "form": "classify",
            "likeness": "date_score",
        },
    ),
    "series.reading.summary": ("readers.summary", {}),
    "series.reading.table": (
        "readers.table",
        {
            "Table": "RawTable",
            "Table.main": "value_column",
            "no_table": "no_table_error",
            "too_many_cells": "too_many_cells_error",
        },
    ),
    "series.reading.timeline": (
        "readers.timeline",
        {
            "Timeline.repeats": "duplicate_rows",
            "Timeline.repeated": "duplicate_of",
            "Timeline.skipped": "skipped_rows",
            "Timeline.spacing": "to_intervals",
            "Timeline.spacing(summed)": "is_energy",
        },
    ),
    "series.reading.times": ("readers.time_columns", {"Times": "TimeColumns"}),
    "series.reading.units": (
        "readers.units",
        {
            "Unit.summed": "is_energy",
            "Noted": "UnitLookup",
            "is_only_about_counting": "is_counter_setting_only",
        },
    ),
    "series.reading.values": (
        "readers.values",
        {
            "Remark": "FileWarning",
            "Remark.topic": "category",
            "Reading": "ParsedSeries",
            "Reading.line": "timeline",
            "Reading.remarks": "warnings",
            "Reading.counted": "counter_kw",
        },
    ),
    "series.reading.words": (
        "readers.vocabulary",
        {
            "plain": "normalise",
            "Vocabulary.within": "found_in",
            "Vocabulary.is_all_of": "fullmatch",
            "listed": "join_names",
        },
    ),
    "series.reading.workbook": ("readers.formats.workbook", {}),
    "series.reading.zones": ("readers.timezones", {}),
    "series.solar": ("series.solar", {"Sun": "SunPosition"}),
    "simulation.day_ahead": ("simulation.day_ahead", {"DayAhead": "DayAheadProblem"}),
    "simulation.dwelling": ("simulation.home_data", {"Dwelling": "HomeData"}),
    "simulation.examples": ("simulation.examples", {"listing": "descriptions"}),
    "simulation.faults.campaign.referee": (
        "simulation.faults.campaign.invariants",
        {
            "MOST_TURNS_A_MINUTE": "MAX_TURNS_PER_MINUTE",
            "Promise": "CommittedPlan",
            "Promise.fulfils": "matches",
            "Referee": "InvariantChecker",
            "Referee.started": "on_start",
            "Referee.turned": "on_turn",
        },
    ),
    "simulation.faults.campaign.rules": (
        "simulation.faults.campaign.home_limits",
        {"Violation": "InvariantViolation"},
    ),
    "simulation.faults.campaign.schedule": (
        "simulation.faults.campaign.random_case",
        {
            "CALM_FROM": "LAST_OUTAGE_MINUTE",
            "Schedule": "CampaignCase",
            "Schedule.stumble": "crash_mid_turn",
            "Schedule.forgetful": "lose_store",
            "draw": "draw_case",
        },
    ),
    "simulation.faults.campaign.trial": (
        "simulation.faults.campaign.run_seed",
        {"verdict": "first_violation", "run": "run_seed"},
    ),
    "simulation.faults.network": (
        "simulation.faults.network",
        {"Network": "SimulatedNetwork", "Network.afflict": "apply_outage"},
    ),
    "simulation.faults.outages": (
        "simulation.faults.outages",
        {
            "Spell": "OutagePeriod",
            "Spell.scene": "outage",
            "Outages": "OutageTimeline",
            "Outages.spells": "periods",
        },
    ),
    "simulation.faults.script": (
        "simulation.faults.fault_plan",
        {
            "Cue": "Trigger",
            "Scene": "Outage",
            "Script": "FaultPlan",
            "Script.scenes": "outages",
            "Script.mortal": "crashing",
            "script": "resolve_faults",
        },
    ),
    "simulation.faults.settings": (
        "simulation.faults.settings",
        {
            "Outage": "OutageSettings",
            "Slow": "SlowSettings",
            "Skew": "SkewSettings",
            "Faults": "FaultSettings",
            "Faults.present": "configured",
        },
    ),
    "simulation.generated.diary": (
        "simulation.generated.daily_profile",
        {"Diary": "LocalDayProfile", "Diary.page": "day_kw"},
    ),
    "simulation.generated.street": (
        "simulation.generated.street",
        {"Rooftop": "RooftopPv", "Street": "StreetGenerator"},
    ),
    "simulation.house": (
        "simulation.simulated_home",
        {"House": "SimulatedHome", "House.dwelling": "home_data"},
    ),
    "simulation.indices": ("results.indices", {}),
    "simulation.judging": ("simulation.reference.bid_evaluation", {"Trial": "BudgetResult"}),
    "simulation.neighbourhood": (
        "simulation.neighbourhood",
        {"Neighbourhood.script": "fault_plan"},
    ),
    "simulation.reference.central": ("simulation.reference.central", {"CAP_ROOM": "CAP_TOLERANCE"}),
    "simulation.reference.community": (
        "simulation.reference.community_model",
        {
            "LIMIT_ROOM_KW": "LIMIT_TOLERANCE_KW",
            "Community": "CommunityModel",
            "Community.transformer": "grid_constraints",
            "Community.figure": "objective_value",
        },
    ),
    "simulation.reference.disaggregation": (
        "simulation.reference.disaggregation",
        {"Split": "Disaggregation"},
    ),
    "simulation.reference.fleet": (
        "simulation.reference.fleet",
        {"Fleet.most_charge_kw": "max_charge_kw", "Fleet.most_discharge_kw": "max_discharge_kw"},
    ),
    "simulation.reference.homes": (
        "simulation.reference.homes_model",
        {
            "EitherOr.most_first": "max_first",
            "EitherOr.most_second": "max_second",
            "Homes": "HomesModel",
            "Homes.keep_to": "fix_sides",
            "Homes.rules": "constraints",
            "Homes.sides(only_clashes)": "only_conflicts",
        },
    ),
    "simulation.reference.searching": (
        "simulation.reference.population_search",
        {"require_search": "check_search_inputs"},
    ),
    "simulation.reference.solution": (
        "simulation.reference.solution",
        {"solution": "make_solution"},
    ),
    "simulation.reference.stores": (
        "simulation.reference.storage_model",
        {
            "Batteries": "BatteryModel",
            "Batteries.most_charge_kw": "max_charge_kw",
            "Batteries.most_discharge_kw": "max_discharge_kw",
            "Batteries.lowest": "min_soc",
            "Batteries.highest": "max_soc",
            "Batteries.rules": "constraints",
            "Tanks": "TankModel",
            "Tanks.most_kw": "max_kw",
            "Tanks.rules": "constraints",
        },
    ),
    "simulation.report": ("report", {}),
    "simulation.report.charts": (
        "report.charts",
        {
            "Series": "ChartSeries",
            "Level": "LevelLine",
            "positions": "x_positions",
            "clock": "utc_offsets",
            "literal": "escape_markup",
        },
    ),
    "simulation.report.convergence": ("report.sections.convergence", {}),
    "simulation.report.digest": (
        "report.run_data",
        {
            "MOST_DAYS": "MAX_DAYS",
            "MOST_HOMES": "MAX_HOMES",
            "CENT": "HALF_CENT",
            "Digest": "RunData",
            "Digest.happened": "has_actual",
            "Digest.market": "has_market",
            "Digest.direction": "peak_direction",
            "Digest.long": "is_long",
            "Digest.shown": "shown_costs",
            "ids": "home_ids",
        },
    ),
    "simulation.report.feeder": ("report.sections.feeder", {}),
    "simulation.report.home_days": ("report.sections.home_days", {"MOST_ROWS": "MAX_ROWS"}),
    "simulation.report.homes": ("report.sections.homes", {"sample": "sample_note"}),
    "simulation.report.market": ("report.sections.market", {}),
    "simulation.report.page": ("report.page", {"Table": "PageTable"}),
    "simulation.report.reading": (
        "report.chunks",
        {"PIECE_BYTES": "CHUNK_BYTES", "pieces": "read_chunks"},
    ),
    "simulation.report.report": ("report.run_report", {}),
    "simulation.report.trouble": (
        "report.sections.problems",
        {"MOST_LISTED": "MAX_LISTED", "shading": "outage_shapes"},
    ),
    "simulation.report.verdict": ("report.sections.headline", {}),
    "simulation.report.wording": (
        "report.wording",
        {
            "PROMISED": "COMMITTED",
            "dates": "date_span",
            "daily": "daily_series",
            "excerpt": "excerpt_note",
        },
    ),
    "simulation.results": ("simulation.recording", {}),
    "simulation.results.community_day": ("simulation.recording.community_day", {}),
    "simulation.results.faulty": ("simulation.recording.fault_summary", {}),
    "simulation.results.folder": (
        "results.writer",
        {
            "FORMAT": "results.format:FORMAT",
            "TABLES": "results.format:TABLES",
            "FILES": "results.format:FILES",
        },
    ),
    "simulation.results.home_day": (
        "simulation.recording.home_day",
        {"Review": "HomeDayBuilder", "Review.of": "build"},
    ),
    "simulation.results.metrics": ("simulation.recording.metrics", {"Metrics": "RunMetrics"}),
    "simulation.results.recorder": (
        "simulation.recording.recorder",
        {"MOST_WARNINGS": "MAX_WARNINGS", "Recorder": "ResultRecorder"},
    ),
    "simulation.results.results": ("results.reader", {}),
    "simulation.results.settlement": ("simulation.recording.settlement", {}),
    "simulation.results.tables": (
        "simulation.recording.tables",
        {
            "DEPTHS": "results.format:DEPTH_COLUMNS",
            "FLOWS": "results.format:POWER_COLUMNS",
            "LEVELS": "results.format:LEVEL_COLUMNS",
        },
    ),
    "simulation.results.warnings": ("simulation.recording.warnings", {}),
    "simulation.results.yardstick": (
        "simulation.recording.central_optimum",
        {"Yardstick": "CentralOptimum"},
    ),
    "simulation.running": ("simulation.engine", {}),
    "simulation.running.conductor": (
        "simulation.engine.event_scheduler",
        {"Parcel": "Delivery", "Conductor": "EventScheduler", "Conductor.notes": "warnings"},
    ),
    "simulation.running.days": (
        "simulation.engine.run",
        {
            "Progress": "ProgressCallback",
            "silent": "no_progress",
            "Run": "SimulationRun",
            "Run.place": "neighbourhood",
            "Run.notes": "warnings",
        },
    ),
    "simulation.running.hosts": (
        "simulation.engine.hosts",
        {
            "Order": "Request",
            "Host.ask": "submit",
            "Host.answers": "results",
            "LocalHost.ask": "submit",
            "LocalHost.answers": "results",
            "LocalHost.obey": "execute",
            "RemoteHost.ask": "submit",
            "RemoteHost.answers": "results",
        },
    ),
    "simulation.running.machine": (
        "simulation.engine.process_tuning",
        {
            "allow_many_files": "raise_open_file_limit",
            "taking_turns": "batch_scheduling",
            "collecting_seldom": "rare_garbage_collection",
        },
    ),
    "simulation.running.post": (
        "simulation.engine.blocking_client",
        {
            "PATIENCE_SECONDS": "DELIVERY_TIMEOUT_SECONDS",
            "Wire": "BrokerAccess",
            "Wire.longest_delay": "max_delay_seconds",
            "Post": "BlockingMqttClient",
            "Post.collect": "receive",
        },
    ),
    "simulation.running.seats": (
        "simulation.engine.party_runners",
        {
            "Mail": "protocol.party:Incoming",
            "WILL": "LAST_WILL",
            "Sent": "SentMessage",
            "Reply": "TurnResult",
            "Reply.notes": "warnings",
            "Seat": "PartyRunner",
            "Seat.remains": "after_crash",
            "HomeSeat": "HomeRunner",
            "HomeSeat.house": "simulated_home",
            "HomeSeat.review": "day_results",
            "CoordinatorSeat": "CoordinatorRunner",
            "CoordinatorSeat.review": "day_results",
            "HomeSeat.__init__(house)": "simulated_home",
        },
    ),
    "simulation.running.shard": ("simulation.engine.shard", {}),
    "simulation.running.stage": (
        "simulation.engine.host_router",
        {
            "Stage": "HostRouter",
            "Stage.seat": "assign",
            "Stage.do": "call",
            "Stage.revive": "restart",
        },
    ),
    "simulation.running.switchboard": (
        "simulation.engine.pipes",
        {"Switchboard": "PipeListener", "Switchboard.answer": "accept", "dial": "connect_pipe"},
    ),
    "simulation.running.traffic": (
        "simulation.engine.traffic",
        {"Traffic": "TrafficLog", "Traffic.note": "record"},
    ),
    "simulation.running.transport": (
        "simulation.engine.transport",
        {
            "MOST_PROCESSES": "MAX_PROCESSES",
            "MOST_CONNECTIONS": "MAX_CONNECTIONS",
            "Transport.stage": "start",
        },
    ),
    "simulation.running.worker": ("simulation.engine.worker", {}),
    "simulation.running.workforce": (
        "simulation.engine.worker_pool",
        {"Workforce": "WorkerPool", "Workforce.hire": "start_workers"},
    ),
    "simulation.simulate": ("simulation.simulate", {"Job": "SimulationJob"}),
    "simulation.studies": ("studies", {}),
    "simulation.studies.columns": ("studies.columns", {"form": "spec_of"}),
    "simulation.studies.experiment": (
        "studies.experiment",
        {
            "Setup": "StudySetup",
            "Setup.size": "pick",
            "Finding.verdict": "conclusion",
            "conduct": "run_experiments",
        },
    ),
    "simulation.studies.measures": ("studies.measures", {}),
    "simulation.studies.measures.plans": ("studies.measures.plans", {}),
    "simulation.studies.measures.rounds": ("studies.measures.rounds", {"days_of": "simulate_days"}),
    "simulation.studies.measures.variants": (
        "studies.measures.variants",
        {
            "home_by_home": "one_block_per_home",
            "at_most": "sample_homes",
            "repeated": "repeat_homes",
            "coordinating": "coordinate_first",
            "as_forecast": "freeze_forecasts",
            "daily": "by_local_time",
        },
    ),
    "simulation.studies.output": ("studies.output", {}),
    "simulation.studies.papers": ("studies.papers", {}),
    "simulation.studies.papers.aggregator": ("studies.papers.aggregator", {"span": "scope"}),
    "simulation.studies.papers.building": ("studies.papers.building", {}),
    "simulation.studies.papers.contest": (
        "studies.papers.comparison",
        {
            "OURS": "GRIDFLOCK",
            "ours": "gridflock_trial",
            "theirs": "paper_trial",
            "yardstick": "central_trial",
            "standings": "results_table",
        },
    ),
    "simulation.studies.papers.faults": ("studies.papers.faults", {}),
    "simulation.studies.papers.prosumers": ("studies.papers.prosumers", {}),
    "simulation.studies.papers.real_time": ("studies.papers.real_time", {}),
    "simulation.studies.papers.robust": ("studies.papers.robust", {}),
    "simulation.studies.papers.stochastic": ("studies.papers.stochastic", {}),
    "simulation.studies.papers.two_stage": ("studies.papers.two_stage", {}),
    "simulation.studies.plots": ("studies.plots", {"side_by_side": "column_bars"}),
    "simulation.studies.record": ("studies.run_cache", {"NAME": "FILE_NAME", "Record": "RunCache"}),
    "simulation.studies.spread": ("studies.workers", {"Workers.finish": "run"}),
    "simulation.studies.study": ("studies.study", {}),
    "simulation.studies.sweep": ("studies.sweep", {}),
    "simulation.studies.trial": (
        "studies.trial",
        {"Trial.code": "code_digest", "perform": "run_trial"},
    ),
}
