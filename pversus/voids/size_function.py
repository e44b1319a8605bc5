"""Counting voids in bins of radius."""

import numpy as np


def count_voids(radius: np.ndarray, input_radii: np.ndarray) -> np.ndarray:
    """`counts[i]` voids have `input_radii[i] <= radius < input_radii[i - 1]`."""
    bins = np.searchsorted(-input_radii, -radius)
    return np.bincount(bins, minlength=len(input_radii) + 1)[:-1]


def size_function(counts: np.ndarray, input_radii: np.ndarray, volume: float) -> np.ndarray:
    """Radius, dn/dlnR and its Poisson error, over the closed bins."""
    upper, lower = input_radii[:-1], input_radii[1:]
    measure = volume * np.log(upper / lower)
    return np.array([np.sqrt(upper * lower), counts[1:] / measure, np.sqrt(counts[1:]) / measure])
