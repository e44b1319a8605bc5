"""What defines a catalogue's voids: catalogues that are measured together must agree in it. No MPI."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.findings import Findings
from ..errors import InputError

_SETTINGS = "void_delta", "void_overlap", "void_merge", "config_space_resizing"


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
    first, seen = _of_a_region(results[0]), dict[str, int]()
    for number, result in enumerate(results, 1):
        for name, value in _of_a_region(result).items():
            is_same = value == first[name] if name != "cellsize" else alike_cells(value, first[name])
            if not is_same:
                raise InputError(
                    f"regions 1 and {number} cannot be one sample, as they differ in `{name}`: "
                    f"{first[name]} and {value}. Search them with the same settings"
                )
        record = result._record
        if record and record.contents:
            twin = seen.setdefault(repr((record.contents["data"], record.treatment.distortions)), number)
            if twin != number:
                raise InputError(
                    f"regions {twin} and {number} are searches of the same tracers: give one of them"
                )


def alike_cells(one: ArrayLike, other: ArrayLike) -> bool:
    """A box's cell is rounded to fit its side."""
    return bool(np.allclose(one, other, rtol=0.05, atol=0))


def _of_a_region(result: Findings) -> dict[str, Any]:
    known = result.settings
    geometry = {"geometry": "a box" if result.periodic else "a survey"}
    return geometry | definition_of(result) | {name: known.get(name) for name in ("reconstruct", "cosmology")}
