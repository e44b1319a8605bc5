"""A correlation function, as measured."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

POLE_NAMES = {0: "monopole", 1: "dipole", 2: "quadrupole", 3: "octupole", 4: "hexadecapole"}


def pole_name(ell: int) -> str:
    return POLE_NAMES.get(ell, f"multipole_{ell}")


@dataclass(frozen=True, eq=False)
class MeasuredCorrelation:
    """The numbers of `Correlation`, which describes them."""

    s_edges: np.ndarray
    mu_edges: np.ndarray
    pairs: np.ndarray
    xi: np.ndarray
    ells: tuple[int, ...]
    multipoles: np.ndarray
    covariance: np.ndarray | None
    settings: dict[str, Any]
    _records: dict[str, Any] = field(default_factory=dict, repr=False)  # of the tracers, for its file
    _inputs: list[str] = field(default_factory=list, repr=False)  # the files that it came from

    @property
    def s(self) -> np.ndarray:
        """The middle of each bin of separation."""
        return (self.s_edges[:-1] + self.s_edges[1:]) / 2

    @property
    def errors(self) -> np.ndarray | None:
        """The multipoles' standard deviations, in their shape; None without a covariance."""
        if self.covariance is None:
            return None
        return np.sqrt(self.covariance.diagonal()).reshape(self.multipoles.shape)
