"""A survey's size function, free of its edges."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checked
from ..errors import InputError

_MOST_SHELLS = 256


def shell_edges(name: str, given: Any) -> tuple[float, ...]:
    edges = checked.rising(name, given)
    if edges[0] < 0 or len(edges) > _MOST_SHELLS + 1:
        raise InputError(f"{name} must make at most {_MOST_SHELLS} shells, from 0 up")
    return tuple(edges.tolist())


@dataclass(frozen=True, eq=False)
class SurveySizeFunction:
    """The void size function in shells of a survey, with a row for each shell.

    Each bin of radius counts only the centres round which a sphere of its upper edge lies wholly inside the
    mask, and divides by the volume in which that is so.

    Attributes:
        redshift_edges, distance_edges: The shells' edges; the first is None unless they were given so.
        input_radii: The radii searched, descending, in Mpc/h.
        counts: The voids from each input radius up to the next larger. The first bin is open above.
        volume: Where those centres could lie, in (Mpc/h)³, in the shape of `counts`.
        density: `counts` over `volume`; NaN where there is none.
        radius, dn_dlnr, error: Over the closed bins: their middles, dn/dlnR and its Poisson error.
    """

    redshift_edges: np.ndarray | None
    distance_edges: np.ndarray
    input_radii: np.ndarray
    counts: np.ndarray
    volume: np.ndarray
    density: np.ndarray
    radius: np.ndarray
    dn_dlnr: np.ndarray
    error: np.ndarray
