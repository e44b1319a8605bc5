"""What scripts written for VERSUS use."""

import os

import h5py
import numpy as np
import pytest
from astropy.table import Table
from launch import on_ranks
from numpy.testing import assert_array_equal

from pversus import InputError, SphericalVoids
from pversus.cli import main

_rng = np.random.default_rng(3)
POSITIONS, WEIGHTS = _rng.uniform(0, 100, (900, 3)), _rng.uniform(1, 3, 900)
RANDOMS = _rng.uniform(0, 100, (20_000, 3))
BOX = {"boxsize": 100, "nmesh": 24}


def resizing_afterwards():
    for randoms, geometry in ((None, BOX), (RANDOMS, {"cellsize": 5, "max_radius": 12})):
        first, second = (SphericalVoids(POSITIONS, None, randoms, **geometry) for _ in range(2))
        first.run_voidfinding([12, 10, 8], -0.7)
        before = first.counts.sum(), first.cell_membership
        first.resize_voids(1)
        second.run_voidfinding([12, 10], -0.7, config_space_resizing=True)
        assert 3 < first.counts.sum() < before[0] and (first.cell_membership != before[1]).any()
        for name in ("id", "position", "radius", "counts", "input_radii", "size_function", "cell_membership"):
            assert_array_equal(getattr(first, name), getattr(second, name))
        np.testing.assert_equal(first.columns, second.columns)
        assert first.box_like is (randoms is None)


def test_resizing_afterwards_is_resizing_in_the_search():
    on_ranks(3, resizing_afterwards)


def test_attributes():
    finder = SphericalVoids(POSITIONS, **BOX)
    assert finder.vf_type is None
    spacing = 100 / 900 ** (1 / 3)
    for void_delta, kind, spacings in ((-0.8, "void", 1.84), (1.5, "peak", 1.2)):
        finder.run_voidfinding([10], void_delta)
        assert finder.vf_type == kind
        sign = -np.sign(void_delta)
        assert finder.rmin_spurious(sign) == finder.rmin_spurious() == pytest.approx(spacings * spacing)
    with pytest.raises(InputError, match="was for peaks"):
        finder.resize_voids(1)
    with pytest.raises(AttributeError, match="no data_tree, unlike VERSUS"):
        finder.data_tree  # noqa: B018
    assert not hasattr(finder, "anything_else")


def test_columns_as_a_string_of_letters():
    table = Table(np.c_[WEIGHTS, POSITIONS], names=list("WXYZ"))
    expected = SphericalVoids(POSITIONS, WEIGHTS, **BOX).delta
    assert_array_equal(SphericalVoids(table, data_cols="XYZW", **BOX).delta, expected)


def test_a_saved_mesh_answers_to_both_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved = SphericalVoids(POSITIONS, save_mesh="m", **BOX)
    assert os.listdir() == ["m"] and h5py.is_hdf5("m")
    assert_array_equal(SphericalVoids(delta_mesh="m.fits").delta, saved.delta)
    assert main(["find", "--mesh", "m.fits", "--radii", "10", "--dryrun"]) == 0

    other = SphericalVoids(RANDOMS, boxsize=100, nmesh=8)
    other.run_voidfinding([20])
    with pytest.raises(InputError, match=r"n\.fits: no such file"):
        other.load_mesh("n.fits")
    assert other.counts is not None
    other.load_mesh("m.fits")
    assert other.counts is None and other.r_sep == saved.r_sep
    assert_array_equal(other.delta, saved.delta)

    SphericalVoids(RANDOMS, save_mesh="m.fits", **BOX)
    os.utime("m.fits", (0, 0))
    assert "the newer file m" in SphericalVoids(delta_mesh="m.fits").warnings[0]


def test_threshold_randoms_clears_the_thin_cells():
    randoms = np.r_[RANDOMS, RANDOMS[RANDOMS[:, 0] < 50] * [1, -1, 1] + [0, 100, 0]]  # 5 a cell, then 2.5
    plain, cleared = (
        SphericalVoids(POSITIONS, None, randoms, cellsize=5, max_radius=10, threshold_randoms=threshold)
        for threshold in (0, 3.5)
    )
    x = plain.boxcenter[0] - plain.boxsize[0] / 2 + 5 * np.arange(plain.nmesh[0])
    changed = np.abs(cleared.delta - plain.delta) > 1e-3
    assert np.abs(cleared.delta[changed]).max() < 1e-4
    in_survey = np.abs(plain.delta) > 1e-3
    dense, thin = (changed[part][in_survey[part]].mean() for part in (x < 35, x > 65))
    assert dense < 0.1 and thin > 0.9  # the smoothed randoms scatter by 15%
