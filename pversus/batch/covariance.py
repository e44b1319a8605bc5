"""The covariances over a batch's mocks, and whether they can be inverted."""

import logging

import numpy as np

_NOISY = 0.5  # a Hartlap factor below this gets a warning


def covariances(
    datasets: dict[str, np.ndarray], poles: list[str], log: logging.Logger
) -> dict[str, np.ndarray]:
    """`covmat` of the multipoles, `joint_covmat` of the counts and those, and their Hartlap factors."""
    vectors = np.hstack([datasets[name] for name in ("counts", *poles)]).astype(float)[datasets["ok"]]
    bins = datasets["counts"].shape[1]
    if poles and (empty := np.isnan(vectors[:, bins:]).all(axis=1)).any():
        log.warning("%d mock(s) have no voids to correlate, and are left out of the covariances", empty.sum())
        vectors = vectors[~empty]
    mocks = len(vectors)
    if mocks < 2:
        log.warning("a covariance needs at least two mocks, so there is none")
        return {}
    deviations = vectors - vectors.mean(axis=0)
    # Not a matrix product, whose rounding can depend on the threads of BLAS.
    joint = np.einsum("mi,mj->ij", deviations, deviations) / (mocks - 1)
    found = {}
    for prefix, first in [("", bins)] * bool(poles) + [("joint_", 0)]:
        name, size = f"{prefix}covmat", len(joint) - first
        factor = max(0, mocks - size - 2) / (mocks - 1)
        found[name], found[f"{prefix}hartlap"] = joint[first:, first:], np.array([factor])
        if factor < _NOISY:
            log.warning(
                "%d mocks are %s for the inverse of %s, which has %d rows: Hartlap's factor is %.2f. "
                "Use fewer bins, or more mocks: over %d at least, and better %d",
                *(mocks, "few" if factor else "too few", name, size, factor, size + 2, 10 * size),
            )
        if constant := np.count_nonzero(~(np.ptp(vectors[:, first:], axis=0) > 0)):
            log.warning(
                "%d of the %d values in %s are the same in every mock, or NaN, as in an empty bin: leave "
                "them out before inverting it",
                *(constant, size, name),
            )
    return found
