"""Reads power-grid-model's input dataset from its JSON."""

import json
from collections import defaultdict
from math import isfinite, nan
from typing import Any

import numpy as np
from power_grid_model import CalculationType, ComponentType, DatasetType, power_grid_meta_data
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_deserialize
from power_grid_model.validation import validate_input_data

from gridflock.config.errors import InputError
from gridflock.feeder.findings import Findings
from gridflock.feeder.formats import assumptions
from gridflock.feeder.formats.record import ElementRecord, distinct_names
from gridflock.feeder.limits import MAX_BUSES, MAX_ROWS, check_size
from gridflock.feeder.network import PHASES, Branch, BranchKind, Feeder, FeederConnection, Shunt
from gridflock.feeder.wording import listing

_BRANCHES: tuple[BranchKind, ...] = ("transformer", "line", "asym_line", "link")
_LOADS = ("sym_load", "asym_load")
_READ = ("node", "source", "shunt", *_BRANCHES, *_LOADS)
_UNSUPPORTED = ("three_winding_transformer", "generic_branch")
_STATUSES = ("status", "from_status", "to_status")
_NOT_PARAMETERS = ("id", "node", "from_node", "to_node", *_STATUSES)

_Element = dict[str, Any]


def is_power_grid_model(document: dict[str, Any]) -> bool:
    return {"type", "data"} <= document.keys() or isinstance(document.get("node"), list)


def read_power_grid_model(
    document: dict[str, Any], findings: Findings
) -> tuple[Feeder, list[Branch]]:
    """The feeder, and the branches that are switched off."""
    tables = _tables(document, findings)
    for component, elements in tables.items():
        ids = [_name(element) for element in elements if _is_on(element)]
        if component in _UNSUPPORTED:
            assumptions.refuse_unsupported(component, ids, findings)
        elif component not in _READ and not component.endswith(("_sensor", "fault")):
            assumptions.warn_of_left_out(component, ids, findings)
    check_size(len(tables["node"]), MAX_BUSES, "nodes", findings)
    sources = [source for source in tables["source"] if _is_on(source)]
    if len(sources) != 1:
        found = f"sources {listing(map(_name, sources))} are" if sources else "none is"
        raise findings.refusal(f"a feeder needs exactly one source, but {found} switched on.")
    data = _validated(tables, findings)

    place = {int(id_): index for index, id_ in enumerate(data["node"]["id"])}
    closed: list[Branch] = []
    opened: list[Branch] = []
    rows = [(kind, *pair) for kind in _BRANCHES for pair in _pairs(tables, data, kind)]
    names = _names([element for _, element, _ in rows], "branches", findings)
    for name, (kind, element, row) in zip(names, rows, strict=True):
        branch = _branch(name, kind, _extra(element, kind, findings), row, place)
        (closed if _is_on(element) else opened).append(branch)
    (source,) = (row for element, row in _pairs(tables, data, "source") if _is_on(element))
    nodes = [_extra(element, "node", findings) for element in tables["node"]]
    feeder = Feeder(
        buses=tuple(_names(tables["node"], "nodes", findings)),
        rated_volts=np.array(data["node"]["u_rated"]),
        coordinates=np.array([[node.number(axis, "any", nan) for axis in "xy"] for node in nodes]),
        branches=tuple(closed),
        source_bus=place[source["node"]],
        source=_parameters(source),
        connections=_connections(tables, place, findings),
        shunts=tuple(
            Shunt(place[row["node"]], complex(row["g1"], row["b1"]), complex(row["g0"], row["b0"]))
            for element, row in _pairs(tables, data, "shunt")
            if _is_on(element)
        ),
    )
    findings.raise_problems()
    return feeder, opened


def _tables(document: dict[str, Any], findings: Findings) -> dict[str, list[_Element]]:
    """Each component's elements as dictionaries, with their extra information."""
    if document.get("type", "input") != "input" or document.get("is_batch"):
        raise findings.refusal(
            "it is a batch, an update or an output of power-grid-model. Give its input dataset."
        )
    tables = defaultdict(list)
    component = "data"
    try:
        for component, elements in document.get("data", document).items():
            check_size(len(elements), MAX_ROWS, f"elements of {component}", findings)
            for element in elements:
                if isinstance(element, list):
                    element = dict(zip(document["attributes"][component], element, strict=True))
                tables[component].append(_given(element))
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise findings.refusal(
            f"{component} is damaged. Save it again with power-grid-model's json_serialize."
        ) from None
    return tables


def _given(element: _Element) -> _Element:
    """Without null and NaN. A whole number becomes an int, which an id or a status must be."""
    return {
        key: int(value)
        if isinstance(value, float) and abs(value) < 1e9 and value % 1 == 0
        else value
        for key, value in element.items()
        if value is not None and value == value
    }


def _validated(tables: dict[str, list[_Element]], findings: Findings) -> dict[Any, Any]:
    """The components that are read, parsed and checked by power-grid-model."""
    kept = {}
    for component in _READ:
        attributes = power_grid_meta_data[DatasetType.input][ComponentType[component]].dtype.names
        kept[component] = [
            {key: element[key] for key in attributes or () if key in element}
            for element in tables[component]
        ]
    for component in _LOADS:
        for load in kept[component]:
            idle = [0, 0, 0] if component == "asym_load" else 0
            load.update(type=0, p_specified=idle, q_specified=idle)
    envelope = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    try:
        data: dict[Any, Any] = json_deserialize(json.dumps({**envelope, "data": kept}))
    except PowerGridError as error:
        reason = " ".join(str(error).split())
        raise findings.refusal(f"power-grid-model cannot read it. {reason}") from None

    lines, shunts = data["line"], data["shunt"]
    unknown = np.isnan(lines["r0"]) | np.isnan(lines["x0"])
    assumptions.warn_of_zero_sequence(
        [_name(line) for line, lacks in zip(tables["line"], unknown, strict=True) if lacks],
        findings,
    )
    for part in "rx":
        lines[f"{part}0"][unknown] = assumptions.ZERO_SEQUENCE_RATIO * lines[f"{part}1"][unknown]
    for array, parts in ((lines, ("c", "tan")), (shunts, ("g", "b"))):
        for part in parts:
            absent = np.isnan(array[f"{part}0"])
            array[f"{part}0"][absent] = array[f"{part}1"][absent]

    present = {component: array for component, array in data.items() if len(array)}
    if "node" not in present:
        raise findings.refusal("it has no nodes.")
    with np.errstate(all="ignore"):
        errors = validate_input_data(present, CalculationType.power_flow, symmetric=False)
    names = {str(e.get("id")): _name(e) for component in _READ for e in tables[component]}
    for found in errors or ():
        ids = dict.fromkeys(str(i[1] if isinstance(i, tuple) else i) for i in found.ids or ())
        labels = (f"id {i}" if names.get(i, i) == i else f"{names[i]} (id {i})" for i in ids)
        findings.problem(f"{str(found).rstrip('.')}: {listing(labels)}.")
    findings.raise_problems()
    return data


def _pairs(tables: dict[str, list[_Element]], data: Any, kind: str) -> list[tuple[_Element, Any]]:
    """Each element as it was written, and as it was parsed."""
    return list(zip(tables[kind], data[kind], strict=True))


def _is_on(element: _Element) -> bool:
    return all(value != 0 for key, value in element.items() if key in _STATUSES)


def _information(element: _Element) -> _Element:
    """The element's keys in lower case, with those that are nested under "extra"."""
    nested = element["extra"] if isinstance(element.get("extra"), dict) else {}
    return {key.lower(): value for key, value in {**nested, **element}.items()}


def _name(element: _Element) -> str:
    return str(_information(element).get("name") or element.get("id"))


def _names(elements: list[_Element], things: str, findings: Findings) -> list[str]:
    ids = [element["id"] for element in elements]
    return distinct_names([_name(element) for element in elements], ids, things, findings)


def _extra(element: _Element, component: str, findings: Findings) -> ElementRecord:
    return ElementRecord(_information(element), f"{component} {_name(element)}", findings)


def _parameters(row: Any) -> dict[str, float]:
    values = zip(row.dtype.names, row.tolist(), strict=True)
    return {key: value for key, value in values if key not in _NOT_PARAMETERS and value == value}


def _branch(
    name: str, kind: BranchKind, extra: ElementRecord, row: Any, place: dict[int, int]
) -> Branch:
    given = _parameters(row)
    amps = given.pop("i_n", nan)
    if kind == "transformer":
        amps = assumptions.transformer_amps(given["sn"], min(given["u1"], given["u2"]))
    return Branch(
        name,
        place[row["from_node"]],
        place[row["to_node"]],
        kind,
        given,
        length_m=extra.number("length_m") if extra.has("length_m") else None,
        rating_amps=amps if isfinite(amps) else None,
        code=extra.text("code", "") or None,
    )


def _connections(
    tables: dict[str, list[_Element]], place: dict[int, int], findings: Findings
) -> tuple[FeederConnection, ...]:
    # power-grid-model-io splits a load into up to three, which refer to the same row.
    loads: dict[str, tuple[str, _Element]] = {}
    for component in _LOADS:
        for load in tables[component]:
            origin = load.get("id_reference")
            key = load["id"]
            if isinstance(origin, dict) and "index" in origin:
                key = (component, origin.get("table"), origin["index"])
            loads.setdefault(repr(key), (component, load))

    connections, off, unknown = [], [], []
    names = _names([load for _, load in loads.values()], "loads", findings)
    for name, (component, load) in zip(names, loads.values(), strict=True):
        if not _is_on(load):
            off.append(name)
            continue
        phases = _phases(_extra(load, component, findings)) if component == "asym_load" else PHASES
        if not phases:
            unknown.append(name)
        connections.append(FeederConnection(name, place[load["node"]], phases or PHASES))
    assumptions.warn_of_unknown_phases(unknown, findings)
    assumptions.warn_of_loads_switched_off(off, findings)
    return tuple(connections)


def _phases(load: ElementRecord) -> str:
    """The phases that the extra information names, else those that have power."""
    if load.has("phases"):
        phases = assumptions.parse_phases(load.text("phases"))
        if phases is None:
            load.problem(f"has phases = {load.text('phases')!r:.40}. Write them like A or ABC.")
        return phases or PHASES
    try:
        powers = np.array([load.values.get(f"{q}_specified", [0] * 3) for q in "pq"], dtype=float)
        used = np.nan_to_num(powers.reshape(2, 3)).any(axis=0)
    except (TypeError, ValueError, OverflowError):
        load.problem("must have three numbers in p_specified and in q_specified.")
        return PHASES
    return "".join(phase for phase, has_power in zip(PHASES, used, strict=True) if has_power)
