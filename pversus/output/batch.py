"""A batch's file, with a row for each mock. victor slices all that is in it: so no groups or scalars."""

import json
from typing import Any

import numpy as np

from .._version import __version__
from ..data.correlation import pole_name
from ..data.outcome import Outcome
from .record import RECORD, read_record
from .reopening import is_own, open_own
from .writing import PathLike, atomic, new_hdf5

FORMAT_VERSION = 2
_MARKER = "origin"
_TEXTS = "name", "error", "warnings", RECORD
_ABUNDANCE = "counts", "dn_dlnr", "volume"


def as_datasets(outcomes: list[Outcome]) -> dict[str, np.ndarray]:
    """A failed mock keeps its row, so that the rows follow the user's list: NaN, and −1 in `counts`."""
    rows = {name: [getattr(outcome, name) for outcome in outcomes] for name in _TEXTS}
    rows["origin"] = [json.dumps(outcome.origin) for outcome in outcomes]
    datasets = {name: np.array(texts, object) for name, texts in rows.items()}
    datasets["ok"] = np.array([not outcome.error for outcome in outcomes])
    for name, row in next(outcome for outcome in outcomes if not outcome.error).measured.items():
        blank = np.full_like(row, -1 if name == "counts" else np.nan)
        datasets[name] = np.array([outcome.measured.get(name, blank) for outcome in outcomes])
    return datasets


def write_batch(path: PathLike, datasets: dict[str, np.ndarray], identity: dict[str, Any]) -> None:
    import h5py

    with atomic(None, path) as temporary, new_hdf5(temporary) as file:
        file.attrs.update(format_version=FORMAT_VERSION, pversus_version=__version__)
        file.attrs["settings"] = json.dumps(identity)
        for name, values in datasets.items():
            if values.dtype == object:  # a file's name need not be valid UTF-8
                values = np.array(
                    [text.encode(errors="surrogateescape") for text in values], h5py.string_dtype()
                )
            file[name] = values


def is_batch(path: PathLike) -> bool:
    return is_own(path, _MARKER)


def describe_batch(path: PathLike) -> list[tuple[str, str]]:
    """The lines of `pversus info`."""
    settings, outcomes = read_batch(path)
    voids = [outcome.measured["counts"].sum() for outcome in outcomes if not outcome.error]
    first = next((outcome for outcome in outcomes if outcome.tracer_record), None)
    return [
        ("format", "pversus batch"),
        ("mocks", f"{len(voids):,} measured, of {len(outcomes):,}"),
        ("voids", f"{np.mean(voids):,.1f} a mock, from {min(voids):,} to {max(voids):,}"),
        ("settings", ", ".join(f"{name} = {value}" for name, value in settings.items())),
        *([("first mock", first.name), *read_record(first.tracer_record, path).describe()] if first else []),
        *(("failed", outcome.failure) for outcome in outcomes if outcome.error),
    ]


def read_batch(path: PathLike) -> tuple[dict[str, Any], list[Outcome]]:
    """The settings and the mocks."""
    with open_own(path, "batch", _MARKER, FORMAT_VERSION) as file:
        measured = {name: file[name][:] for name in (*_ABUNDANCE, *map(pole_name, file.get("ells", [])))}
        texts = {name: file[name].asstr(errors="surrogateescape")[:] for name in _TEXTS if name in file}
        return json.loads(file.attrs["settings"]), [
            Outcome(
                origin=json.loads(origin),
                measured={name: rows[row] for name, rows in measured.items()},
                **{name: rows[row] for name, rows in texts.items()},
            )
            for row, origin in enumerate(file["origin"])
        ]
