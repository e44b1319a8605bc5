"""The record of the tracers in a file, as JSON. docs/result-file.md has its form."""

import json
import os
from collections.abc import Mapping
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from .._version import __version__
from ..data.grid import Grid
from ..errors import InputError
from ..inputs.catalogues.content import Content
from ..inputs.record import KEYWORDS, Files, InMemory, Reading, Reconstructed, TracerRecord
from ..inputs.treatment.cuts import Cuts
from ..inputs.treatment.distortions import Distortions
from ..inputs.treatment.reconstruction import Reconstruction
from ..inputs.treatment.steps import Treatment
from .writing import PathLike

RECORD, COUNTED_RECORD = "tracer_record", "counted_record"
"""The attributes for the search's, and for that of other tracers that were counted round its voids."""

SEARCH = "search"
"""The attribute of a measurement for what defines its voids."""


def of_region(attribute: str, number: int) -> str:
    """The attribute's name for one of a sample's regions, counted from 1."""
    return attribute if number == 1 else f"{attribute}_{number}"


def as_plain(value: Any) -> Any:
    """Dictionaries and lists. An array of tracers becomes an empty dictionary."""
    if isinstance(value, InMemory):
        return {}
    if is_dataclass(value) or isinstance(value, dict):
        parts = value if isinstance(value, dict) else vars(value)
        return {name: as_plain(part) for name, part in parts.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def record_text(record: TracerRecord | dict[str, Any], path: PathLike) -> str:
    """For the file at `path`."""
    return json.dumps({**as_plain(record), "saved_in": os.path.dirname(os.path.realpath(path))})


def read_record(text: str, path: PathLike) -> TracerRecord:
    """From the file at `path`. If that has moved, its inputs may have moved with it."""
    folder = os.path.dirname(os.path.realpath(path))

    def moved(file: str) -> str:
        return os.path.normpath(os.path.join(folder, os.path.relpath(file, saved["saved_in"])))

    def part(value: Any) -> Any:
        if not (isinstance(value, dict) and value):
            return InMemory(lost=True) if value == {} else value
        beside = [list(map(moved, place)) for place in value["places"]]
        return Files(value["names"], [one for one in beside if one not in value["places"]] + value["places"])

    def catalogues(entries: dict[str, Any]) -> dict[str, Any]:
        readings = {
            role: Reading(**{name: part(value) for name, value in parts.items()})
            for role, parts in entries["readings"].items()
        }
        contents = {role: Content(*digests) for role, digests in entries["contents"].items()}
        return {"readings": readings, "contents": contents}

    try:
        saved = json.loads(text)
        readings, contents = catalogues(saved).values()
        steps, recon = saved["treatment"], saved["reconstruction"]
        box = (steps[name] and np.array(steps[name]) for name in ("boxsize", "boxcenter"))
        treatment = Treatment(Cuts(**steps["cuts"]), Distortions(**steps["distortions"]), *box)
        if recon:
            grid = Grid(**{name: np.array(sides) for name, sides in recon["grid"].items()})
            recon |= catalogues(recon) if "readings" in recon else {}
            recon = Reconstructed(**recon | {"settings": Reconstruction(**recon["settings"]), "grid": grid})
        return TracerRecord(readings, contents, treatment, recon, saved["cosmology"], saved["on_sky"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: its record of the tracers is damaged, or too new ({error!r})") from None


def guess_record(known: Mapping[str, Any], path: PathLike) -> TracerRecord | None:
    """From the attributes of an older result, which names its files from an unknown folder."""
    readings: dict[str, Reading] = {}
    for role in (role for role in KEYWORDS if role in known):
        parts = {part: known[keyword] for part, keyword in KEYWORDS[role].items() if keyword in known}
        parts = {part: InMemory(lost=True) if value == "array" else value for part, value in parts.items()}
        if isinstance(parts.get("columns"), str):
            parts["columns"] = parts["columns"].split()
        names, positions = known[role].split("\n"), InMemory(lost=True)
        beside = [os.path.join(os.path.dirname(os.path.abspath(path)), name) for name in names]
        files = positions if names == ["array"] else Files(names, [*Files.here(names).places, beside])
        like_data = replace(readings.get("data", Reading()), weights=None, velocities=None)
        readings[role] = replace(like_data, positions=files, rows=known.get(f"{role}_rows"), **parts)
    box = (known.get(f"true_{name}", known[name]) for name in ("boxsize", "boxcenter"))
    treatment = Treatment(Cuts.of(known), Distortions.of({**known, "cosmology": None}), *box)
    return TracerRecord(readings, {}, treatment) if readings else None


def measurement_attributes(
    settings: Mapping[str, Any], records: Mapping[str, Any], version: int, path: PathLike
) -> dict[str, Any]:
    """For the file at `path`, of this format `version`."""
    attributes = {**settings, "format_version": version, "pversus_version": __version__}
    if any(isinstance(limit, str) for limit in attributes["radius_range"] or ()):
        attributes["radius_range"] = list(map(str, attributes["radius_range"]))
    attributes |= {name: record_text(record, path) for name, record in records.items()}
    return {name: value for name, value in attributes.items() if value is not None}
