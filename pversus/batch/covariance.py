"""The covariances over a batch's mocks, and whether they can be inverted."""

import logging

import numpy as np

from ..data.correlation import NOISY_INVERSE, hartlap_factor


def covariances(
    datasets: dict[str, np.ndarray], poles: list[str], log: logging.Logger
) -> dict[str, np.ndarray]:
    """`covmat` of the multipoles, `joint_covmat` of the counts and those, and their Hartlap factors.

    On a grid of β there is a matrix for each, and all are of the same mocks.
    """
    joined = np.concatenate([datasets[name] for name in ("counts", *poles)], axis=-1).astype(float)
    vectors = joined.reshape(len(joined), -1, joined.shape[-1])[datasets["ok"]]  # mock, β, value
    bins = datasets["counts"].shape[-1]
    if poles and (empty := np.isnan(vectors[..., bins:]).all(axis=2).any(axis=1)).any():
        log.warning("%d mock(s) have no voids to correlate, and are left out of the covariances", empty.sum())
        vectors = vectors[~empty]
    mocks = len(vectors)
    if len(joined) == 1:  # as the real data are measured
        log.info("A batch of one catalogue has no covariance")
        return {}
    if mocks < 2:
        log.warning("a covariance needs at least two mocks, so there is none")
        return {}
    joint = np.array([_covariance(at_one_beta) for at_one_beta in vectors.swapaxes(0, 1)])
    joint = joint if "beta" in datasets else joint[0]
    found = {}
    for prefix, first in [("", bins)] * bool(poles) + [("joint_", 0)]:
        name, size = f"{prefix}covmat", joint.shape[-1] - first
        factor = hartlap_factor(mocks, size)
        found[name], found[f"{prefix}hartlap"] = joint[..., first:, first:], np.array([factor])
        if factor < NOISY_INVERSE:
            log.warning(
                "%d mocks are %s for the inverse of %s, which has %d rows: Hartlap's factor is %.2f. "
                "Use fewer bins, or more mocks: over %d at least, and better %d",
                *(mocks, "few" if factor else "too few", name, size, factor, size + 2, 10 * size),
            )
        if constant := np.count_nonzero(~(np.ptp(vectors[..., first:], axis=0) > 0).all(axis=0)):
            log.warning(
                "%d of the %d values in %s are the same in every mock, or NaN, as in an empty bin: leave "
                "them out before inverting it",
                *(constant, size, name),
            )
    return found


def _covariance(vectors: np.ndarray) -> np.ndarray:
    """Its rounding depends neither on the order of the mocks nor, as a matrix product's can, on threads."""
    vectors = vectors[np.lexsort(vectors.T)]
    deviations = vectors - vectors.mean(axis=0)
    return np.einsum("mi,mj->ij", deviations, deviations) / (len(vectors) - 1)
