"""Rewrite the description of a model of format 1 or 2 as today's format holds it."""

import json
from importlib.resources import files
from typing import Any

Saved = dict[str, Any]
_PARTS = {"forecast": "forecast", "temperature": "temperature", "temperature forecast": "temperature_forecast"}
_SOURCE_DEFAULTS = {"archive": False, "delay": 0.0, "rain_hours": 0.0}
"""What a source of format 1 lacks."""


def upgraded(spec: Saved) -> Saved:
    """Those formats listed sources with roles, and left every constant to the code."""
    if (version := spec.get("version", 1)) >= 3:
        return spec
    terms = [{"kind": "history", "version": 1}] * spec["history"]
    terms += [_term(source, spec) for source in spec["terms"] if source.get("of") is None]
    has_recipe = spec["history"] and version == 2
    return {
        "response": _source(spec["response"]),
        "terms": terms,
        "options": spec["options"],
        "day_dim": spec["day_dim"],
        "recipe": json.loads((files(__package__) / "format2_recipe.json").read_text()) if has_recipe else [],
        "day_by_day": spec["history"] and version == 1,
    }


def _term(source: Saved, spec: Saved) -> Saved:
    kind = source.get("role", "driver")
    parts = {part["role"]: _source(part) for part in spec["terms"] if part.get("of") == source["name"]}
    term = {"kind": kind, "version": 1, "source": _source(source)}
    if kind == "rain":
        return term | {name: parts.get(role) for role, name in _PARTS.items()}
    if kind == "simulation":
        return term | {"run_ahead": parts.get("forecast")}
    is_gauge = source["variable"] == spec["response"]["variable"] and source["lag"] == 1
    return term | {"kind": "gauge"} if is_gauge else term


def _source(source: Saved) -> Saved:
    kept = {name: value for name, value in source.items() if name not in ("role", "of")}
    return {"kind": "source", "version": 1} | _SOURCE_DEFAULTS | kept
