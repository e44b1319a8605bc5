"""A batch's file, with a row for each mock. victor slices all that is in it: so no groups or scalars."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._version import __version__
from ..data.correlation import pole_name
from ..data.outcome import Outcome, Provenance
from ..inputs.record import TracerRecord
from .record import COUNTED_RECORD, RECORD, read_record
from .reopening import is_own, open_own
from .writing import PathLike, atomic, new_hdf5

FORMAT_VERSION = 3
"""Of a file with regions or β, whose datasets have more axes. Any other is still of version 2."""

REAL = "real_"
"""Before the name of a multipole against the reconstructed tracers, on a grid of β."""

_MARKER = "origin"
_TEXTS = "name", "error", "warnings"
_ABUNDANCE = "counts", "dn_dlnr", "volume", "region_counts", "region_volume", "shell_counts", "shell_volume"


class SavedSearch(NamedTuple):
    """One region of one measured mock."""

    mock: str
    region: str  # none if the batch has no regions
    settings: dict[str, Any]  # the common ones and its own, as JSON; batch.settings.DEFAULTS has the others
    record: TracerRecord | None  # at the first β; None for a mock from format version 1
    counted: TracerRecord | None  # of the tracers in pairs, if they are not just the search's


class SavedBatch(NamedTuple):
    path: PathLike
    settings: dict[str, Any]  # the common ones that are not at their defaults, as JSON
    outcomes: list[Outcome]
    datasets: dict[str, np.ndarray]  # as `run_batch` returns them

    def searches(self) -> Iterator[SavedSearch]:
        for outcome in self.outcomes:
            for one in [] if outcome.error else outcome.regions:
                texts = one.tracer_record, one.counted_record
                records = (read_record(text, self.path) if text else None for text in texts)
                yield SavedSearch(outcome.name, one.region, self.settings | one.own_settings, *records)


def as_datasets(outcomes: list[Outcome]) -> dict[str, np.ndarray]:
    """Every mock has a row, so that the rows follow the list. What it lacks is NaN, or −1 in counts."""
    datasets = {name: np.array([getattr(outcome, name) for outcome in outcomes], object) for name in _TEXTS}
    datasets |= _provenance(outcomes)
    datasets["ok"] = np.array([not outcome.error for outcome in outcomes])
    examples = {name: row for outcome in outcomes for name, row in outcome.measured.items()}
    for name, row in examples.items():
        blank = np.full_like(row, -1 if name.endswith("counts") else np.nan)
        datasets[name] = np.array([outcome.measured.get(name, blank) for outcome in outcomes])
    return datasets


def _provenance(outcomes: list[Outcome]) -> dict[str, np.ndarray]:
    cells = [
        [(json.dumps(one.origin), one.tracer_record, one.counted_record) for one in outcome.regions]
        for outcome in outcomes
    ]
    texts = dict(
        zip((_MARKER, RECORD, COUNTED_RECORD), np.array(cells, object).transpose(2, 0, 1), strict=True)
    )
    if not any(texts[COUNTED_RECORD].flat):
        del texts[COUNTED_RECORD]
    names = [one.region for one in outcomes[0].regions]
    if any(names):
        return texts | {"region": np.array(names, object)}
    return {name: values[:, 0] for name, values in texts.items()}


def write_batch(path: PathLike, datasets: dict[str, np.ndarray], identity: dict[str, Any]) -> None:
    import h5py

    version = FORMAT_VERSION if datasets.keys() & {"region", "beta"} else 2
    with atomic(None, path) as temporary, new_hdf5(temporary) as file:
        file.attrs.update(format_version=version, pversus_version=__version__)
        file.attrs["settings"] = json.dumps(identity)
        for name, values in datasets.items():
            if values.dtype == object:  # a file's name need not be valid UTF-8
                encoded = [text.encode(errors="surrogateescape") for text in values.flat]
                values = np.array(encoded, h5py.string_dtype()).reshape(values.shape)
            file[name] = values


def is_batch(path: PathLike) -> bool:
    return is_own(path, _MARKER)


def describe_batch(path: PathLike) -> list[tuple[str, str]]:
    """The lines of `pversus info`."""
    _, settings, outcomes, datasets = read_batch(path)
    voids = [outcome.voids for outcome in outcomes if not outcome.error]
    lines = [("format", "pversus batch"), ("mocks", f"{len(voids):,} measured, of {len(outcomes):,}")]
    if "region" in datasets:
        lines.append(("regions", ", ".join(datasets["region"])))
    if (beta := datasets.get("beta")) is not None:
        lines.append(("beta", f"{len(beta)} value(s), from {beta[0]:g} to {beta[-1]:g}"))
    lines.append(("voids", f"{np.mean(voids):,.1f} a mock, from {min(voids):,} to {max(voids):,}"))
    shown = (f"{name} = {value}" for name, value in settings.items() if name != "beta")
    lines.append(("settings", ", ".join(shown)))
    for first in [outcome for outcome in outcomes if outcome.is_recorded][:1]:
        for one in first.regions:
            lines.append(("first mock", f"{first.name}, region {one.region}" if one.region else first.name))
            lines += read_record(one.tracer_record, path).describe()
    return lines + [("failed", outcome.failure) for outcome in outcomes if outcome.error]


def read_batch(path: PathLike) -> SavedBatch:
    with open_own(path, "batch", _MARKER, FORMAT_VERSION) as file:
        settings = json.loads(file.attrs["settings"])
        datasets = {
            name: (values.asstr(errors="surrogateescape") if values.dtype == object else values)[()]
            for name, values in file.items()
            if hasattr(values, "dtype")  # a user may have added a group
        }
        return SavedBatch(path, settings, _outcomes(datasets), datasets)


def _outcomes(datasets: dict[str, np.ndarray]) -> list[Outcome]:
    poles = [prefix + pole_name(ell) for prefix in ("", REAL) for ell in datasets.get("ells", [])]
    needed = [name for name in poles if "beta" in datasets or not name.startswith(REAL)]
    measured = ["counts", *(name for name in (*_ABUNDANCE, *needed) if name in datasets)]
    regions = datasets.get("region", [""])
    origins, records, counted = (
        datasets.get(name, np.full_like(datasets[_MARKER], "")).reshape(-1, len(regions))
        for name in (_MARKER, RECORD, COUNTED_RECORD)
    )
    return [
        Outcome(
            regions=list(map(Provenance, map(json.loads, origins[row]), regions, records[row], counted[row])),
            measured={name: datasets[name][row] for name in measured},
            **{name: datasets[name][row] for name in _TEXTS},
        )
        for row in range(len(origins))
    ]
