"""A correlation function, as measured."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

POLE_NAMES = {0: "monopole", 1: "dipole", 2: "quadrupole", 3: "octupole", 4: "hexadecapole"}
NOISY_INVERSE = 0.5
"""A Hartlap factor below this gets a warning."""


def pole_name(ell: int) -> str:
    return POLE_NAMES.get(ell, f"multipole_{ell}")


def hartlap_factor(samples: int, values: int) -> float:
    """What the inverse of a covariance from so many samples is multiplied by; 0 if they are too few."""
    return max(0, samples - values - 2) / max(1, samples - 1)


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
    pair_counts: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    normalisations: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    _abundance: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # datasets, as a batch has
    _records: dict[str, Any] = field(default_factory=dict, repr=False)  # of the search and of the tracers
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

    @property
    def _hartlap(self) -> float:
        """For the jackknife's covariance. A region without a void adds no estimate."""
        return hartlap_factor(min(self.settings["regions"], self.settings["voids"]), self.multipoles.size)
