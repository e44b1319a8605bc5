"""The settings of a correlation function, and of which tracers any statistic counts. No MPI."""

import reprlib
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import Legendre

from .. import checked
from ..errors import InputError
from ..settings import Settings, setting

MEDIAN = "median"
_DEFAULT_REGIONS = 125
_MOST_COUNTS = 2**25
"""Each thread holds a count for every region and bin."""

_HIGHEST_ORDER = 16
_PARTNERS = "observed", "reconstructed"
_counting_number = partial(checked.whole, least=1)


def _partners(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in _PARTNERS:
        raise InputError(f"{name} must be 'observed' or 'reconstructed', not {value!r}")
    return value


@dataclass(frozen=True)
class Pairing(Settings):
    pair_with: Any = setting(
        None,
        "which tracers to count after reconstruction; by default the observed ones",
        _partners,
        choices=_PARTNERS,
    )
    as_given: bool = setting(False, "do not cut and distort the tracers as the search did", checked.switch)


@dataclass(frozen=True)
class PairWeights(Settings):
    pair_weights: Any = setting(
        None, "the tracers' weights in pairs, in place of the search's, such as 'WEIGHT*WEIGHT_FKP'"
    )
    random_pair_weights: Any = setting(None, "the same for a survey's randoms")


def separations(name: str, given: Any, noun: str = "separations") -> tuple[float, ...]:
    edges = checked.rising(name, given)
    if edges[0] < 0 or edges[-1] < 1e-6:
        raise InputError(f"{name} are {noun}, from 0 up, not {reprlib.repr(given)}")
    return tuple(edges.tolist())


def _orders(name: str, ells: Any) -> tuple[int, ...]:
    orders = tuple(checked.whole(name, ell, 0) for ell in (ells if np.iterable(ells) else [ells]))
    if not orders or len(set(orders)) < len(orders) or max(orders) > _HIGHEST_ORDER:
        raise InputError(f"{name} must be different orders up to {_HIGHEST_ORDER}, not {reprlib.repr(ells)}")
    return orders


def radius(given: Any) -> float | str:
    """argparse names this function in its error."""
    return MEDIAN if isinstance(given, str) and given.lower() == MEDIAN else float(given)


def _limits(name: str, given: Any) -> tuple[float | str, float | str]:
    with suppress(TypeError, ValueError):
        low, high = map(radius, (given, np.inf) if isinstance(given, str) else given)
        numbers = [limit for limit in (low, high) if isinstance(limit, float) and not np.isnan(limit)]
        if MEDIAN in (low, high) and numbers:
            return low, high
        if len(numbers) == 2 and numbers[0] < numbers[1] and not isinstance(given, str):
            return low, high
    raise InputError(
        f"{name} must be a lower and an upper radius, of which one may be 'median', not {reprlib.repr(given)}"
    )


def _regions(name: str, given: Any) -> int:
    if given is None or isinstance(given, bool):
        return _DEFAULT_REGIONS if given else 0
    if checked.whole(name, given, 0) == 1 or given > 4096:
        raise InputError(f"{name} must be from 2 to 4096 regions, or 0 for no covariance, not {given}")
    return int(given)


@dataclass(frozen=True)
class CorrelationSettings(Settings):
    s_edges: Any = setting(
        None,
        "the edges of the bins of separation: a list, or FIRST:LAST:STEP, or several of those",
        separations,
        nargs="+",
    )
    nmu: int = setting(100, "the number of bins of mu, from -1 to 1", _counting_number)
    ells: tuple[int, ...] = setting(
        (0, 2, 4), "the orders of the multipoles", _orders, nargs="+", type=int, default=[0, 2, 4]
    )
    los: Any = setting(
        None,
        "a box's line of sight: an axis or a vector; by default the search's",
        checked.direction,
        nargs="+",
    )
    auto: bool = setting(False, "pair voids with voids, not with tracers", checked.switch)
    scaled: bool = setting(False, "measure s in each void's radius", checked.switch)
    radius_range: Any = setting(
        None,
        "only the voids between these radii; 'median inf' keeps the larger half",
        _limits,
        nargs=2,
        type=radius,
    )
    jackknife: int = setting(
        _DEFAULT_REGIONS, "the regions of the jackknife, or 0 for no covariance", _regions
    )
    void_randoms: Any = setting(
        None, "the random centres for each of a survey's voids; by default 10", _counting_number, type=int
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.void_randoms or 0) > 1000:
            raise InputError(f"void_randoms is the number for each void, up to 1000, not {self.void_randoms}")
        if self.nmu <= max(self.ells):
            raise InputError(f"nmu = {self.nmu} bins cannot resolve the multipole {max(self.ells)}: use more")
        edges = len(self.s_edges or ())
        if edges * max(self.nmu * max(self.jackknife, 1), edges * len(self.ells) ** 2) > _MOST_COUNTS:
            raise InputError("s_edges, nmu and `jackknife` make too many bins: lower one of them")

    @property
    def mu_edges(self) -> np.ndarray:
        return np.linspace(-1, 1, self.nmu + 1)

    def multipoles(self, xi: np.ndarray) -> np.ndarray:
        """From (..., s, μ) to (..., ℓ, s)."""
        weights = [(ell + 0.5) * np.diff(Legendre.basis(ell).integ()(self.mu_edges)) for ell in self.ells]
        return np.einsum("...sm,lm->...ls", xi, weights)
