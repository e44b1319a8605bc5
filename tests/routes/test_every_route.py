"""A finder, a loaded result, a saved mesh, the commands and a batch give the same numbers, or all refuse."""

import numpy as np
import routes
from few_mask_points import few_mask_points
from launch import on_ranks

SEEDS = range(30)


def try_seeds(seeds, folder):
    with few_mask_points():
        return [routes.try_seed(seed, folder) for seed in seeds]


def test_drawn_catalogues_and_settings(tmp_path):
    (alone,) = on_ranks(1, try_seeds, SEEDS, tmp_path, timeout=400)
    measured = [(given, numbers) for given, numbers in alone if numbers]
    assert len(SEEDS) > len(measured) > 0.8 * len(SEEDS)
    assert all(len(numbers["id"]) > 1 and np.isfinite(numbers["multipoles"]).any() for _, numbers in measured)
    wanted = "random_positions data_cols length_unit data_weights "
    wanted += "select number_density rsd q_par reconstruct packed method "
    wanted += "pair_weights random_pair_weights radius_range pair_rsd regions"
    assert set(wanted.split()) <= {name for given, _ in measured for name in given}
    assert any({"method", "random_positions", "reconstruct"} <= given.keys() for given, _ in measured)
    assert any("velocities" in numbers for _, numbers in measured)
    on_a_grid = [given for given, _ in measured if given.get("reconstruct") == "rsd"]
    assert any("weights" in given["recon_args"] for given in on_a_grid)
    for spread in on_ranks(3, try_seeds, SEEDS[:6], tmp_path, timeout=400):
        np.testing.assert_equal(spread, alone[:6])
