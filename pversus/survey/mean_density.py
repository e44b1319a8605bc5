"""What a survey's δ needs of its randoms alone: the mask, and their smoothed mean within it."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..data.grid import Grid
from ..data.tracers import Summary, Tracers
from ..errors import InputError
from ..fft.transform import Transform
from ..mesh.assignment import Assignment, spectrum_room
from ..mesh.bits import NodeSet
from ..mesh.field import mean_separation
from ..mesh.occupied_nodes import NodeSample
from ..mesh.options import MeshOptions
from ..mesh.sparse import Flags, Sparse
from ..mesh.strips import Strip, Strips
from ..parallel.kept import Stored
from ..parallel.team import Team
from .mask import Counts, Mask, find_mask

_EMPTY, _SPARSE = 0.1, 8.0  # randoms of mean weight within the smoothing radius


class Measures(NamedTuple):
    total_weight: float
    radius: float  # of the smoothing
    thin: float  # the share of the randoms' weight that is far from the mask
    noisy: float  # the share of the mask that has few of them within that radius


@dataclass(frozen=True)
class MeanDensity:
    field: Sparse
    mask: Mask
    outside: NodeSet
    sample: NodeSample  # of the randoms
    measures: Measures


def mean_density(transform: Transform, strips: Strips, randoms: Tracers, options: MeshOptions) -> MeanDensity:
    """Collective. The caller may change it, since what is kept for later finders is a copy."""
    team, recon = strips.team, options.reconstruction
    if recon and "disp" in recon.field:  # no other mock has these randoms
        mean = _measured(transform, strips, randoms, options)
    else:
        names = "dtype", "packed", "use_wisdom", "cellsize", "rand_sm_frac", "threshold_randoms"
        settings = [getattr(options, name) for name in names]
        place = team.kept.place(team, "mask and mean density", randoms.summary, strips.grid, settings)
        if place.value:
            with team.meter.phase("mask"), team.agreed():
                mean = _restored(strips, randoms.summary, options, place.value)
            randoms.total_weight = mean.measures.total_weight
        else:
            mean = _measured(transform, strips, randoms, options)
            with team.meter.phase("mask"):
                place.store(partial(_store, mean))
    team.log.info(
        "Mask: %.4g (Mpc/h)^3, traced on cells of %.3g Mpc/h and up; randoms smoothed over %.3g Mpc/h",
        *(mean.mask.cells * strips.grid.cell_volume, mean.mask.cellsize, mean.measures.radius),
    )
    if mean.measures.noisy > 0.05:
        team.log.warning(
            "in %.0f%% of the survey's volume, fewer than %g randoms lie within the smoothing radius of "
            "%.3g Mpc/h, so δ is noisy there: cut the sparse tails of n(z), or raise rand_sm_frac",
            *(100 * mean.measures.noisy, _SPARSE, mean.measures.radius),
        )
    return mean


def _measured(transform: Transform, strips: Strips, randoms: Tracers, options: MeshOptions) -> MeanDensity:
    team, grid, summary = strips.team, strips.grid, randoms.summary
    with team.meter.phase("assignment"):
        weights, counts = _assign_randoms(strips, randoms, transform.dtype, options.packed)
    with team.meter.phase("mask"):
        mask = find_mask(strips, counts, summary)
        if not mask.cells:
            raise InputError(f"{randoms.name}: the randoms fill no volume on cells of {grid.cellsize} Mpc/h")
        separation = mean_separation(counts.total, mask.cells * grid.cell_volume)
        radius = min(options.rand_sm_frac * separation, largest_smoothing(summary, options))
        sample = NodeSample(strips, summary.count, mask.cells)
        field, thin = _within_mask(weights, mask, options.packed, sample)
        del weights
        noisy = _smooth_within(
            transform, field, mask, radius, randoms.total_weight / counts.total, options.threshold_randoms
        )
        return MeanDensity(
            field, mask, mask.outside(), sample, Measures(randoms.total_weight, radius, thin, noisy)
        )


def _store(mean: MeanDensity, stored: Stored) -> None:
    mask, strips = mean.mask, mean.sample.strips
    for strip in strips.of(strips.planes):
        stored["field", strip.number] = mean.field.as_held(strip)
    stored["inside"], stored["far"], stored["outside"] = mask.inside.bits, mask.far.bits, mean.outside.words
    stored.facts = mask.cells, mask.cellsize, dict(mean.field.scales), mean.sample.taken, mean.measures


def _restored(strips: Strips, randoms: Summary, options: MeshOptions, stored: Stored) -> MeanDensity:
    cells, cellsize, scales, taken, measures = stored.facts
    mask = Mask(Flags(strips), Flags(strips), cells, cellsize)
    field, outside = Sparse(mask.inside, options.dtype, options.packed), NodeSet(strips.grid, strips.slab)
    mask.inside.bits, mask.far.bits, outside.words = stored["inside"], stored["far"], stored["outside"]
    strips.map(lambda strip: field.hold(strip, stored["field", strip.number]))
    sample = NodeSample(strips, randoms.count, cells)
    field.scales, sample.taken = dict(scales), taken
    return MeanDensity(field, mask, outside, sample, measures)


def trace_mask(team: Team, grid: Grid, randoms: Tracers, packed: bool = False) -> Mask:
    """The mask alone. Collective."""
    strips = Strips(team, grid)
    return find_mask(
        strips, _assign_randoms(strips, randoms, np.dtype(np.float32), packed)[1], randoms.summary
    )


def largest_smoothing(randoms: Summary, options: MeshOptions) -> float:
    """The randoms' smoothing radius if they filled their bounding box: the padding must allow it."""
    volume = float((randoms.high - randoms.low + 2 * options.cellsize).prod())
    return options.rand_sm_frac * mean_separation(randoms.count, volume)


def part_and_whole(values: np.ndarray, flags: np.ndarray) -> tuple[float, float]:
    """The sums of a strip's values, where `flags` are true and everywhere."""
    return float(values[flags].sum(dtype=float)), float(values.sum(dtype=float))


def share_of(team: Team, sums: list[tuple[float, float]]) -> float:
    """From `part_and_whole` of each strip. Collective, and the same on any number of ranks."""
    part, whole = team.broadcast(team.gather(np.reshape(sums, (-1, 2))).sum(axis=0))
    return float(part / whole)


def _assign_randoms(strips: Strips, randoms: Tracers, dtype: np.dtype, packed: bool) -> tuple[Sparse, Counts]:
    """Their weights and their counts, at the nodes that have any."""
    team, occupied = strips.team, Flags(strips)
    weights, counts = Sparse(occupied, dtype, packed), Sparse(occupied, np.dtype(np.float32), packed)
    # The work array is still untouched, and what is summed is given back as it is used.
    assigned = Assignment(strips, randoms, spectrum_room(dtype, packed), 3.4 if packed else 10, counted=True)

    def keep(strip: Strip) -> tuple[int, int]:
        number = assigned.deposit.counts(strip)
        occupied[strip] = flags = number != 0
        nodes = np.flatnonzero(flags)
        counts[strip] = number = number[nodes].astype(np.int64)
        mass = assigned.deposit.mass(strip)[nodes] if randoms.weighted else number
        weights[strip] = mass.astype(dtype) * randoms.weight_unit
        assigned.deposit.release(strip)
        return int(number.sum()), int((number * (number - 1)).sum())

    sums = [sums for planes in assigned.sweeps() for sums in strips.map(keep, planes)]
    return weights, Counts(counts, *team.sum(np.array([(0, 0), *sums]).sum(axis=0)).tolist())


def _within_mask(weights: Sparse, mask: Mask, packed: bool, sample: NodeSample) -> tuple[Sparse, float]:
    """The weights at the mask's nodes, and the share of their sum that is far from it."""
    strips, field = mask.inside.strips, Sparse(mask.inside, weights.dtype, packed)

    def keep(strip: Strip) -> tuple[float, float]:
        values = weights.expand(strip)
        sample.take(strip, values)
        field[strip] = values[mask.inside[strip]]
        return part_and_whole(weights[strip], mask.far[strip][weights.nodes[strip]])

    return field, share_of(strips.team, strips.map(keep))


def _smooth_within(
    transform: Transform, randoms: Sparse, mask: Mask, radius: float, mean_weight: float, threshold: float
) -> float:
    """In place: the randoms' mean over the mask's nodes within `radius`, or 0 if there are none.

    It is as if the outside were filled with the local density, so the edge does not leak in at any n(z).
    Returns the share of the mask in which that mean is of few randoms.
    """
    team, strips = transform.team, mask.inside.strips
    one_random = mean_weight / max(1.0, 4 * math.pi / 3 * radius**3 / transform.grid.cell_volume)

    def keep(strip: Strip, smoothed: np.ndarray) -> None:
        randoms[strip] = smoothed[mask.inside[strip]]

    def normalise(strip: Strip, shares: np.ndarray) -> int:
        values, share = randoms[strip], shares[mask.inside[strip]]
        known = (values > _EMPTY * one_random) & (share > 0)
        if threshold:  # in randoms a cell
            known &= values > threshold * mean_weight * share
        randoms[strip] = values = np.divide(values, share, out=np.zeros_like(values), where=known)
        return int(np.count_nonzero(values < _SPARSE * one_random))

    shares = strips.filled(lambda strip, out: np.copyto(out, mask.inside[strip]), transform.dtype)
    if radius:
        strips.consume(transform.smooth(randoms.planes(), radius), keep)
        shares = transform.smooth(shares, radius)
    return float(team.sum(sum(strips.consume(shares, normalise))) / mask.cells)
