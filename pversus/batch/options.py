"""The settings that only a batch has."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checked
from ..data.survey_sizes import shell_edges
from ..errors import InputError
from ..settings import Settings, setting

_LIST = "a list, or FIRST:LAST:STEP"


def _betas(name: str, given: Any) -> tuple[float, ...]:
    values = list(given) if isinstance(given, list | tuple | range) or np.ndim(given) else [given]
    betas = tuple(float(checked.numeric_scalar(f"`{name}`", value, least=0)) for value in values)
    if not betas or (np.diff(betas) <= 0).any():
        raise InputError(f"`{name}` must be strictly increasing values, not {reprlib.repr(given)}")
    return betas


@dataclass(frozen=True)
class BatchOptions(Settings):
    beta: Any = setting(
        None, f"reconstruct and measure with f = beta * bias at each of these: {_LIST}", _betas, nargs="+"
    )
    pair_rsd: bool = setting(
        False, "search boxes in real space, and pair with their tracers in redshift space", checked.switch
    )
    redshift_edges: Any = setting(
        None, f"the redshifts of the shells' edges: {_LIST}", shell_edges, nargs="+"
    )
    distance_edges: Any = setting(None, "those edges as distances in Mpc/h, instead", shell_edges, nargs="+")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.redshift_edges and self.distance_edges:
            raise InputError("give either redshift_edges or distance_edges, not both")
        if self.beta and self.pair_rsd:
            raise InputError("pair_rsd is for boxes in real space, and `beta` for tracers in redshift space")

    @property
    def shells(self) -> dict[str, Any]:
        """Arguments of `survey_size_function`."""
        return {name: edges for name, edges in self.given().items() if name.endswith("_edges")}
