"""A correlation function, as measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

POLE_NAMES = {0: "monopole", 1: "dipole", 2: "quadrupole", 3: "octupole", 4: "hexadecapole"}


def pole_name(ell: int) -> str:
    return POLE_NAMES.get(ell, f"multipole_{ell}")


@dataclass(frozen=True, eq=False)
class MeasuredCorrelation:
    """The numbers of `Correlation`."""

    s_edges: np.ndarray
    """The edges of the bins of separation, in Mpc/h or in void radii. A bin holds its lower edge."""
    mu_edges: np.ndarray
    """The edges of the bins of μ, from −1 to 1. A bin holds its lower edge, and the last holds 1."""
    pairs: np.ndarray
    """The weighted pairs, with a row for each bin of s and a column for each bin of μ."""
    xi: np.ndarray
    """ξ(s, μ), in the same bins."""
    ells: tuple[int, ...]
    """The orders of the multipoles."""
    multipoles: np.ndarray
    """A row for each order, and a column for each bin of s."""
    covariance: np.ndarray | None
    """Of the multipoles laid end to end, by jackknife; None if that was skipped."""
    settings: dict[str, Any]
    """`auto`, `scaled`, `los`, `radius_range`, and the numbers of `voids` and of jackknife `regions`."""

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
