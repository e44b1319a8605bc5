"""What defines a catalogue's voids: catalogues that are measured together must agree in it. No MPI."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.findings import Findings
from ..errors import InputError

_SETTINGS = "void_delta", "void_overlap", "void_merge", "config_space_resizing"
_BARYCENTRES = "barycentres", "barycenters"
OTHER_CENTRES = "another catalogue"


def names_barycentres(centres: Any) -> bool:
    return isinstance(centres, str) and centres in _BARYCENTRES


def centres_in_words(centres: Any) -> str:
    """Of centres that are given in place of the voids' own."""
    return _BARYCENTRES[0] if names_barycentres(centres) else OTHER_CENTRES


def definition_of(result: Findings) -> dict[str, Any]:
    """As plain values, named as the finder's arguments."""
    known = result.settings
    return {
        "method": known.get("method") or "fft",
        "cellsize": result.cellsize.tolist(),
        "radii": result.input_radii.tolist(),
        **{name: np.asarray(known[name]).item() for name in _SETTINGS},
    }


def require_one_sample(results: Sequence[Findings]) -> None:
    """Refuse regions that were not searched alike, or that are the same one."""
    first, seen = _of_a_region(results[0]), dict[object, int]()
    for number, result in enumerate(results, 1):
        for name, value in _of_a_region(result).items():
            is_same = value == first[name] if name != "cellsize" else alike_cells(value, first[name])
            if not is_same:
                raise InputError(
                    f"regions 1 and {number} cannot be one sample, as they differ in `{name}`: "
                    f"{first[name]} and {value}. Search them with the same settings"
                )
        if (tracers := _tracers_of(result)) and (twin := seen.setdefault(tracers, number)) != number:
            raise InputError(
                f"regions {twin} and {number} are searches of the same tracers: give one of them"
            )


def _tracers_of(result: Findings) -> tuple[object, ...]:
    """Other weights make no new sample. In redshift space, a view along another axis does."""
    record = result._record
    if not (record and record.contents):
        return tuple(result._inputs)  # only its own files can tell
    moved = record.treatment.distortions
    return record.contents["data"].positions, moved.rsd and moved.los


def alike_cells(one: ArrayLike, other: ArrayLike) -> bool:
    """A box's cell is rounded to fit its side."""
    return bool(np.allclose(one, other, rtol=0.05, atol=0))


def _of_a_region(result: Findings) -> dict[str, Any]:
    known = result.settings
    kind = {"geometry": "a box" if result.periodic else "a survey", "rsd": bool(known.get("rsd"))}
    return kind | definition_of(result) | {name: known.get(name) for name in ("reconstruct", "cosmology")}
