"""The transpose for ranks that are all on one node.

There MPI's messages are copies by the ranks' own cores, which wait for memory and do nothing else. So the
buffers are shared, and the x pass copies from them between its butterflies, on all its threads.
"""

import numpy as np
from mpi4py import MPI

from ..parallel import team as messaging
from ..parallel.slabs import Slabs
from ..parallel.team import Team, raw, wait
from .arrays import shared_bytes
from .blocks import ROW_LINES, SHARED_BUFFERS, Blocks, group_runs
from .transpose import Batch, Stage, Transpose

_LAG = SHARED_BUFFERS // 2
"""Rounds from making a batch to copying it. A rank can then lead the others by a round without waiting."""


def new_transpose(team: Team, blocks: Blocks, dtype: np.dtype, threads: int) -> Transpose:
    """Through shared memory if the ranks can, else through messages. Collective."""
    threads = team.max(threads)
    batch, message_batch = (
        blocks.batch(threads, shared, messaging.MESSAGE_LIMIT) for shared in (True, False)
    )
    runs = group_runs(Slabs(blocks.shape[0], team.size).sizes)
    buffer_bytes = (runs.sum() - runs) * batch * blocks.run_bytes
    count = min(SHARED_BUFFERS, -(-blocks.groups // (batch * team.size)))
    shared = shared_bytes(team, count * buffer_bytes) if team.size > 1 else None
    with team.agreed():
        if shared is not None:
            return NodeTranspose(team, blocks, dtype, batch, shared, buffer_bytes)
        return Transpose(team, blocks, dtype, message_batch)


class NodeTranspose(Transpose):
    """`shared` has each rank's buffers in turn, of `buffer_bytes[rank]` each."""

    def __init__(
        self,
        team: Team,
        blocks: Blocks,
        dtype: np.dtype,
        batch: int,
        shared: np.ndarray,
        buffer_bytes: np.ndarray,
    ) -> None:
        count = len(shared) // int(buffer_bytes.sum())
        self._shared = shared
        # Where each buffer of each rank starts.
        self._places = count * (np.cumsum(buffer_bytes) - buffer_bytes) + np.outer(range(count), buffer_bytes)
        super().__init__(team, blocks, dtype, batch)
        # A rank's buffer has no room for its own planes.
        before = self._strides[: team.rank].sum() - self._strides * (np.arange(team.size) < team.rank)
        self._sources = self._places + before * batch * self._row_bytes
        self._arrivals = [np.array(in_work) for _, in_work in self._layouts]
        self._signals = [tuple(np.zeros((2, team.size), np.uint8)) for _ in range(_LAG)]

    def _new_buffers(self, rows: int) -> list[np.ndarray]:
        parts = (self._shared[start:][: rows * self._row_bytes] for start in self._places[:, self._team.rank])
        return [part.view(self.work.dtype).reshape(rows, ROW_LINES) for part in parts]

    def batch_of(self, turn: int) -> Batch:
        batch = super().batch_of(turn)
        if turn < _LAG:
            return batch
        addresses = self._shared.ctypes.data, self.work.ctypes.data, 0
        return batch._replace(copies=self._copies(turn - _LAG) + addresses)

    def to_slabs(self, stage: Stage) -> None:
        """A rank's signal after a round says that its batch is ready, and that it has made its copies."""
        team, work = self._team, raw(self.work)
        busy = -(-len(self.local_groups()) // self.batch)
        signals = [MPI.REQUEST_NULL] * _LAG
        for turn in range(self.rounds + _LAG):
            if turn < busy:
                stage(turn)
            with team.meter.phase("transpose"):
                if turn >= max(busy, _LAG):  # there is no x pass left to make the copies
                    for source, target, size in self._copies(turn - _LAG).tolist():
                        work[target : target + size] = self._shared[source : source + size]
                if turn < self.rounds:
                    self._count_round(self._layouts[turn == self.rounds - 1][0][0])
                # Not a barrier, whose later steps would wait until every rank is in MPI again.
                signals[turn % _LAG] = team.comm.Ialltoallv(*self._signals[turn % _LAG])
                wait(signals[(turn + 1) % _LAG])
        with team.meter.phase("transpose"):
            wait(*signals)

    def _copies(self, turn: int) -> np.ndarray:
        """A round's pieces for this rank: rows of start in the shared bytes, start in `work` and bytes."""
        sizes, starts = self._arrivals[turn == self.rounds - 1]
        earlier = turn * self._team.size * self.batch * self.group_stride * self._row_bytes
        return np.column_stack([self._sources[turn % len(self._sources)], starts + earlier, sizes])[sizes > 0]
