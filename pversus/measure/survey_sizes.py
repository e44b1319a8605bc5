"""The size function in shells of a survey, without the bias of its edges.

δ is 0 outside the mask, so a sphere that sticks out passes less easily. A void is in its bin because the next
larger sphere failed there, so it is counted where that one fits too.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..data.findings import Findings
from ..data.sky import to_cartesian
from ..data.survey_sizes import SurveySizeFunction, shell_edges
from ..errors import InputError
from ..voids.size_function import size_function
from .depths import depths_at, sample_mask
from .sample import Sample


def survey_size_function(sample: Sample, redshift_edges: Any, distance_edges: Any) -> SurveySizeFunction:
    """Collective; every rank gets the result."""
    team, result = sample.team, sample.result
    if result.periodic:
        raise InputError("these voids are in a periodic box, which has no edges: use `size_function`")
    with team.agreed():
        redshifts, edges = _shells(result, redshift_edges, distance_edges)
    team.require_same(**{"the edges": edges.tolist()})
    radii, outside = result.input_radii, sample.mask()
    room = np.append(radii[0], radii[:-1]) * (1 + 5e-7)  # as a sphere's cells are chosen
    void_depth = depths_at(team, outside, result.position, radii[0])
    points, depth, volume_each = sample_mask(sample, outside, radii[0], 2**15 * (len(edges) - 1))

    def by_shell(position: np.ndarray, chosen: Iterable[np.ndarray]) -> np.ndarray:
        """A column for each choice of the rows."""
        shell = np.searchsorted(edges, np.sqrt(np.square(position).sum(axis=1)), side="right")
        return np.column_stack([np.bincount(shell[rows], minlength=len(edges) + 1)[1:-1] for rows in chosen])

    def tabulate() -> SurveySizeFunction:
        bins = np.searchsorted(-radii, -result.radius)
        counts = by_shell(
            result.position, ((bins == i) & (void_depth > needed) for i, needed in enumerate(room))
        )
        volume = volume_each * by_shell(points, (depth > needed for needed in room))
        return _from_counts(redshifts, edges, radii, counts, volume)

    return team.on_root(tabulate)


def added_sizes(regions: Sequence[SurveySizeFunction]) -> SurveySizeFunction:
    """Of regions with the same shells and radii, as one sample. Local."""
    first = regions[0]
    counts, volume = (
        np.sum([getattr(one, name) for one in regions], axis=0) for name in ("counts", "volume")
    )
    return _from_counts(first.redshift_edges, first.distance_edges, first.input_radii, counts, volume)


def _from_counts(
    redshifts: np.ndarray | None, edges: np.ndarray, radii: np.ndarray, counts: np.ndarray, volume: np.ndarray
) -> SurveySizeFunction:
    known = np.where(volume > 0, volume, np.nan)
    rows = np.array([size_function(row, radii, size[1:]) for row, size in zip(counts, known, strict=True)])
    curves = rows[0, 0], rows[:, 1], rows[:, 2]
    return SurveySizeFunction(redshifts, edges, radii, counts, volume, counts / known, *curves)


def _shells(
    result: Findings, redshift_edges: Any, distance_edges: Any
) -> tuple[np.ndarray | None, np.ndarray]:
    if redshift_edges is None and distance_edges is None:
        return None, np.array([0, np.inf])
    if redshift_edges is not None and distance_edges is not None:
        raise InputError("give either redshift_edges or distance_edges, not both")
    name = "distance_edges" if redshift_edges is None else "redshift_edges"
    edges = np.array(shell_edges(name, distance_edges if redshift_edges is None else redshift_edges))
    if redshift_edges is None:
        return None, edges
    if result.distances is None:
        raise InputError("these voids were not found from redshifts: give distance_edges, in Mpc/h")
    return edges, to_cartesian(np.outer(edges, [0, 0, 1]), "redshift", result.distances)[:, 0]
