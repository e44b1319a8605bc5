"""From the pairs of one or more regions to ξ(s, μ), its multipoles and their covariance.

The pairs are the same on any ranks and threads, and rank 0 alone does the arithmetic on them. It uses
einsum, since the rounding of a matrix product can depend on the threads of BLAS.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..output.record import of_region
from ..parallel.team import Team
from ..voids.size_function import size_function
from . import jackknife
from .correlation_checks import check_correlation
from .correlation_function import Correlation
from .region_pairs import TERMS, RegionPairs


def correlation_of(team: Team, regions: Sequence[RegionPairs]) -> Correlation:
    """Of regions that were counted with the same settings. Collective; every rank gets the result."""

    def measure() -> Correlation:
        with np.errstate(divide="ignore", invalid="ignore"):
            found = _combined(regions)
            check_correlation(found, regions, team.log)
        return found

    return team.on_root(measure)


def _combined(regions: Sequence[RegionPairs]) -> Correlation:
    settings, pair_counts, normalisations = regions[0].settings, {}, {}
    for index, name in enumerate(TERMS):
        terms = [region.terms[index] for region in regions]
        pair_counts[name] = np.array([term.pairs.sum(axis=0) for term in terms])
        normalisations[name] = np.array([float(term.centres.sum() * term.partners) for term in terms])
    filled = [region for region in regions if region.voids] or regions[:1]
    xi, covariance, parts = (_in_surveys if regions[0].los is None else _in_boxes)(filled)
    return Correlation(
        s_edges=np.array(settings.s_edges),
        mu_edges=settings.mu_edges,
        pairs=pair_counts["dd"].sum(axis=0),
        xi=xi,
        ells=settings.ells,
        multipoles=settings.multipoles(xi),
        covariance=covariance,
        settings=_described(regions) | {"regions": parts},
        pair_counts=pair_counts,
        normalisations=normalisations,
        _abundance=_abundance(regions),
        _records={
            of_region(name, number): record
            for number, region in enumerate(regions, 1)
            for name, record in region.records.items()
        },
        _inputs=[path for region in regions for path in region.inputs],
    )


_Estimate = tuple[np.ndarray, np.ndarray | None, int]
"""ξ, the covariance of its multipoles, and the number of jackknife regions."""


def _in_boxes(boxes: Sequence[RegionPairs]) -> _Estimate:
    """DD/RR − 1. Boxes are independent, so their covariances add."""
    found, expected = (np.array([box.terms[index].pairs[0] for box in boxes]) for index in (0, 3))
    xi, shares = found.sum(axis=0) / expected.sum(axis=0) - 1, (expected / expected.sum(axis=0))[..., 0]
    left_out = [
        box.left_out * share for box, share in zip(boxes, shares, strict=True) if box.left_out is not None
    ]
    covariance = np.sum(list(map(jackknife.covariance, left_out)), axis=0) if left_out else None
    return xi, covariance, sum(map(len, left_out))


def _in_surveys(regions: Sequence[RegionPairs]) -> _Estimate:
    """Landy–Szalay. Each region's terms are normalised by its own totals, and count by its voids times its
    tracers' weight.
    """
    settings = regions[0].settings
    weights = [np.array(region.voids * region.terms[0].partners) for region in regions]
    whole = [
        [(t.pairs / t.partners).sum(axis=0) / t.centres.sum() for t in region.terms] for region in regions
    ]
    xi = _landy_szalay(whole, weights)
    if not settings.jackknife:
        return xi, None, 0
    left_out = []
    for index, region in enumerate(regions):
        counted, shares = list(whole), list(weights)
        counted[index] = [jackknife.without_each(t.pairs / t.partners, t.centres) for t in region.terms]
        shares[index] = ((region.voids - region.terms[0].centres) * region.terms[0].partners)[:, None, None]
        left_out.append(settings.multipoles(_landy_szalay(counted, shares)))
    return xi, jackknife.covariance(np.concatenate(left_out)), sum(map(len, left_out))


def _landy_szalay(terms: list[list[np.ndarray]], weights: list[np.ndarray]) -> np.ndarray:
    shares = [weight / sum(weights) for weight in weights]
    dd, rd, dr, rr = (
        sum(np.where(share > 0, share * term, 0) for share, term in zip(shares, of_regions, strict=True))
        for of_regions in zip(*terms, strict=True)
    )
    return np.where(rr > 0, (dd - dr - rd + rr) / np.asarray(rr), np.nan)


def _described(regions: Sequence[RegionPairs]) -> dict[str, Any]:
    first = regions[0]
    sights = {
        None if one.los is None else tuple((one.los / np.linalg.norm(one.los)).tolist()) for one in regions
    }
    medians = {"median_radius": tuple(one.median_radius for one in regions)}
    return {
        **{name: getattr(first.settings, name) for name in ("auto", "scaled", "radius_range")},
        "los": sights.pop() if len(sights) == 1 else None,
        "pair_with": first.pair_with,
        "voids": sum(region.voids for region in regions),
        **({} if first.median_radius is None else medians),
    }


def _abundance(regions: Sequence[RegionPairs]) -> dict[str, np.ndarray]:
    """Of all the voids, whichever were paired. There is none for another finder's."""
    known = [region.abundance for region in regions if region.abundance]
    if len(known) < len(regions):
        return {}
    radii, counts, volume = (
        known[0][0],
        np.sum([one[1] for one in known], axis=0),
        sum(one[2] for one in known),
    )
    dn_dlnr = size_function(counts, radii, volume)[1]
    return {"input_radii": radii, "counts": counts, "volume": np.array([volume]), "dn_dlnr": dn_dlnr}
