"""Plans for the transforms of lines: by the vector kernels where the length suits them, else by FFTW."""

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

_RADIX_COST = {
    **{2: 6.0, 3: 7.0, 4: 6.5, 5: 9.0, 6: 8.5, 7: 11.5, 8: 9.0, 9: 11.5, 10: 10.5},
    **{11: 16.0, 12: 10.5, 13: 18.0, 14: 13.0, 15: 13.0, 16: 13.0, 20: 13.5, 25: 19.0},
}
"""The radices in ext/fft/tile.hpp, and the relative cost a point of a stage with each.

Changing these changes the plans, and so the rounding.
"""


def factorisations(n: int, largest: int = max(_RADIX_COST)) -> Iterator[tuple[int, ...]]:
    """The ways to write `n` as a product of radices, each in descending order."""
    if n == 1:
        yield ()
    for radix in _RADIX_COST:
        if radix <= largest and n % radix == 0:
            yield from ((radix, *rest) for rest in factorisations(n // radix, radix))


def cost(radices: tuple[int, ...]) -> float:
    return sum(_RADIX_COST[radix] for radix in radices)


@cache
def default_radices(n: int) -> tuple[int, ...] | None:
    """None if `n` has a prime factor above 13."""
    return min(factorisations(n), key=cost, default=None)


def fast_size(n: int, step: int = 2) -> int:
    """The first multiple of `step` from `n` on, going the way of its sign, with no prime factor above 7."""
    n = -(-n // step) * step
    while 210**20 % n:
        n += step
    return n


@dataclass(frozen=True, eq=False)
class LinePlan:
    order: np.ndarray
    radices: np.ndarray
    twiddles: np.ndarray
    fftw_wisdom: str | None = None  # None for the vector kernels, "" for FFTW's estimate

    def external(self, tile: np.ndarray) -> Callable[[], object] | None:
        """The FFTW plan that transforms `tile` in place, if this plan is FFTW's."""
        if self.fftw_wisdom is None:
            return None
        return fftw_plan(tile[: len(self.order)], self.fftw_wisdom)


def line_plan(n: int, dtype: np.dtype, radices: tuple[int, ...] | None, fftw_wisdom: str = "") -> LinePlan:
    if radices is None:
        return LinePlan(np.arange(n), np.empty(0, np.int64), np.empty(0, dtype), fftw_wisdom)
    order, twiddles = np.zeros(1, np.int64), [np.empty((0, 4))]
    for radix in radices:
        span = len(order)
        angles = 2 * np.pi / (span * radix) * np.outer(np.arange(span), np.arange(1, radix)).ravel()
        # The C library's sine, unlike numpy's, does not change with the processor's vector width.
        cosine, sine = (np.array(list(map(function, angles))) for function in (math.cos, math.sin))
        twiddles.append(np.column_stack([cosine, cosine, -sine, sine]))
        order = (order[:, None] + span * np.arange(radix)).ravel()
    return LinePlan(order, np.array(radices, np.int64), np.concatenate(twiddles).astype(dtype))


def fftw_plan(tile: np.ndarray, wisdom: str) -> Callable[[], object]:
    from mpi4py_fft import fftw

    library = fftw.get_fftw_lib(tile.dtype)
    if library is None:
        raise RuntimeError(f"mpi4py-fft was built without FFTW for {tile.real.dtype}")
    if wisdom:
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(wisdom)
            file.flush()
            library.import_wisdom(file.name.encode())
    # An estimate takes whatever wisdom there is, and never measures: every rank gets the same plan.
    plan = fftw.get_planned_FFT(tile, tile, (0,), fftw.FFTW_BACKWARD, 1, (fftw.FFTW_ESTIMATE,))
    if wisdom:
        library.forget_wisdom()
    return plan
