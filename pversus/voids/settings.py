"""The settings of one search, checked."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checked
from ..data.grid import Grid
from ..data.shot_noise import spurious_radius
from ..errors import InputError
from ..settings import Settings, setting

DEFAULT_RADII = np.arange(25.0, 62.0, 2.0)


def _radii(radii: Any) -> tuple[float, ...]:
    try:
        values = np.atleast_1d(np.asarray(DEFAULT_RADII if radii is None else radii, float))
    except (TypeError, ValueError):
        raise InputError(f"radii must be numbers, not {radii!r}") from None
    if values.tolist() == [0]:  # how VERSUS asks for its default
        values = DEFAULT_RADII
    if values.ndim != 1 or not values.size or not np.isfinite(values).all() or (values <= 0).any():
        raise InputError(f"radii must be a list of one or more positive numbers, not {radii!r}")
    return tuple(np.unique(values)[::-1].tolist())


def _flag_or_fraction(name: str, value: Any) -> bool | float:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value <= 1:
        raise InputError(f"{name} must be true, false or a fraction from 0 to 1, not {value!r}")
    return float(value)


def _typed(text: str) -> Any:
    """A flag's value. Other text is left for the check to refuse."""
    try:
        return text.lower() == "true" if text.lower() in ("true", "false") else float(text)
    except ValueError:
        return text


_FRACTION: dict[str, Any] = {"type": _typed, "metavar": "true|false|F"}


@dataclass(frozen=True)
class SearchSettings(Settings):
    radii: Any = setting(
        None, "the spheres' radii in Mpc/h: a list, or FIRST:LAST:STEP; by default 25:61:2", nargs="+"
    )  # descending
    void_delta: float = setting(
        -0.8,
        "the density contrast that a sphere must be below; positive to find peaks",
        checked.numeric_scalar,
    )
    void_overlap: bool | float = setting(
        True, "the share of a sphere that may overlap others", _flag_or_fraction, **_FRACTION
    )
    void_merge: float = setting(
        0.9, "a sphere merges if less than this share of it is new", _flag_or_fraction, **_FRACTION
    )
    config_space_resizing: bool = setting(
        False,
        "set each void's radius by counting the tracers round its centre",
        checked.switch,
        names=["--cs-resizing"],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle("radii", _radii(self.radii))
        self._settle("void_overlap", self.void_overlap or False)
        self._settle("void_merge", float(self.void_merge))

    @property
    def sign(self) -> float:
        """Peaks are the voids of −δ."""
        return -1.0 if self.void_delta > 0 else 1.0

    @property
    def noun(self) -> str:
        return "peaks" if self.void_delta > 0 else "voids"

    def check_method(self, method: str) -> None:
        if method == "direct" and self.void_delta > 0:
            raise InputError(
                f"void_delta is {self.void_delta:g}, but the direct search finds only voids: "
                "peaks need `method` 'fft'"
            )

    def searched_radii(self, least: float) -> np.ndarray:
        """Resizing adds one more step, but not below `least`."""
        radii = list(self.radii)
        if self.config_space_resizing:
            step = radii[-2] - radii[-1] if len(radii) > 1 else 2.0
            extra = max(radii[-1] - step, least)
            radii += [extra] if extra < radii[-1] else []
        return np.array(radii)

    def check_fit(self, grid: Grid, r_sep: float | None, log: logging.Logger) -> None:
        largest, smallest, cell, side = self.radii[0], self.radii[-1], grid.cellsize.max(), grid.boxsize.min()
        if smallest * (1 + 1e-6) < cell:
            raise InputError(
                f"the smallest radius, {smallest:g}, is below the cell size, {cell:g} Mpc/h: "
                "use larger radii or a finer mesh"
            )
        if largest * (1 + 1e-6) >= side / 2:
            raise InputError(
                f"the largest radius, {largest:g}, must be under half the shortest side of the box, "
                f"{side:g} Mpc/h: use smaller radii"
            )
        if self.void_delta <= -1:
            log.warning("void_delta is %g, but no density contrast is below -1", self.void_delta)
        if r_sep is not None:
            noisy = spurious_radius(r_sep, self.void_delta, peaks=self.sign < 0)
            if smallest < noisy:
                log.warning(
                    "shot noise alone makes %s below a radius of %.1f Mpc/h, and the smallest radius is "
                    "%g: start the radii above that",
                    *(self.noun, noisy, smallest),
                )
