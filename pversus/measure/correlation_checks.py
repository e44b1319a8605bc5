"""Warnings of what would spoil a fit to a correlation function, each with its remedy. No MPI."""

import logging
from collections.abc import Sequence

import numpy as np

from ..data.correlation import NOISY_INVERSE, MeasuredCorrelation
from .region_pairs import RegionPairs


def check_correlation(
    found: MeasuredCorrelation, regions: Sequence[RegionPairs], log: logging.Logger
) -> None:
    if not found.settings["voids"]:
        log.warning("there are no voids to correlate, so every value is NaN")
        return
    _check_bins(found, log)
    if found.covariance is not None:
        _check_jackknife(found, log)
    _check_lattice(found, regions, log)


def _check_bins(found: MeasuredCorrelation, log: logging.Logger) -> None:
    errors = found.errors
    if (empty := np.isnan(found.multipoles).any(axis=0)).any():
        what = "the multipoles are NaN in %s, where some bins of mu hold no pair of randoms"
    elif errors is not None and (empty := np.isnan(errors).any(axis=0)).any():
        what = "the covariance is NaN in %s, where all of a bin's pairs are in one jackknife region"
    else:
        return
    more = ", more void_randoms" if found.settings["los"] is None else ""
    log.warning(f"{what}. Use a smaller nmu{more}, or s_edges that leave those out", _bins(found, empty))


def _check_jackknife(found: MeasuredCorrelation, log: logging.Logger) -> None:
    values, regions, voids = found.multipoles.size, found.settings["regions"], found.settings["voids"]
    factor = found._hartlap
    if factor >= NOISY_INVERSE:
        return
    needed, trouble = 2 * values + 3, "has no inverse that a fit can use"
    if factor:
        trouble = f"has a noisy inverse, which makes chi-square {1 / factor:.1f} times too large"
    remedy = f"at least {needed} `jackknife` regions in all" if voids >= needed else "more voids"
    log.warning(
        "the covariance of %d values from %s %s. For a fit, use fewer s_edges or ells, %s, or a covariance "
        "from mocks",
        *(values, f"{regions} jackknife regions" if regions <= voids else f"{voids} voids", trouble, remedy),
    )


def _check_lattice(found: MeasuredCorrelation, regions: Sequence[RegionPairs], log: logging.Logger) -> None:
    """Against the Poisson error of the pairs, each of which is counted from both ends."""
    pairs = found.pair_counts["dd"].sum(axis=-1)
    excess = [one.lattice * own for one, own in zip(regions, pairs, strict=True) if one.lattice is not None]
    errors = np.sqrt(2 * np.outer(2 * np.array(found.ells) + 1, pairs.sum(axis=0)))
    sigmas = np.nan_to_num(np.abs(np.sum(excess, axis=0)) / errors, posinf=0).max(axis=0)
    if (sigmas > 1).any():
        log.warning(
            "the voids' centres are nodes of a lattice, which biases the multipoles in %s by up to %.1f "
            "times their Poisson error. Search with `method` 'direct' and a smaller cellsize, use wider "
            "s_edges, or give `centres` that are spread over their cells",
            *(_bins(found, sigmas > 1), sigmas.max()),
        )


def _bins(found: MeasuredCorrelation, flagged: np.ndarray) -> str:
    at = np.flatnonzero(flagged)
    return f"{len(at)} bin(s) between s = {found.s_edges[at[0]]:g} and {found.s_edges[at[-1] + 1]:g}"
