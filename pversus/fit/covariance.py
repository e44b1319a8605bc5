"""The part of the mocks' covariance that is fitted, and whether it has an inverse."""

from collections.abc import Sequence

import numpy as np

from ..data.correlation import NOISY_INVERSE, hartlap_factor, pole_name
from ..errors import InputError
from ..log import logger
from .batches import Batch

_LEAST_EIGENVALUE = 1e-10
"""Of the correlation matrix. Below it, rounding would decide the inverse."""

_FEWER_VALUES = "fit fewer values with --s-range or --ells"


def fitted_covariance(mocks: Batch, ells: Sequence[int], bins: np.ndarray) -> np.ndarray:
    """Of one mock, with the multipoles one after another. On a grid of β there is a matrix for each."""
    size = len(ells) * int(bins.sum())
    if not (factor := hartlap_factor(mocks.count, size)):
        raise InputError(
            f"the {mocks.count} mock(s) of {mocks.path} are too few for the inverse of a covariance of "
            f"{size} values, which needs at least {size + 3}: measure more, or {_FEWER_VALUES}"
        )
    measured, places = mocks.datasets["ells"].tolist(), np.flatnonzero(bins)
    rows = np.concatenate([measured.index(ell) * len(bins) + places for ell in ells])
    covariance = mocks.datasets["covmat"][..., rows[:, None], rows]
    values = np.concatenate([mocks.datasets[pole_name(ell)][mocks.used][..., bins] for ell in ells], axis=-1)
    _require_distinct(mocks, values)
    spreads = np.ptp(values, axis=0).reshape(-1, size)

    for index, matrix in enumerate(covariance.reshape(-1, size, size)):
        problem = f"the covariance of {mocks.path} has no inverse"
        problem += "" if mocks.beta is None else f" at beta = {mocks.beta[index]:g}"
        if (constant := np.flatnonzero(spreads[index] < 1e-12)).size:
            pole, place = divmod(int(constant[0]), len(places))
            low, high = mocks.edges[places[place] :][:2]
            raise InputError(
                f"{problem}, as the {pole_name(ells[pole])} from s = {low:g} to {high:g} is the same in "
                "every mock, like that of a bin without pairs. Leave it out with --s-range"
            )
        errors = np.sqrt(np.diag(matrix))
        if not np.linalg.eigvalsh(matrix / np.outer(errors, errors))[0] > _LEAST_EIGENVALUE:
            raise InputError(
                f"{problem}, as some values follow from the others. Bins with hardly any pairs do that: "
                f"measure other mocks, or {_FEWER_VALUES}"
            )
    if factor < NOISY_INVERSE:
        logger.warning(
            "%d mocks are few for %d values (Hartlap's factor is %.2f), which widens the fit's errors. "
            "Measure more, or %s",
            *(mocks.count, size, factor, _FEWER_VALUES),
        )
    return covariance


def _require_distinct(mocks: Batch, values: np.ndarray) -> None:
    firsts: dict[bytes, str] = {}
    for name, row in zip(mocks.datasets["name"][mocks.used], values, strict=True):
        if (first := firsts.setdefault(row.tobytes(), name)) != name:
            raise InputError(
                f"{first!r} and {name!r} of {mocks.path} have the same multipoles, so they are copies of one "
                "mock, which would make the covariance wrong: run the batch without one of them"
            )
