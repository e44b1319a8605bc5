"""A survey's δ, from its data and randoms."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import sky
from ..data.grid import Grid
from ..data.tracers import Tracers
from ..errors import InputError
from ..fft.transform import Transform
from ..inputs.catalogue import Catalogue
from ..mesh.assignment import assign, assign_and_count
from ..mesh.bits import NodeSet
from ..mesh.field import mean_separation
from ..mesh.options import MeshOptions
from ..parallel.team import Team
from .grid import spanned_volume
from .mask import Mask, find_mask

_GOOD_RATIO = 10  # randoms for each tracer
_FEWEST_RANDOMS = 1000
_MOST_STRAYS = 0.01  # of the data's weight, clear of the randoms
_EMPTY, _SPARSE = 0.1, 8.0  # randoms of mean weight within the smoothing radius


@dataclass(frozen=True)
class Survey:
    """Both catalogues, Cartesian."""

    data: Tracers
    randoms: Tracers
    on_sky: bool
    distances: np.ndarray | None


@dataclass(frozen=True)
class Contrast:
    delta: np.ndarray  # this rank's planes
    outside: NodeSet
    volume: float
    settings: dict[str, Any]


def open_survey(team: Team, options: MeshOptions, data: Catalogue, randoms: Catalogue) -> Survey:
    """Reads each catalogue once, and refuses those that do not belong together. Collective."""
    table = _distances(team, options, [c for c in (data, randoms) if c.radial in ("redshift", "cz")])
    tracers, unclustered = (catalogue.cartesian(table) for catalogue in (data, randoms))
    _check_counts(team, tracers, unclustered)
    _check_extents(tracers, unclustered, options)
    if table is not None:
        farthest = np.linalg.norm(np.maximum(-unclustered.summary.low, unclustered.summary.high))
        table = sky.shortened(table, 1.2 * float(farthest) + 200)  # voids reach beyond the randoms
    return Survey(tracers, unclustered, bool(data.radial or randoms.radial), table)


def _distances(team: Team, options: MeshOptions, catalogues: list[Catalogue]) -> np.ndarray | None:
    cosmology = options.cosmology
    if not catalogues:
        options.warn_of_unused_cosmology(team.log)
        return None
    team.log.info("Distances: %s", options.cosmology_name)
    if cosmology is None:
        return sky.flat_distances(options.flat_omega_m)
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


def _check_extents(data: Tracers, randoms: Tracers, options: MeshOptions) -> None:
    inner, outer = data.summary, randoms.summary
    spacing = (spanned_volume(outer, options.cellsize) / outer.count) ** (1 / 3)
    margin = 0.05 * (outer.high - outer.low) + 3 * spacing
    for axis in np.flatnonzero((inner.low < outer.low - margin) | (inner.high > outer.high + margin)):
        raise InputError(
            f"{data.name}: the data lie outside the randoms. Their Cartesian {'xyz'[axis]} runs from "
            f"{inner.low[axis]:.1f} to {inner.high[axis]:.1f} Mpc/h, and that of {randoms.name} from "
            f"{outer.low[axis]:.1f} to {outer.high[axis]:.1f}. Both need the same cuts, columns and units"
        )
    if options.boxsize is not None:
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


def share_within(team: Team, planes: np.ndarray, flags: Iterable[np.ndarray]) -> float:
    """Of a field's sum, where `flags` are true. Collective, and the same on any number of ranks."""
    sums = [(p[flag].sum(dtype=float), p.sum(dtype=float)) for p, flag in zip(planes, flags, strict=True)]
    part, whole = team.broadcast(team.gather(np.reshape(sums, (-1, 2))).sum(axis=0))
    return float(part / whole)


def largest_smoothing(survey: Survey, options: MeshOptions) -> float:
    """The randoms' smoothing radius if they filled their bounding box: the padding must allow it."""
    summary = survey.randoms.summary
    volume = float((summary.high - summary.low + 2 * options.cellsize).prod())
    return options.rand_sm_frac * mean_separation(summary.count, volume)


def survey_contrast(transform: Transform, survey: Survey, options: MeshOptions) -> Contrast:
    """One pass over each catalogue. Collective."""
    team, grid, data, randoms = transform.team, transform.grid, survey.data, survey.randoms
    with team.meter.phase("assignment"):
        expected, counts = assign_and_count(team, grid, transform.slabs, randoms, transform.dtype)
    with team.meter.phase("mask"):
        count = team.sum(int(counts.sum()))
        mask = find_mask(team, grid, counts, randoms.summary)
        del counts
        if not mask.cells:
            raise InputError(f"{randoms.name}: the randoms fill no volume on cells of {grid.cellsize} Mpc/h")
        volume = mask.cells * grid.cell_volume
        radius = min(
            options.rand_sm_frac * mean_separation(count, volume), largest_smoothing(survey, options)
        )
        team.log.info(
            "Mask: %.4g (Mpc/h)^3, traced on cells of %.3g Mpc/h and up; randoms smoothed over %.3g Mpc/h",
            *(volume, mask.cellsize, radius),
        )
        thin = share_within(team, expected, mask.far.planes())
        _smooth_within(transform, expected, mask, radius, randoms.total_weight / count)
    with team.meter.phase("assignment"):
        mass = assign(team, grid, transform.slabs, _kept_on(grid, data))
        total = team.sum(int(mass.sum()))
        if not options.reconstruction:  # it moves tracers over the edge, and has checked them before
            check_strays(team, data, share_within(team, mass, mask.far.planes()), thin)
        alpha = total * data.weight_unit / randoms.total_weight
        for plane, weight in zip(expected, mass, strict=True):
            known = plane > 0
            plane[known] = weight[known] * (data.weight_unit / alpha) / plane[known] - 1
    settings = {"alpha": alpha, "mask_cellsize": mask.cellsize, "random_smoothing": radius}
    return Contrast(expected, mask.outside, volume, settings)


def _kept_on(grid: Grid, tracers: Tracers) -> Tracers:
    """Those beyond the mesh go to its outermost nodes, which are outside the mask, instead of wrapping."""
    low, high = grid.corner, grid.corner + grid.boxsize - grid.cellsize
    if (tracers.summary.low >= low).all() and (tracers.summary.high <= high).all():
        return tracers
    return tracers.moved(lambda positions: np.clip(positions, low, high))


def _smooth_within(
    transform: Transform, randoms: np.ndarray, mask: Mask, radius: float, mean_weight: float
) -> None:
    """In place: the randoms' mean over the mask's nodes within `radius`; 0 outside, or if there are none.

    It is as if the outside were filled with the local density, so the edge does not leak in at any n(z).
    """
    team = transform.team
    for plane, outside in zip(randoms, mask.outside.planes(), strict=True):
        plane[outside] = 0
    if radius:
        for x, plane in enumerate(transform.inverse(transform.forward(randoms), radius)):
            randoms[x] = plane
    inside = (~plane for plane in mask.outside.planes())
    shares = transform.inverse(transform.forward(inside), radius) if radius else inside
    one_random = mean_weight / max(1.0, 4 * math.pi / 3 * radius**3 / transform.grid.cell_volume)
    sparse = 0
    for plane, share, outside in zip(randoms, shares, mask.outside.planes(), strict=True):
        known = ~outside & (plane > _EMPTY * one_random) & (share > 0)
        np.divide(plane, share, out=plane, where=known)
        plane *= known
        sparse += int(np.count_nonzero(~outside & (plane < _SPARSE * one_random)))
    if (part := team.sum(sparse) / mask.cells) > 0.05:
        team.log.warning(
            "in %.0f%% of the survey's volume, fewer than %g randoms lie within the smoothing radius of "
            "%.3g Mpc/h, so δ is noisy there: cut the sparse tails of n(z), or raise rand_sm_frac",
            *(100 * part, _SPARSE, radius),
        )
