"""The two ways in which a round of the transpose travels: in messages, or through shared buffers.

One end of every piece lies in a buffer, and the other in a work array. All ranks start the same rounds in the
same order, and they end in that order.
"""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from .._ext import streaming
from ..parallel.team import Team, byte_parts
from .rounds import Pieces

_SLOW_MESSAGE = 2_000_000
_LONGEST_POLL = 2e-3  # seconds
_TASK_BYTES = 2**20
_UNUSED_TAG, _LENT_TAG, _RETURNED_TAG = 1, 2, 3
_NOTHING = np.empty(0, np.uint8)

Steps = Iterator[list[MPI.Request]]
"""Of one side of a round. Each is taken once the requests of the one before are complete."""


class Rounds:
    """Those under way in one direction."""

    def __init__(self) -> None:
        self._unfinished: deque[tuple[Steps, list[MPI.Request]]] = deque()
        self.finished = 0

    def __len__(self) -> int:
        return len(self._unfinished)

    def start(self, steps: Steps) -> None:
        self._unfinished.append((steps, next(steps)))

    def advance(self) -> None:
        while self._unfinished and MPI.Request.Testall(self._unfinished[0][1]):
            steps, _ = self._unfinished.popleft()
            if (requests := next(steps, None)) is None:
                self.finished += 1
            else:
                self._unfinished.appendleft((steps, requests))


class Link(ABC):
    """`buffered` says that this rank's ends of the pieces lie in its buffer."""

    slow = False  # whether the ranks stand idle for it; the same on all

    def __init__(self, team: Team) -> None:
        self._team, self.leaving, self.arriving = team, Rounds(), Rounds()

    def is_quiet(self) -> bool:
        return not (self.leaving or self.arriving)

    def send(self, pieces: Pieces, buffered: bool) -> None:
        meter, pieces = self._team.meter, self._cut(pieces)
        with meter.phase("transpose"):
            self.leaving.start(self._steps(pieces, buffered, outward=True))
            meter.sent(sum(piece.nbytes for _, piece in pieces), len(pieces))
            meter.current.rounds += self._team.size > 1

    def receive(self, pieces: Pieces, buffered: bool) -> None:
        with self._team.meter.phase("transpose"):
            self.arriving.start(self._steps(self._cut(pieces), buffered, outward=False))

    def _cut(self, pieces: Pieces) -> Pieces:
        """With UCX over TCP, messages from 2 MiB up stall a full link, and take less work on a free one."""
        if not self.slow:
            return pieces
        return [(peer, part) for peer, piece in pieces for part in byte_parts(piece, _SLOW_MESSAGE)]

    def progress(self) -> bool:
        """Ends what rounds it can, and may use the threads. Returns whether MPI moved a long message."""
        self.leaving.advance()
        self.arriving.advance()
        return False

    @abstractmethod
    def keep_moving(self) -> None:
        """For the calling thread, between its tasks."""

    @abstractmethod
    def _steps(self, pieces: Pieces, buffered: bool, outward: bool) -> Steps: ...


class Messages(Link):
    slow = True  # until a search finds otherwise
    _quickest_call = math.inf

    def progress(self) -> bool:
        """Most MPI libraries move a long message only during their calls, and over TCP a little with each.

        So it calls until two in a row are too quick to have moved anything.
        """
        idle, last = 2 * self.is_quiet(), time.perf_counter()
        deadline, moved = last + _LONGEST_POLL, False
        while idle < 2 and last < deadline:
            self._team.comm.Iprobe(self._team.rank, _UNUSED_TAG)
            before, last = last, time.perf_counter()
            self._quickest_call = min(self._quickest_call, last - before)
            idle = idle + 1 if last - before < 3 * self._quickest_call else 0
            moved |= not idle
        super().progress()
        return moved

    def keep_moving(self) -> None:
        with self._team.meter.phase("transpose"):
            self.progress()

    def _steps(self, pieces: Pieces, buffered: bool, outward: bool) -> Steps:
        comm = self._team.comm
        yield [comm.Isend(piece, peer) if outward else comm.Irecv(piece, peer) for peer, piece in pieces]


class SharedBuffers(Link):
    """Each rank's buffers are a row of `shared`, and it lends their pieces to the ranks at the other ends.

    Those copy on all their threads and past the cache, where MPI would use one thread and a system call.
    """

    def __init__(self, team: Team, shared: np.ndarray) -> None:
        super().__init__(team)
        self._shared = shared.reshape(-1)

    def keep_moving(self) -> None:
        """The copies wait until all threads are free."""

    def _steps(self, pieces: Pieces, buffered: bool, outward: bool) -> Steps:
        return self._lend(pieces) if buffered else self._borrow(pieces, outward)

    def _lend(self, pieces: Pieces) -> Steps:
        comm, first = self._team.comm, self._shared.ctypes.data
        yield [
            *(comm.Irecv(_NOTHING, peer, _RETURNED_TAG) for peer, _ in pieces),
            *(comm.Isend(np.array([piece.ctypes.data - first]), peer, _LENT_TAG) for peer, piece in pieces),
        ]

    def _borrow(self, pieces: Pieces, outward: bool) -> Steps:
        comm, starts = self._team.comm, np.zeros((len(pieces), 1), int)
        yield [comm.Irecv(start, peer, _LENT_TAG) for (peer, _), start in zip(pieces, starts, strict=True)]
        tasks: list[tuple[np.ndarray, ...]] = []
        for (_, ours), (start,) in zip(pieces, starts.tolist(), strict=True):
            theirs = self._shared[start : start + len(ours)]
            target, source = (theirs, ours) if outward else (ours, theirs)
            tasks += zip(byte_parts(target, _TASK_BYTES), byte_parts(source, _TASK_BYTES), strict=True)
        self._team.threads.map(lambda task: streaming.copy(*task), tasks)
        yield [comm.Isend(_NOTHING, peer, _RETURNED_TAG) for peer, _ in pieces]
