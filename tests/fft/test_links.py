"""The parts of the links that one rank can test. test_transpose.py has the rest."""

from itertools import product
from unittest import mock

import numpy as np
import pytest

from pversus._ext import streaming
from pversus.fft.arrays import BYTE, aligned
from pversus.fft.links import Messages
from pversus.parallel.team import Team


@pytest.mark.parametrize("idle_call", [1e-6, 5e-5])
def test_polling_ends_when_nothing_moves_however_slow_an_idle_call_is(idle_call):
    team = Team()
    link, now, calls = Messages(team), [0.0], []
    link.receive([(0, np.empty(1))], buffered=False)

    def probe(*_):
        now[0] += calls.pop(0) * idle_call

    with (
        mock.patch.object(link, "_team", mock.Mock(**{"comm.Iprobe": probe})),
        mock.patch("pversus.fft.links.time", mock.Mock(perf_counter=lambda: now[0])),
    ):
        calls[:] = 1, 1
        assert not link.progress()
        calls[:] = 10, 1, 10, 1, 1
        assert link.progress() and not calls
    team.comm.Send(np.zeros(1), 0)
    while not link.is_quiet():
        link.progress()


def test_a_streamed_copy_takes_any_size_and_alignment():
    source = np.random.default_rng(0).integers(1, 256, 6000, BYTE)
    for size, to, start in product((0, 1, 64, 1023, 1024, 1088, 5000), (64, 65, 80), (0, 3)):
        target, expected = aligned((6000,), BYTE), np.zeros(6000, BYTE)
        expected[to : to + size] = source[start : start + size]
        streaming.copy(target[to : to + size], source[start : start + size])
        np.testing.assert_array_equal(target, expected)
    with pytest.raises(ValueError, match="3 bytes to 2"):
        streaming.copy(target[:2], source[:3])
