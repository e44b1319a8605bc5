"""A loaded result whose reconstruction had its own weights, in a file that has since changed or gone."""

import numpy as np
import pytest

from pversus import InputError, SphericalVoids, load


def test_the_reconstruction_is_not_repeated_with_other_weights(tmp_path):
    rng, tracers, weights = np.random.default_rng(1), tmp_path / "tracers.npy", tmp_path / "w.npy"
    np.save(tracers, rng.uniform(0, 100, (2000, 3)))
    np.save(weights, rng.uniform(0.5, 2, 2000))
    recon_args = {"f": 0.8, "bias": 2, "los": "z", "weights": weights}
    finder = SphericalVoids(tracers, boxsize=100, cellsize=5, reconstruct="rsd", recon_args=recon_args)
    finder.run_voidfinding([10])
    finder.save(tmp_path / "voids.h5")
    result = load(tmp_path / "voids.h5")
    np.testing.assert_array_equal(result.reconstructed_positions(), finder.reconstructed_positions())

    np.save(weights, np.load(weights)[::-1])
    with pytest.raises(InputError, match="weights in recon_args for .* have changed .*: search it again$"):
        result.reconstructed_positions()
    weights.unlink()
    for named in None, tracers:
        with pytest.raises(InputError, match="weights in recon_args are not at .*w.npy"):
            result.reconstructed_positions(tracers=named)
