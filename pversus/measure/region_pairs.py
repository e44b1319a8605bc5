"""The pairs round one catalogue's voids, which correlation.py makes into ξ, alone or with other regions'."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checked
from ..data.tracers import Tracers
from ..errors import InputError
from ..inputs.record import TracerRecord
from ..output.record import COUNTED_RECORD, RECORD, SEARCH, as_plain
from . import jackknife
from .centre_pairs import MOST_THREADS, count_by_centre
from .centres import choose_centres, kind_of_centres
from .correlation_settings import MEDIAN, CorrelationSettings
from .definition import OTHER_CENTRES, definition_of
from .lattice_bias import lattice_multipoles
from .pairs import PairCounter, as_tracers
from .sample import Sample, elsewhere
from .sorted_randoms import SortedRandoms
from .void_randoms import void_randoms

TERMS = "dd", "rd", "dr", "rr"
"""The first letter is the centres': the voids, or their randoms."""


class Term(NamedTuple):
    pairs: np.ndarray  # (jackknife regions, s, μ); in a box, all in one
    centres: np.ndarray  # in each of those regions
    partners: float  # the weight that a centre can be paired with


@dataclass(frozen=True)
class RegionPairs:
    """Only rank 0's is whole."""

    settings: CorrelationSettings
    los: np.ndarray | None  # None in a survey
    terms: list[Term]  # as TERMS names them
    left_out: np.ndarray | None  # a box's multipoles without each jackknife region in turn
    lattice: np.ndarray | None  # the multipoles that the centres' lattice alone gives to pairs of them
    pair_with: str | None
    median_radius: float | None
    abundance: (
        tuple[np.ndarray, np.ndarray, float] | None
    )  # input radii, counts and volume, for its own voids
    records: dict[str, Any]
    inputs: list[str]

    @property
    def voids(self) -> int:
        return int(self.terms[0].centres.sum())


def count_pairs(sample: Sample, arguments: Mapping[str, Any]) -> RegionPairs:
    """From the arguments of `Measurements.correlation`. Collective."""
    team, result, centres = sample.team, sample.result, arguments.get("centres")
    with team.agreed():
        checked.rising("s_edges", arguments["s_edges"])
        settings = CorrelationSettings.of(arguments)
    team.require_same(**vars(settings))
    los = line_of_sight(sample, settings)
    _warn_of_unused(sample, settings)
    with team.meter.phase("correlation"), np.errstate(divide="ignore", invalid="ignore"):
        spheres, median = chosen_spheres(sample, settings, arguments)
        _check_reach(sample, settings, team.broadcast(spheres[:, 3].max(initial=0)))
        if los is None:
            terms, left_out = _in_survey(sample, spheres, settings), None
        else:
            terms, left_out = _in_box(sample, spheres, settings, los)
        lattice = lattice_multipoles(result.grid, spheres, settings, los) if settings.auto else None
    records = records_of(sample, centres, sample.counted_record())
    return RegionPairs(
        *(settings, los, terms, left_out, lattice),
        pair_with=None if settings.auto else sample.pair_with,
        median_radius=median,
        abundance=(result.input_radii, result.counts, result.volume)
        if records[SEARCH]["centres"] != OTHER_CENTRES
        else None,
        records=records,
        inputs=result._inputs + sample.files,
    )


def records_of(sample: Sample, centres: Any, counted: TracerRecord | None) -> dict[str, Any]:
    """What a measurement's file says of its voids and tracers, by attribute. Collective."""
    search = definition_of(sample.result) | {"centres": kind_of_centres(sample, centres)}
    records = {SEARCH: search, RECORD: sample.result._record, COUNTED_RECORD: counted}
    return {name: as_plain(record) for name, record in records.items() if record}


def _warn_of_unused(sample: Sample, settings: CorrelationSettings) -> None:
    log = sample.team.log
    if settings.void_randoms and sample.result.periodic:
        log.warning("void_randoms is not used in a periodic box")
    if settings.auto and (
        {*sample.given, *sample.pairing.given()} - sample.given_of_randoms or sample.recounting
    ):
        log.warning("auto pairs voids with voids, so what is said of the tracers is not used")
    is_replaced = "data_weights" in sample.given and "data" in sample.recounting.weights
    if is_replaced and not sample.result.settings.get("reconstruct"):  # which needs the search's weights
        log.warning("`weights` is not used, as pair_weights replaces it")


def line_of_sight(sample: Sample, settings: CorrelationSettings) -> np.ndarray | None:
    if not sample.result.periodic:
        if settings.los is not None:
            raise InputError("los is for a box: in a survey it is the direction of each void")
        return None
    los = np.array(settings.los or checked.direction("los", sample.result.settings.get("los", "z")))
    return los / np.abs(los).max()


def chosen_spheres(
    sample: Sample, settings: CorrelationSettings, arguments: Mapping[str, Any]
) -> tuple[np.ndarray, float | None]:
    """Rank 0's rows of x, y, z and scale, and the median radius if the voids are cut at it."""
    needs_radii = settings.scaled or settings.radius_range is not None
    position, radius = choose_centres(
        sample, arguments.get("centres"), arguments.get("radii"), needs_radii, arguments.get("centre_columns")
    )
    limits, median = settings.radius_range or (-np.inf, np.inf), None
    if MEDIAN in limits:
        median = float(np.median(radius)) if len(radius) else np.nan
    low, high = (median if limit == MEDIAN else limit for limit in limits)
    spheres = np.column_stack([position, radius if settings.scaled else np.ones(len(radius))])
    spheres = spheres[(low <= radius) & (radius < high)]
    if len(radius) and not len(spheres):
        message = "no void is in radius_range: their radii run from %.4g to %.4g Mpc/h"
        sample.team.log.warning(message, radius.min(), radius.max())
    return spheres, median


def _check_reach(sample: Sample, settings: CorrelationSettings, scale: float) -> None:
    reach, sides = scale * settings.s_edges[-1], sample.result.boxsize
    limit = sides.min() if sample.result.periodic else 2 * sides.max()
    if reach >= limit:
        unit = "void radii, as `scaled` is set" if settings.scaled else "Mpc/h"
        raise InputError(
            f"s_edges reach {reach:.4g} Mpc/h, and must stay below {limit:.4g} here. They are in {unit}"
        )


def _in_box(
    sample: Sample, spheres: np.ndarray, settings: CorrelationSettings, los: np.ndarray
) -> tuple[list[Term], np.ndarray | None]:
    """Only DD is counted. The other terms are the pairs that are expected."""
    team, grid = sample.team, sample.result.grid
    divisions = jackknife.box_divisions(grid.boxsize, settings.jackknife)
    region, regions = jackknife.box_regions(grid, spheres[:, :3], divisions), int(divisions.prod())
    tracers = as_tracers(team, spheres) if settings.auto else sample.tracers[0]
    total = len(spheres) - 1 if settings.auto else tracers.total_weight
    counter = PairCounter(team, grid, spheres, region, regions, settings, los)
    pairs, mesh = counter.count(tracers, divisions * jackknife.CELLS_A_REGION if settings.jackknife else None)

    edges = np.array(settings.s_edges)
    one_centre = total / grid.boxsize.prod() * 4 * np.pi / 3 * np.diff(edges**3)[:, None] / settings.nmu
    cubes = np.bincount(region, spheres[:, 3] ** 3, regions)
    summed, left_out = pairs.sum(axis=0), None
    expected = np.broadcast_to(cubes.sum() * one_centre, summed.shape)
    if mesh is not None and team.is_root:
        # Each multipole is too large by that of a constant, which the covariance does not see.
        left_out = jackknife.without_each(settings.multipoles(pairs) / one_centre.T, cubes)
        scale = np.nan_to_num((spheres[:, 3] ** 4).sum() / cubes.sum())  # voids count by their volume
        s = scale * 0.75 * np.diff(edges**4) / np.diff(edges**3)  # the mean distance of a bin's pairs
        contrast = jackknife.shell_contrast(mesh, grid.boxsize, s, los, settings.ells)
        # A long wave scales what a shell holds.
        left_out += (summed / expected).mean(axis=1) * contrast / (regions - 1)
    centres = np.array([len(spheres)])
    return [Term(one[None], centres, total) for one in (summed, expected, expected, expected)], left_out


def _in_survey(sample: Sample, spheres: np.ndarray, settings: CorrelationSettings) -> list[Term]:
    """The voids and their randoms are counted together, as two sets of jackknife regions."""
    team, grid, regions = sample.team, sample.result.grid, max(settings.jackknife, 1)
    catalogues: Any = None if settings.auto else sample.tracers
    # Pairs of voids are few, and cheap to count.
    each = settings.void_randoms or (50 if settings.auto else 10)
    unclustered = void_randoms(sample, spheres, each)
    both = np.concatenate([spheres, unclustered])
    region = jackknife.equal_regions(both[:, :3], regions)
    region[len(spheres) :] += regions
    sizes = np.bincount(region, minlength=2 * regions).reshape(2, regions)
    counter = PairCounter(team, grid, both, region, 2 * regions, settings, None)

    def count(tracers: Tracers) -> list[np.ndarray]:
        return np.split(counter.count(tracers).by_region, 2)

    if settings.auto:
        catalogues = as_tracers(team, spheres), as_tracers(team, unclustered)
        partners = len(spheres) - 1, len(spheres), len(unclustered), len(unclustered) - 1
        pairs = [*count(catalogues[0]), *count(catalogues[1])]
    else:
        data, randoms = catalogues
        data.summary  # noqa: B018 - a fault in the data is reported before one in the randoms
        are_moved = sample.pair_with == "reconstructed" and "disp" in sample.result.settings["reconstruct"]
        layered = None if are_moved else SortedRandoms.of(randoms)  # no other mock has the moved ones
        partners = tuple(np.repeat([data.total_weight, randoms.total_weight], 2))

        def count_randoms() -> list[np.ndarray]:
            if not layered or settings.scaled or team.max(team.threads.count) > MOST_THREADS:
                return count(layered.between() if layered else randoms)
            return np.split(count_by_centre(layered, grid, settings, len(spheres), both, region, counter), 2)

        place = team.kept.place(team, "pairs with the randoms", randoms.summary, both, region, grid, settings)
        pairs = [*count(data), *place.made(count_randoms)]
    if not (settings.auto or pairs[1].any()) and team.any(len(spheres)) and sample.counts_others:
        raise elsewhere(catalogues[0])
    return list(map(Term, pairs, [*sizes, *sizes], partners))
