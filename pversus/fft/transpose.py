"""The transpose between x-slabs and Fourier space, in rounds through small buffers.

Fourier space is cut into groups (ext/fft/interface.hpp), which are dealt to the ranks a batch at a time.
The work array holds every group's rows at this rank's planes, group after group. So a batch is sent and
received in one piece, with no packing, and a rank's own share never passes through MPI.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..parallel.slabs import Slabs
from ..parallel.team import Team, raw, wait
from .arrays import aligned
from .blocks import ROW_LINES, RUN_ROWS, Blocks, group_runs

Stage = Callable[[int], None]
"""Transforms this rank's batch of a round, which may be empty."""


class Batch(NamedTuple):
    """This rank's groups of one round."""

    first: int
    groups: int
    own: np.ndarray  # their part of the work array
    buffer: np.ndarray  # for the other ranks' planes
    copies: np.ndarray  # to make on the way to the slabs: rows of source address, target address and bytes


class Transpose:
    def __init__(self, team: Team, blocks: Blocks, dtype: np.dtype, batch: int) -> None:
        slabs, groups = Slabs(blocks.shape[0], team.size), blocks.groups
        self._team, self._groups, self.batch = team, groups, batch
        self._row_bytes = ROW_LINES * dtype.itemsize
        self._strides = group_runs(slabs.sizes) * RUN_ROWS
        self.group_stride = int(self._strides[team.rank])
        self.work = aligned((groups * self.group_stride, ROW_LINES), dtype)
        self.rounds = -(-groups // (batch * team.size))

        self._remote = np.where(np.arange(team.size) == team.rank, 0, self._strides)
        self._starts = (np.cumsum(self._remote) - self._remote) * batch
        self._buffers = self._new_buffers(int(self._remote.sum()) * batch)
        owner = slabs.owner(np.arange(slabs.planes))
        starts = np.where(owner == team.rank, 0, self._starts[owner])
        self.offset = starts + (np.arange(slabs.planes) - slabs.edges[owner]) * RUN_ROWS
        self.stride = self._strides[owner]
        # Every round but the last has the same shape.
        self._layouts = [self._layout(0), self._layout(self.rounds - 1)]

    def _new_buffers(self, rows: int) -> list[np.ndarray]:
        return [aligned((rows, ROW_LINES), self.work.dtype) for _ in range(2)]

    def local_groups(self) -> np.ndarray:
        """The global numbers of this rank's groups, in the order that it stores them."""
        firsts = (np.arange(self.rounds) * self._team.size + self._team.rank) * self.batch
        groups = (firsts[:, None] + np.arange(self.batch)).ravel()
        return groups[groups < self._groups]

    def to_slabs(self, stage: Stage) -> None:
        """Each round's messages travel while the next round's batch is transformed."""
        travelling = [MPI.REQUEST_NULL] * 2
        for turn in range(self.rounds):
            self._finish(travelling[turn % 2])
            stage(turn)
            travelling[turn % 2] = self._start(turn, to_slabs=True)
        for request in travelling:
            self._finish(request)

    def from_slabs(self, stage: Stage) -> None:
        request = self._start(0, to_slabs=False)
        for turn in range(self.rounds):
            self._finish(request)
            if turn + 1 < self.rounds:
                request = self._start(turn + 1, to_slabs=False)
            stage(turn)

    def batch_of(self, turn: int) -> Batch:
        first = (turn * self._team.size + self._team.rank) * self.batch
        groups, own = max(0, min(self.batch, self._groups - first)), self.work[first * self.group_stride :]
        return Batch(first, groups, own, self._buffer(turn), np.empty((0, 3), np.int64))

    def _buffer(self, turn: int) -> np.ndarray:
        return self._buffers[turn % len(self._buffers)]

    def _layout(self, turn: int) -> tuple[tuple[list[int], list[int]], tuple[list[int], list[int]]]:
        """Byte counts and displacements in the buffer and in the round's part of the work array."""
        ranks = np.arange(self._team.size)
        groups = np.clip(self._groups - (turn * len(ranks) + ranks) * self.batch, 0, self.batch)
        work_counts = np.where(ranks == self._team.rank, 0, groups * self.group_stride)
        work_starts = np.where(groups, ranks * self.batch * self.group_stride, 0)
        in_rows = groups[self._team.rank] * self._remote, self._starts, work_counts, work_starts
        a, b, c, d = ((rows * self._row_bytes).tolist() for rows in in_rows)
        return (a, b), (c, d)

    def _start(self, turn: int, to_slabs: bool) -> MPI.Request:
        team = self._team
        if team.size == 1:
            return MPI.REQUEST_NULL
        in_buffer, in_work = self._layouts[turn == self.rounds - 1]
        span = team.size * self.batch * self.group_stride
        buffer = [raw(self._buffer(turn)), in_buffer, MPI.BYTE]
        work = [raw(self.work[turn * span : (turn + 1) * span]), in_work, MPI.BYTE]
        with team.meter.phase("transpose"):
            self._count_round((in_buffer if to_slabs else in_work)[0])
            return team.comm.Ialltoallv(buffer, work) if to_slabs else team.comm.Ialltoallv(work, buffer)

    def _count_round(self, sent: list[int]) -> None:
        self._team.meter.sent(sum(sent), len(sent) - sent.count(0))
        self._team.meter.current.rounds += 1

    def _finish(self, request: MPI.Request) -> None:
        if request:
            with self._team.meter.phase("transpose"):
                wait(request)
