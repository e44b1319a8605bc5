"""The transpose in any rounds and by either link, exact and packed, against one rank's bits."""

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
from pversus.fft.blocks import BUFFERS, Blocks
from pversus.fft.links import Link, Messages, SharedBuffers
from pversus.fft.transform import Transform
from pversus.parallel.shared import SHARING
from pversus.parallel.team import Team

needs_linux = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="memory is shared only on Linux")

BOX = np.array([100.0, 120.0, 90.0])
# Empty slabs; a prime side, for FFTW; slabs with a spare plane; and fewer groups than ranks.
SHAPES = (3, 130, 100), (17, 49, 90), (160, 36, 70), (11, 9, 20)
WAYS = [
    (1, {"threads": 1}),
    (2, {"threads": 3}),
    (3, {"dtype": "f8", "vector_bytes": 32}),
    (1, {"threads": 2, "vector_bytes": 16}),
    (1, {"packed": True}),
    (2, {"packed": True, "threads": 3, "vector_bytes": 16}),
]


def smoothed(team, shape, dtype="f4", **options):
    transform = Transform(team, Grid(np.array(shape), BOX, BOX / 2), np.dtype(dtype), **options)
    field = np.random.default_rng(1).normal(size=shape)[transform.slab]
    spectrum = transform.forward(field)
    fields, early_tiles = [], 0
    # The look ahead to 11 is for another radius than the one that comes, and must be ignored.
    for radius, following in (9.0, 14.0), (14.0, 11.0), (5.0, None):
        planes = transform.inverse(spectrum, radius)
        early_tiles += transform._passes._view.y_tiles_done
        with (
            mock.patch.object(team, "any", return_value=False),
            transform.looking_ahead(spectrum, following, 1.0),
        ):
            fields.append(list(planes))
    np.testing.assert_array_equal(list(transform.smooth(field, 9.0)), fields[0])
    return np.array(fields).reshape(3, -1, *shape[1:]), transform, transform.checksum(spectrum), early_tiles


def every_way(link):
    team, most_rounds, early_tiles, early_rounds = Team(), 0, 0, 0
    rng, send = np.random.default_rng(team.rank), Link.send

    def dawdling(self, pieces, buffered):
        """Each rank leads and lags in turn, so that a buffer used too early or too late would show."""
        time.sleep(0.004 * (rng.random() < 0.2))
        send(self, pieces, buffered)

    for shape, (batch, options) in product(SHAPES, WAYS):
        expected, _, checksum, _ = smoothed(Team(MPI.COMM_SELF), shape, **{**options, "threads": 1})

        def rounds(self, zone, *_, batch=batch):
            return -(-zone.groups // (batch * team.size))

        with (
            mock.patch.object(Blocks, "rounds", rounds),
            mock.patch.object(Link, "send", dawdling),
            mock.patch.multiple("pversus.fft.links", _SLOW_MESSAGE=50_000, _TASK_BYTES=2**14),
        ):
            found, transform, found_checksum, early = smoothed(team, shape, **options)
        np.testing.assert_array_equal(found, expected[:, transform.slab])
        assert found_checksum == checksum
        assert isinstance(transform._transpose.link, link)
        most_rounds, early_tiles = max(most_rounds, len(transform._transpose.batches)), early_tiles + early
        early_rounds += len(transform._transpose._early)
    return most_rounds, early_tiles, early_rounds


@pytest.mark.parametrize("ranks", [2, 5])
def test_the_same_bits_in_any_batches(ranks):
    rounds, early_tiles, early_rounds = np.min(
        on_ranks(ranks, every_way, Messages, env={SHARING: "0"}), axis=0
    )
    assert rounds > BUFFERS  # so every buffer is used again
    assert early_tiles > 0  # so some of the y pass ran while messages travelled
    assert early_rounds > 0


@needs_linux
@pytest.mark.parametrize("ranks", [2, 5])
def test_the_same_bits_through_shared_buffers(ranks):
    rounds, early_tiles, _ = np.min(on_ranks(ranks, every_way, SharedBuffers, env={SHARING: "1"}), axis=0)
    assert rounds > BUFFERS
    assert early_tiles > 0


def with_obstacles():
    team, shape = Team(), SHAPES[1]
    expected, *_ = smoothed(Team(MPI.COMM_SELF), shape)
    obstacles = {
        "none": (0, mock.patch.dict(os.environ)),
        "turned off": (2, mock.patch.dict(os.environ, {SHARING: "0"})),
        "another node": (1, mock.patch("socket.gethostname", return_value="elsewhere")),
        "no such call": (0, mock.patch("os.memfd_create", side_effect=OSError(errno.ENOSYS, ""))),
        "another container": (2, mock.patch("os.readlink", side_effect=FileNotFoundError)),
        "another process": (1, mock.patch("os.readlink", return_value="/memfd:pversus-0 (deleted)")),
        "no memory": (1, mock.patch("os.posix_fallocate", side_effect=OSError(errno.ENOSPC, ""))),
    }
    shared = []
    for name, (rank, obstacle) in obstacles.items():
        with obstacle if rank == team.rank else mock.patch.dict(os.environ):
            found, transform, *_ = smoothed(team, shape)
        np.testing.assert_array_equal(found, expected[:, transform.slab])
        shared += [name] * isinstance(transform._transpose.link, SharedBuffers)
    return shared


@needs_linux
def test_if_one_rank_cannot_share_memory_all_use_messages():
    assert on_ranks(3, with_obstacles, env={SHARING: "1"}) == [["none"]] * 3


@pytest.mark.parametrize("packed", [False, True])
def test_a_lone_rank_joins_its_rounds(packed):
    shape = 17, 49, 90
    expected, _, checksum, _ = smoothed(Team(), shape, packed=packed)
    with mock.patch.object(Blocks, "rounds", lambda self, zone, *_: -(-zone.groups // 3)):
        found, transform, found_checksum, _ = smoothed(Team(), shape, packed=packed, threads=2)
    np.testing.assert_array_equal(found, expected)
    assert found_checksum == checksum
    staged = []
    transform._transpose.to_slabs(staged.append, lambda _: False)
    assert len(staged) == 1 + packed < len(transform._transpose.batches)
    if not packed:  # a factor's scratch holds one round only
        spectrum = transform.forward(np.random.default_rng(1).normal(size=shape))
        doubled = list(transform.inverse(spectrum, 9.0, factor=lambda *_: 2.0))
        np.testing.assert_array_equal(doubled, 2 * expected[0])


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("nmesh, ranks", [(4096, 128), (8192, 512), (8192, 1024)])
def test_large_jobs_have_long_messages_and_small_buffers(nmesh, ranks, packed):
    blocks = Blocks((nmesh,) * 3, 4, ranks, packed)
    assert blocks.message_bytes(16) >= 2**16
    assert blocks.buffer_bytes(16) < 0.2 * blocks.plane_bytes * nmesh / ranks
