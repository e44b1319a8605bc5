"""The arguments of a correlation function, checked. No MPI."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checked
from ..errors import InputError

DEFAULT_REGIONS = 125
_MOST_COUNTS = 2**25
"""Each thread holds a count for every region and bin."""

_HIGHEST_ORDER = 16


@dataclass(frozen=True)
class CorrelationSettings:
    s_edges: tuple[float, ...]
    nmu: int
    ells: tuple[int, ...]
    los: tuple[float, ...] | None
    auto: bool
    scaled: bool
    radius_range: tuple[float, float] | None
    jackknife: int  # regions, or 0
    void_randoms: int  # for each void of a survey

    @property
    def mu_edges(self) -> np.ndarray:
        return np.linspace(-1, 1, self.nmu + 1)


def check_correlation(
    s_edges: Any,
    nmu: Any = 100,
    ells: Any = (0, 2, 4),
    los: Any = None,
    auto: Any = False,
    scaled: Any = False,
    radius_range: Any = None,
    jackknife: Any = DEFAULT_REGIONS,
    void_randoms: Any = None,
) -> CorrelationSettings:
    """From the arguments of `SphericalVoids.correlation` of the same names."""
    edges = checked.rising("s_edges", s_edges)
    if edges[0] < 0 or edges[-1] < 1e-6:
        raise InputError(f"s_edges are separations, from 0 up, not {reprlib.repr(s_edges)}")
    if jackknife is None or isinstance(jackknife, bool):
        jackknife = DEFAULT_REGIONS if jackknife else 0
    if void_randoms is None:
        void_randoms = 50 if auto else 10  # pairs of voids are few, and cheap to count
    settings = CorrelationSettings(
        s_edges=tuple(edges.tolist()),
        nmu=checked.whole("nmu", nmu, 1),
        ells=_orders(ells),
        los=None if los is None else line_of_sight(los),
        auto=bool(auto),
        scaled=bool(scaled),
        radius_range=None if radius_range is None else _limits(radius_range),
        jackknife=checked.whole("jackknife", jackknife, 0),
        void_randoms=checked.whole("void_randoms", void_randoms, 1),
    )
    if settings.jackknife == 1 or settings.jackknife > 4096:
        raise InputError(f"jackknife must be from 2 to 4096 regions, or 0 for no covariance, not {jackknife}")
    if settings.void_randoms > 1000:
        raise InputError(f"void_randoms is the number for each void, up to 1000, not {void_randoms}")
    if settings.nmu <= max(settings.ells):
        raise InputError(f"nmu = {nmu} bins cannot resolve the multipole {max(settings.ells)}: use more bins")
    if (
        len(edges) * max(settings.nmu * max(settings.jackknife, 1), len(edges) * len(settings.ells) ** 2)
        > _MOST_COUNTS
    ):
        raise InputError("s_edges, nmu and jackknife make too many bins: lower one of them")
    return settings


def line_of_sight(los: Any) -> tuple[float, ...]:
    """A vector of any length."""
    if isinstance(los, str) and los.lower() in ("x", "y", "z"):
        return tuple(float(los.lower() == axis) for axis in "xyz")
    vector = np.zeros(0) if isinstance(los, str) else checked.values("los", los)
    if vector.shape != (3,) or not vector.any():
        raise InputError(f"los must be 'x', 'y', 'z' or a vector of three numbers, not {reprlib.repr(los)}")
    return tuple((vector / np.abs(vector).max()).tolist())


def _orders(ells: Any) -> tuple[int, ...]:
    orders = tuple(checked.whole("each of ells", ell, 0) for ell in (ells if np.iterable(ells) else [ells]))
    if not orders or len(set(orders)) < len(orders) or max(orders) > _HIGHEST_ORDER:
        raise InputError(
            f"ells must be different orders from 0 to {_HIGHEST_ORDER}, not {reprlib.repr(ells)}"
        )
    return orders


def _limits(radius_range: Any) -> tuple[float, float]:
    try:
        low, high = map(float, radius_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high or isinstance(radius_range, str):
        raise InputError(
            f"radius_range must be a lower and an upper radius, not {reprlib.repr(radius_range)}"
        )
    return low, high
