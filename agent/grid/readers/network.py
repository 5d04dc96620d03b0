"""PSS/E RAW and MATPOWER files, through powerio. No other module knows that library."""

import io
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, Literal

import powerio

from agent.errors import InputError
from agent.grid.case import Branch, Bus, Case, Generator

Record = dict[str, Any]

_KINDS: dict[str, Literal["pq", "pv", "slack"]] = {"PQ": "pq", "PV": "pv", "REF": "slack"}
_JUMPER_PU = 1e-6j


def parse_network(text: str, source: str, file_format: Literal["psse", "matpower"]) -> Case:
    try:
        module = powerio.parse(io.StringIO(text), format=file_format)
        data = json.loads(powerio.serialize(module).text)["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError.at(source, "", str(error)) from None
    base_mva = data["base_mva"]
    buses = list(_buses(data))
    live = {bus.id for bus in buses}
    branches = [b for b in _branches(data) if {b.from_bus, b.to_bus} <= live]
    generators = [g for g in _generators(data) if g.bus in live]
    return Case(
        source, base_mva, data["base_frequency"], tuple(buses), tuple(branches), tuple(generators)
    )


def _buses(data: Record) -> Iterator[Bus]:
    base = data["base_mva"]
    load, shunt = defaultdict(complex), defaultdict(complex)
    for r in data["loads"]:
        load[r["bus"]] += complex(r["p"], r["q"]) / base * r["in_service"]
    for r in data["shunts"]:
        shunt[r["bus"]] += complex(r["g"], r["b"]) / base * r["in_service"]
    for r in data["buses"]:
        if r["kind"] in _KINDS:
            yield Bus(
                r["id"],
                _KINDS[r["kind"]],
                r["vm"],
                math.radians(r["va"]),
                load[r["id"]],
                shunt[r["id"]],
                r["base_kv"],
                r["name"] or "",
            )


def _branches(data: Record) -> Iterator[Branch]:
    seen: Counter[frozenset[int]] = Counter()
    for r in data["branches"]:
        pair = frozenset((r["from"], r["to"]))
        seen[pair] += 1
        circuit = r["extras"].get(
            "id", str(seen[pair]) if data["source_format"] == "matpower" else "1"
        )
        ends = r.get("charging") or {"g_fr": 0, "g_to": 0, "b_fr": r["b"] / 2, "b_to": r["b"] / 2}
        yield Branch(
            r["from"],
            r["to"],
            circuit,
            complex(r["r"], r["x"]) or _JUMPER_PU,
            r["b"],
            r["tap"] or 1.0,
            math.radians(r["shift"]),
            complex(ends["g_fr"], ends["b_fr"] - r["b"] / 2),
            complex(ends["g_to"], ends["b_to"] - r["b"] / 2),
            r["in_service"],
            bool(r["tap"] or r["shift"]),
        )


def _generators(data: Record) -> Iterator[Generator]:
    base = data["base_mva"]
    notes = (data.get("detailed_connectivity") or {}).get("component_metadata", [])
    properties = {
        n["component"]["local_id"]: n["properties"]
        for n in notes
        if n["component"]["component_type"] == "generator"
    }
    seen: Counter[int] = Counter()
    for r in data["generators"]:
        more = properties.get(r["uid"], {})
        seen[r["bus"]] += 1
        name = more.get("psse_eqid", str(seen[r["bus"]]))
        rating = (r["mbase"] or base) / base
        yield Generator(
            r["bus"],
            name.upper(),
            complex(r["pg"], r["qg"]) / base,
            r["vg"],
            rating,
            None,
            r["in_service"],
            complex(float(more.get("psse_zr", 0)), float(more.get("psse_zx", 1))) / rating,
        )
