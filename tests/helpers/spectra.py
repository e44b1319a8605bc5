"""A power spectrum for the tests of the theory."""

import numpy as np

K = np.geomspace(1e-4, 20, 400)


def toy_power(k=K):
    """Near the linear spectrum at z = 0.5, without its wiggles."""
    q = k / 0.17
    shape = 1 + 3.89 * q + (16.1 * q) ** 2 + (5.46 * q) ** 3 + (6.71 * q) ** 4
    return 1.55e6 * k**0.965 * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(shape)
