"""What the inputs of one fit must agree in, by the names that --accept takes."""

import difflib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..data.sky import flat_name
from ..errors import InputError
from ..inputs.files import as_paths, looks_like_path
from ..inputs.record import TracerRecord
from ..measure.correlation_settings import CorrelationSettings
from ..measure.definition import alike_cells, centres_in_words
from ..mesh.options import MeshOptions
from ..output.batch import SavedSearch
from ..voids.settings import SearchSettings

Traits = dict[str, Any]

_OF_THE_SEARCH = "radii", "void_delta", "void_overlap", "void_merge", "config_space_resizing"
_OF_THE_MESH = "method", "cellsize", "nmesh", "mesh_cellsize", "rand_sm_frac", "threshold_randoms"
_OF_THE_PAIRS = "nmu", "radius_range", "void_randoms"
_OF_THE_CUTS = "select", "random_select", "redshift_range", "number_density", "rank_by", "subsample"
_WHOLE = {"nmesh", "nmu", "ells", "void_randoms"}
_WEIGHTS = "data_weights", "random_weights", "pair_weights", "random_pair_weights"
_OF_THE_RECONSTRUCTION = "bias", "f", "smoothing_radius", "weights", "random_weights", "boxpad"

OF_THE_VOIDS = "method", "cellsize", *_OF_THE_SEARCH, "radius_range", "centres"
"""Those that a template's box shares with a survey."""

TEMPLATE = "template_"
NAMES = (
    *("geometry", "regions", "boxsize", "cosmology", "redshift", "q_par", "q_perp", "centres", "reconstruct"),
    "real_mocks",
    *(*_OF_THE_MESH, *_OF_THE_SEARCH, *_OF_THE_PAIRS, *_OF_THE_CUTS, *_WEIGHTS),
    *(f"recon_{name}" for name in _OF_THE_RECONSTRUCTION),
    *(TEMPLATE + name for name in (*OF_THE_VOIDS, "stretch", "tracers")),
)


def traits_of(search: SavedSearch) -> Traits:
    """With the defaults filled in, and without the names of files."""
    given, record = dict(search.settings), search.record
    for name in given.keys() & _WHOLE:  # a batch stores every number as a float
        given[name] = None if given[name] is None else np.asarray(given[name], int).tolist()
    assert record is not None
    mesh = MeshOptions.of({name: given[name] for name in _OF_THE_MESH if name in given})
    groups = (
        (mesh, _OF_THE_MESH),
        (SearchSettings.of(given), _OF_THE_SEARCH),
        (CorrelationSettings.of(given), _OF_THE_PAIRS),
        (record.treatment.cuts, _OF_THE_CUTS),
        (record.treatment.distortions, ("q_par", "q_perp")),
    )
    traits: Traits = {"geometry": "a survey" if is_survey(record) else "a box", "boxsize": None}
    traits |= {name: getattr(group, name) for group, names in groups for name in names}
    if not is_survey(record):
        traits["boxsize"] = sides = record.treatment.boxsize
        if sides is not None and mesh.nmesh is not None:
            traits |= {"cellsize": record.treatment.distortions.stretched(sides / mesh.nmesh), "nmesh": None}
    traits |= {name: _unnamed(given.get(name)) for name in (*_WEIGHTS, "centres")}
    traits["centres"] = traits["centres"] and centres_in_words(traits["centres"])
    for role, name in ("data", "data_weights"), ("randoms", "random_weights"):
        if traits[name] is None and role in record.contents and record.contents[role].weights:
            traits[name] = _weight_column(record.readings[role].columns)
    traits |= _of_the_reconstruction(record, has_grid="beta" in given)
    moved = (search.counted or record).treatment.distortions
    traits |= {"cosmology": cosmology_of(search), "redshift": moved.redshift if moved.rsd else None}
    return traits


def is_survey(record: TracerRecord) -> bool:
    return "randoms" in record.readings


def cosmology_of(search: SavedSearch) -> str | None:
    """In words: that of a survey's distances, or the one that took a box to redshift space."""
    assert search.record is not None
    moved = (search.counted or search.record).treatment.distortions
    if search.record.cosmology or moved.omega_m is None:
        return search.record.cosmology
    return flat_name(moved.omega_m, -1.0 if moved.w0 is None else moved.w0, moved.wa or 0.0)


def _of_the_reconstruction(record: TracerRecord, has_grid: bool) -> Traits:
    step = record.reconstruction and record.reconstruction.settings
    traits = {"reconstruct": step and step.field}
    traits |= {f"recon_{name}": _unnamed(step and getattr(step, name)) for name in _OF_THE_RECONSTRUCTION}
    return traits | ({"recon_f": None} if has_grid else {})


def _unnamed(value: Any) -> Any:
    return "a file" if looks_like_path((as_paths(value) or [""])[0]) else value


def _weight_column(columns: Any) -> str:
    """Weights may also be the fourth of the columns."""
    return str(columns[3]) if isinstance(columns, list) and len(columns) == 4 else "a column"


@dataclass
class Agreement:
    """Refuses each difference that the user has not accepted by its name, and keeps a note of the others."""

    accepted: Iterable[str]
    notes: dict[str, str] = field(default_factory=dict)
    _refused: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.accepted:
            if name not in NAMES:
                close = "".join(f"; is it {one}?" for one in difflib.get_close_matches(name, NAMES, 1))
                raise InputError(f"--accept takes the name that a refusal gives, not {name!r}{close}")

    def compare(self, one: tuple[str, Traits], other: tuple[str, Traits], prefix: str = "") -> None:
        """Each is a source in words, and its traits. Only those that both have are compared."""
        (here, mine), (there, theirs) = one, other
        for name in (name for name in mine if name in theirs):
            if not _is_same(name, mine[name], theirs[name]):
                self.note(prefix + name, f"{_shown(mine[name])} in {here}, {_shown(theirs[name])} in {there}")

    def note(self, name: str, difference: str) -> None:
        (self.notes if name in self.accepted else self._refused).setdefault(name, difference)

    def conclude(self) -> None:
        """All the differences come in one error, since mending each may take a new batch."""
        if self._refused:
            listed = "".join(f"\n  {name}: {text}" for name, text in self._refused.items())
            raise InputError(
                f"the inputs were not measured alike, which would bias the fit:{listed}\n"
                "Measure them with the same settings. If a difference is meant, such as another name for a "
                f"column of weights, add --accept {' '.join(self._refused)}"
            )


def _is_same(name: str, one: Any, other: Any) -> bool:
    if one is None or other is None:
        return one is other
    if name == "cellsize":
        return alike_cells(one, other)
    if name == "redshift":
        return bool(abs(one - other) < 1e-3)
    if isinstance(one, str) and isinstance(other, str):
        return "".join(one.split()) == "".join(other.split())
    return _plain(one) == _plain(other)


def _plain(value: Any) -> str:
    """As text, since True and 1.0 are different overlaps."""
    return json.dumps(value, default=lambda array: np.asarray(array).tolist())


def _shown(value: Any) -> str:
    if value is None:
        return "not given"
    value = json.loads(_plain(value))
    if isinstance(value, list) and len(value) > 6:
        return f"{len(value)} values ({', '.join(f'{number:g}' for number in value)})"
    return repr(value)
