"""Both transposes, through messages and through shared memory, against one rank's bits."""

import errno
import os
import time
from itertools import product
from unittest import mock

import numpy as np
import pytest
from launch import on_ranks
from mpi4py import MPI

from pversus.data.grid import Grid
from pversus.fft.arrays import SHARING
from pversus.fft.blocks import Blocks
from pversus.fft.node_transpose import NodeTranspose
from pversus.fft.transform import Transform
from pversus.parallel.team import Team

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="memory is shared only on Linux")

BOX = np.array([100.0, 120.0, 90.0])
# Empty slabs; a prime side, for FFTW; slabs with a spare plane; and fewer groups than ranks.
SHAPES = (3, 70, 100), (17, 50, 90), (160, 36, 70), (11, 9, 20)


def smoothed(team, shape, dtype="f4", dawdle=False, **options):
    transform = Transform(team, Grid(np.array(shape), BOX, BOX / 2), np.dtype(dtype), **options)
    spectrum = transform.forward(np.random.default_rng(1).normal(size=shape)[transform.slab])
    rng = np.random.default_rng(team.rank)

    def slow_one(kx, ky, kz):
        """Each rank leads and lags in turn, so that a buffer used too early or too late would show."""
        time.sleep(0.004 * (dawdle and rng.random() < 0.2))
        return np.ones(1)

    fields = [list(transform.inverse(spectrum, radius, slow_one)) for radius in (9.0, 14.0)]
    return np.array(fields).reshape(2, -1, *shape[1:]), transform


def every_way(shared):
    os.environ[SHARING] = str(int(shared))
    team, most_rounds = Team(), 0
    ways = zip([1, 2, 3, 1], [1, 3, 1, 2], ["f4", "f4", "f8", "f4"], [64, 64, 32, 16], strict=True)
    for shape, (batch, threads, dtype, width) in product(SHAPES, ways):
        expected, _ = smoothed(Team(MPI.COMM_SELF), shape, dtype, vector_bytes=width)
        with mock.patch.object(Blocks, "batch", return_value=batch):
            found, transform = smoothed(team, shape, dtype, True, threads=threads, vector_bytes=width)
        assert isinstance(transform._transpose, NodeTranspose) == shared
        np.testing.assert_array_equal(found, expected[:, transform.slab])
        most_rounds = max(most_rounds, transform._transpose.rounds)
    return most_rounds


def both_ways():
    return every_way(True), every_way(False)


@pytest.mark.parametrize("ranks", [2, 5])
def test_the_same_bits_in_any_batches(ranks):
    assert np.min(on_ranks(ranks, both_ways)) > 4  # so every buffer is used again


def with_obstacles():
    team, shape = Team(), SHAPES[1]
    expected, _ = smoothed(Team(MPI.COMM_SELF), shape)
    obstacles = {
        "none": (0, mock.patch.dict(os.environ)),
        "no such file": (0, mock.patch("os.memfd_create", side_effect=OSError(errno.ENOSYS, ""))),
        "another node": (2, mock.patch("os.readlink", side_effect=FileNotFoundError)),
        "another node's process": (1, mock.patch("os.readlink", return_value="/memfd:pversus-0 (deleted)")),
        "no memory": (1, mock.patch("os.posix_fallocate", side_effect=OSError(errno.ENOSPC, ""))),
        "turned off": (2, mock.patch.dict(os.environ, {SHARING: "0"})),
    }
    shared = []
    for name, (rank, obstacle) in obstacles.items():
        with obstacle if rank == team.rank else mock.patch.dict(os.environ):
            found, transform = smoothed(team, shape)
        np.testing.assert_array_equal(found, expected[:, transform.slab])
        shared += [name] * isinstance(transform._transpose, NodeTranspose)
    return shared


def test_if_one_rank_cannot_share_memory_all_use_messages():
    assert on_ranks(3, with_obstacles, env={SHARING: "1"}) == [["none"]] * 3
