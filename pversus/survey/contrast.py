"""A survey's δ, from its data and randoms."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import sky
from ..data.grid import Grid
from ..data.tracers import Tracers
from ..errors import InputError
from ..fft.transform import Transform
from ..inputs.catalogues.opening import Catalogue
from ..mesh.assignment import Assignment, spectrum_room
from ..mesh.bits import NodeSet
from ..mesh.occupied_nodes import NodeSample
from ..mesh.options import MeshOptions
from ..mesh.sparse import Sparse
from ..mesh.strips import Strip, Strips
from ..mesh.weight_checks import check_weights
from ..parallel.team import Team
from .footprint_checks import check_angles, check_footprint
from .grid import spanned_volume
from .mask import Mask
from .mean_density import mean_density, part_and_whole, share_of

_GOOD_RATIO = 10  # randoms for each tracer
_FEWEST_RANDOMS = 1000
_MOST_STRAYS = 0.01  # of the data's weight, clear of the randoms


@dataclass(frozen=True)
class Survey:
    """Both catalogues, Cartesian."""

    data: Tracers
    randoms: Tracers
    distances: np.ndarray | None


@dataclass(frozen=True)
class Contrast:
    delta: Sparse
    outside: NodeSet
    volume: float
    settings: dict[str, Any]


def open_survey(team: Team, options: MeshOptions, data: Catalogue, randoms: Catalogue) -> Survey:
    """Reads each catalogue once, and refuses those that do not belong together. Collective."""
    table = _distances(team, options, [c for c in (data, randoms) if c.radial in ("redshift", "cz")])
    tracers, unclustered = (catalogue.cartesian(table) for catalogue in (data, randoms))
    check_weights(data.tracers, tracers.summary, options.strict)
    check_weights(randoms.tracers, unclustered.summary, options.strict, of_randoms=True)
    _check_counts(team, tracers, unclustered)
    check_angles(data, tracers, options.strict)
    check_angles(randoms, unclustered, options.strict)
    check_extents(tracers, unclustered, options.cellsize)
    _check_box(unclustered, options)
    if table is not None:
        farthest = np.linalg.norm(np.maximum(-unclustered.summary.low, unclustered.summary.high))
        table = sky.shortened(table, 1.2 * float(farthest) + 200)  # voids reach beyond the randoms
    return Survey(tracers, unclustered, table)


def _distances(team: Team, options: MeshOptions, catalogues: list[Catalogue]) -> np.ndarray | None:
    cosmology = options.cosmology
    if not catalogues:
        options.warn_of_unused_cosmology(team.log)
        return None
    team.log.info("Distances: %s", options.cosmology_name)
    if cosmology is None:
        return sky.flat_distances(*options.flat_cosmology)
    if sky.is_astropy(cosmology):
        return team.on_root(lambda: sky.astropy_distances(cosmology))
    # A function may hold only over the survey's redshifts, which takes one more pass to learn.
    ends = [
        float(end[2]) / (sky.SPEED_OF_LIGHT if catalogue.radial == "cz" else 1)
        for catalogue in catalogues
        for end in (catalogue.tracers.summary.low, catalogue.tracers.summary.high)
    ]
    return team.on_root(lambda: sky.function_distances(cosmology, min(ends), max(ends)))


def _check_counts(team: Team, data: Tracers, randoms: Tracers) -> None:
    tracers, count = data.summary.count, randoms.summary.count
    needed = max(_GOOD_RATIO * tracers, _FEWEST_RANDOMS)
    facts = f"{randoms.name}: {count:,} randoms for {tracers:,} tracers ({count / tracers:.2g} times as many)"
    if count < max(tracers / 2, _FEWEST_RANDOMS):
        swapped = " Are the data and the randoms swapped?" * (count < tracers)
        raise InputError(f"{facts} are too few to trace a survey: at least {needed:,} are needed.{swapped}")
    if count < 0.95 * needed:
        team.log.warning(
            "%s are too sparse to trace the survey's edges and holes well: %s or more are needed",
            *(facts, f"{needed:,}"),
        )


def check_extents(data: Tracers, randoms: Tracers, cellsize: np.ndarray) -> None:
    inner, outer = data.summary, randoms.summary
    spacing = (spanned_volume(outer, cellsize) / outer.count) ** (1 / 3)
    margin = 0.05 * (outer.high - outer.low) + 3 * spacing
    for axis in np.flatnonzero((inner.low < outer.low - margin) | (inner.high > outer.high + margin)):
        raise InputError(
            f"{data.name}: the data lie outside the randoms. Their Cartesian {'xyz'[axis]} runs from "
            f"{inner.low[axis]:.1f} to {inner.high[axis]:.1f} Mpc/h, and that of {randoms.name} from "
            f"{outer.low[axis]:.1f} to {outer.high[axis]:.1f}. Both need the same cuts, columns and units"
        )


def _check_box(randoms: Tracers, options: MeshOptions) -> None:
    if options.boxsize is not None:
        outer = randoms.summary
        centre = (outer.low + outer.high) / 2 if options.boxcenter is None else options.boxcenter
        if (np.maximum(outer.high - centre, centre - outer.low) > 0.501 * options.boxsize).any():
            raise InputError(
                f"{randoms.name}: the randoms run from {outer.low.round(1)} to {outer.high.round(1)} Mpc/h, "
                f"outside the box of {options.boxsize} centred on {centre.round(1)}. "
                "Leave out boxsize and boxcenter: a survey's mesh is fitted to its randoms"
            )


def check_strays(team: Team, data: Tracers, of_data: float, of_randoms: float) -> None:
    """From the shares of each catalogue's weight that lie where there are next to no randoms.

    In the far tails of n(z) both have some, and that is no fault.
    """
    excess = of_data - 2 * of_randoms
    message = f"{data.name}: {100 * of_data:.3g}% of the data lie outside the randoms"
    if excess > _MOST_STRAYS:
        raise InputError(f"{message}. Both need the same footprint and redshift cuts")
    if excess > 0.1 * _MOST_STRAYS:
        team.log.warning("%s, and are ignored", message)
    elif of_randoms > _MOST_STRAYS:
        team.log.warning("%.2g%% of the randoms are too thinly spread to be in the survey", 100 * of_randoms)


def survey_contrast(
    transform: Transform,
    survey: Survey,
    options: MeshOptions,
    check: bool,
    use_mean: Callable[[Sparse], None] | None = None,
) -> Contrast:
    """Collective. One field is held, inside the mask only: the randoms, then their smoothed mean, then δ."""
    team, grid, data, randoms = transform.team, transform.grid, survey.data, survey.randoms
    strips, packed = Strips(team, grid), options.packed
    mean = mean_density(transform, strips, randoms, options)
    field, mask, volume = mean.field, mean.mask, mean.mask.cells * grid.cell_volume
    of_data = NodeSample(strips, data.summary.count, mask.cells)
    with team.meter.phase("assignment"):
        if use_mean:
            use_mean(field)
        room = spectrum_room(transform.dtype, packed)
        assigned = Assignment(strips, _kept_on(grid, data), room, room)
        alpha = assigned.total * data.weight_unit / randoms.total_weight
        strays = _divide(assigned, data.weight_unit / alpha, field, mask, of_data)
        del assigned
        if not options.reconstruction:  # it moves tracers over the edge, and has checked them before
            check_strays(team, data, strays, mean.measures.thin)
    if check:
        check_footprint(survey, of_data, mean.sample, volume, options.strict)
    settings = {"alpha": alpha, "mask_cellsize": mask.cellsize, "random_smoothing": mean.measures.radius}
    return Contrast(field, mean.outside, volume, settings)


def _divide(data: Assignment, scale: float, field: Sparse, mask: Mask, sample: NodeSample) -> float:
    """Turn `field` from the randoms' mean into δ. Returns the share of the data that is far from the mask."""

    def divide(strip: Strip) -> tuple[float, float]:
        mass, values = data.deposit.mass(strip), field[strip]
        sample.take(strip, mass)
        occupied, inside, known = mass != 0, mask.inside[strip].reshape(-1), values > 0
        # Few nodes hold data, and δ is −1 at the others.
        nodes, places = np.flatnonzero(occupied), np.flatnonzero(occupied[inside])
        places, within = places[known[places]], nodes[inside[nodes]][known[places]]
        contrasts = mass[within] * scale / values[places] - 1
        np.copyto(values, -1, where=known)
        values[places] = contrasts
        field[strip] = values
        return part_and_whole(mass[nodes], mask.far[strip].reshape(-1)[nodes])

    strips = data.strips
    return share_of(strips.team, [sums for planes in data.sweeps() for sums in strips.map(divide, planes)])


def _kept_on(grid: Grid, tracers: Tracers) -> Tracers:
    """Those beyond the mesh go to its outermost nodes, which are outside the mask, instead of wrapping."""
    low, high = grid.corner, grid.corner + grid.boxsize - grid.cellsize
    if (tracers.summary.low >= low).all() and (tracers.summary.high <= high).all():
        return tracers
    return tracers.moved(lambda positions: np.clip(positions, low, high))
