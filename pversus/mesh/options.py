"""The settings that shape the mesh."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import checked
from ..data.grid import triple
from ..data.sky import flat_name, is_astropy
from ..errors import InputError
from ..inputs.treatment.distortions import DEFAULT_OMEGA_M
from ..inputs.treatment.reconstruction import ENTRIES, FIELDS, Reconstruction
from ..settings import Settings, setting

_MESH_ENTRIES = "boxsize", "boxcenter", "r_sep", "box_like", "volume", "cellsize", "max_radius"
_NUMBERS: dict[str, Any] = {"nargs": "+", "type": float}
_not_negative = partial(checked.numeric_scalar, least=0)
_equation_of_state = partial(checked.number, above=-10, below=10)


CELLSIZES = {"fft": 4.0, "direct": 0.5}
"""Each method's, unless one is given."""


class NotGiven(float):
    """A default that reads as a number, but can be told from the same number when that is given."""


USUAL_CELLSIZE = NotGiven(CELLSIZES["fft"])


def _method(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in CELLSIZES:
        raise InputError(f"{name} must be 'fft' or 'direct', not {value!r}")
    return value


def _cellsize(name: str, value: Any) -> np.ndarray | None:
    return None if value is None or isinstance(value, NotGiven) else triple(name, value)


def _precision(name: str, value: Any) -> np.dtype:
    try:
        if (dtype := np.dtype(value).newbyteorder("=")).char in "fd":
            return dtype
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be 'f4' or 'f8', not {value!r}")


@dataclass(frozen=True)
class MeshOptions(Settings):
    method: str = setting(
        "fft",
        "fft smooths a mesh, as VERSUS does; direct counts the tracers in each sphere",
        _method,
        choices=list(CELLSIZES),
    )
    boxsize: Any = setting(None, "the box's side in Mpc/h, or its three sides", triple, **_NUMBERS)
    boxcenter: Any = setting(
        None,
        "the box's centre; by default half its side or 0, whichever fits the tracers",
        partial(triple, positive=False),
        **_NUMBERS,
    )
    cellsize: Any = setting(
        USUAL_CELLSIZE,
        "a cell's side in Mpc/h, or its three sides; by default 4, or 0.5 with --method direct",
        _cellsize,
        needs="tracers",
        default=None,
        **_NUMBERS,
    )
    nmesh: Any = setting(
        None,
        "the cells along each side, in place of --cellsize",
        partial(triple, whole=True),
        nargs="+",
        type=int,
    )
    mesh_cellsize: Any = setting(
        None,
        "with --method direct, the cell of the mesh for a mask or a reconstruction; by default 4",
        triple,
        needs="a direct search with randoms or reconstruction",
        **_NUMBERS,
    )
    mesh_args: Any = setting(None, None, partial(checked.entries, known=_MESH_ENTRIES), needs="a ready mesh")
    dtype: Any = setting("f4", "the mesh's precision", _precision, needs="a mesh", choices=["f4", "f8"])
    packed: bool = setting(
        False,
        "hold the mesh in 16 bits, for half the memory; a few voids then differ",
        checked.switch,
        needs="a mesh",
    )
    use_wisdom: bool = setting(
        False, "measure the FFT plans once, and cache them", checked.switch, needs="a mesh"
    )
    threads: Any = setting(None, "the threads in each rank; by default its share of the cores", type=int)
    strict: bool = setting(
        False, "stop with an error where a check of the tracers would warn", checked.switch, needs="tracers"
    )
    omega_m: Any = setting(
        None,
        "the matter density of a flat universe; by default a header's, or 0.31",
        checked.numeric_scalar,
        needs="tracers",
        type=float,
    )
    w0: Any = setting(
        None,
        "dark energy has w = w0 + wa (1 - a); by default a header's w0, or -1",
        _equation_of_state,
        needs="tracers",
        type=float,
    )
    wa: Any = setting(
        None,
        "the slope of that w; by default a header's, or 0",
        _equation_of_state,
        needs="tracers",
        type=float,
    )
    cosmology: Any = setting(None, None, needs="tracers")
    boxpad: float = setting(
        1.1,
        "how many times wider a survey's mesh is than its randoms",
        partial(checked.numeric_scalar, least=1),
        needs="randoms",
    )
    rand_sm_frac: float = setting(
        4.0,
        "the randoms' smoothing radius, in their mean separations",
        _not_negative,
        needs="randoms",
        names=["--rand-sm-frac", "--smoothing"],
    )
    threshold_randoms: float = setting(0.0, None, _not_negative, needs="randoms")
    max_radius: float = setting(
        61.0,
        "the void radius that a survey's mesh has room for; by default the largest of --radii",
        _not_negative,
        default=None,
    )
    reconstruct: Any = setting(
        None, "first undo redshift-space distortions (rsd), large-scale flows (disp), or both", choices=FIELDS
    )
    recon_args: Any = setting(
        None,
        "the reconstruction's settings, such as \"{'f': 0.8, 'bias': 2, 'los': 'z'}\"",
        partial(checked.entries, known=ENTRIES),
        needs="reconstruct (--reconstruct)",
        nargs="+",
    )
    reconstruction: Reconstruction | None = None  # from the last two

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cellsize is None:
            self._settle("cellsize", triple("cellsize", CELLSIZES[self.method]))
        if self.packed and self.dtype.char == "d":
            raise InputError("packed holds the mesh in 16 bits, so it cannot be used with dtype 'f8'")
        if self.reconstruction is None and self.reconstruct is not None and self.reconstruct is not False:
            self._settle("reconstruction", Reconstruction.of(self.reconstruct, self.recon_args or {}))
        if self._flat_given and self.cosmology is not None:
            raise InputError(f"give either {self._flat_given[0]} or `cosmology`, not both")
        if not 0 < self.flat_omega_m <= 1:
            raise InputError(f"omega_m must be above 0 and at most 1, not {self.omega_m:g}")
        if self.cosmology is not None and not (is_astropy(self.cosmology) or callable(self.cosmology)):
            raise InputError(
                "cosmology must be an astropy cosmology, or a function from redshift to comoving distance "
                f"in Mpc/h, not {self.cosmology!r}"
            )

    @property
    def on_mesh(self) -> "MeshOptions":
        """For a mask or a reconstruction, which in a direct search have a mesh of their own."""
        if self.method == "fft":
            return self
        return replace(self, method="fft", cellsize=self.mesh_cellsize, nmesh=None)

    @property
    def flat_omega_m(self) -> float:
        return DEFAULT_OMEGA_M if self.omega_m is None else self.omega_m

    @property
    def flat_cosmology(self) -> tuple[float, float, float]:
        """Ωm, w0 and wa."""
        return self.flat_omega_m, -1.0 if self.w0 is None else self.w0, self.wa or 0.0

    @property
    def _flat_given(self) -> list[str]:
        return [name for name in ("omega_m", "w0", "wa") if getattr(self, name) is not None]

    @property
    def cosmology_name(self) -> str:
        if self.cosmology is None:
            return flat_name(*self.flat_cosmology)
        if is_astropy(self.cosmology):
            return str(self.cosmology)
        return f"the function {getattr(self.cosmology, '__name__', type(self.cosmology).__name__)}"

    def warn_of_unused_cosmology(self, log: logging.Logger) -> None:
        if self._flat_given or self.cosmology is not None:
            log.warning("the cosmology is not used: the positions are not redshifts")

    def comparable(self) -> dict[str, Any]:
        """For comparing between ranks, where a function's address means nothing, and threads may differ."""
        return {**vars(self), "cosmology": self.cosmology_name, "recon_args": None, "threads": None}

    def recorded(self) -> dict[str, Any]:
        """For the result file."""
        names = "method", "boxpad", "rand_sm_frac", "use_wisdom", "packed", "strict", "threshold_randoms"
        return {"dtype": self.dtype.name, **{name: getattr(self, name) for name in (*names, "w0", "wa")}}
