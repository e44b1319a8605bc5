"""The transpose between x-slabs and Fourier space, in rounds through small buffers."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..parallel import team as messaging
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from .arrays import BYTE, aligned
from .blocks import BUFFERS, Blocks
from .rounds import Batch, Pieces, ZoneLayout

_SLOW_MESSAGE = 2_000_000
_LONGEST_POLL = 2e-3  # seconds
_UNUSED_TAG = 1

Stage = Callable[[Batch], None]
"""Transforms a batch, and calls `Transpose.progress` every few milliseconds."""


def _no_work() -> bool:
    return False


class Transpose:
    def __init__(self, team: Team, blocks: Blocks, threads: int) -> None:
        self._team, slabs = team, Slabs(blocks.shape[0], team.size)
        self.layouts: list[ZoneLayout] = []
        self.spectrum_bytes = 0
        for zone in blocks.zones:
            count = blocks.rounds(zone, threads, messaging.MESSAGE_LIMIT)
            self.layouts.append(ZoneLayout(zone, slabs, team.rank, count, self.spectrum_bytes))
            self.spectrum_bytes = self.layouts[-1].modes.stop
        size = max(layout.buffer_bytes for layout in self.layouts)
        buffers = aligned((BUFFERS, size), BYTE)
        rounds = [(layout, turn) for layout in self.layouts for turn in range(layout.rounds)]
        self.batches = [
            Batch(layout, range(turn, turn + 1), team.rank, buffers[i % BUFFERS], layout.work)
            for i, (layout, turn) in enumerate(rounds)
        ]
        # With nothing to send, rounds would only make the threads wait for each other.
        self._longest = self.batches
        if team.size == 1:
            self._longest = [
                Batch(layout, range(layout.rounds), 0, buffers[0], layout.work)
                for layout in self.layouts
                if layout.rounds
            ]
        exact, early = self.layouts[0], blocks.early_rounds(threads)
        self._waiting_room = aligned((int(exact.dealt(early).sum()) * exact.own_stride,), BYTE)
        self._early = [
            Batch(exact, range(turn, turn + 1), team.rank, buffers[turn], self._waiting_room)
            for turn in range(early)
        ]
        self.link_is_slow = True  # until a search finds otherwise; the same on every rank
        # The unfinished messages of each round, oldest first.
        self._leaving: deque[list[MPI.Request]] = deque()
        self._arriving: deque[list[MPI.Request]] = deque()
        self._arrived = 0  # rounds
        self._quickest_call, self._idle_seconds = math.inf, 0.0
        self.idle_share = 0.0  # of the last `to_slabs`, in which nothing moved and there was nothing to do

    def to_slabs(
        self, stage: Stage, meanwhile: Callable[[int], bool], started: bool = False, short: bool = False
    ) -> None:
        """Each round travels while the next ones are transformed.

        Instead of waiting, it calls `meanwhile` with the number of blocks of kz that have arrived whole. That
        does a little work on them, or returns False. If `started`, the first rounds came early. If `short`,
        no batch is longer than one of `batches`.
        """
        start, self._idle_seconds = time.perf_counter(), 0.0
        batches = self.batches if short else self._longest
        made = self._arrived = len(self._early) * started
        if started:  # the wire gets its next round before the early ones are moved into place
            self._start(batches[made], stage, _no_work)
            made += 1
            self.layouts[0].work[: len(self._waiting_room)] = self._waiting_room

        def use_arrivals() -> bool:
            whole = min(made, self._arrived)
            return whole > 0 and meanwhile(batches[whole - 1].whole_blocks)

        for batch in batches[made:]:
            self._start(batch, stage, use_arrivals)
            made += 1
        self._until(self._is_quiet, use_arrivals)
        self.idle_share = self._idle_seconds / (time.perf_counter() - start)

    @contextmanager
    def early(self, stage: Stage) -> Iterator[None]:
        """The first rounds of the next `to_slabs` travel during the block, which may use the work array."""
        for batch in self._early:
            self._start(batch, stage, _no_work)
        try:
            yield
        finally:
            self._until(self._is_quiet)

    def _start(self, batch: Batch, stage: Stage, work: Callable[[], bool]) -> None:
        for_others, from_others = batch.pieces
        self._receive(from_others)
        self._until(lambda: len(self._leaving) < BUFFERS, work)
        if batch.groups:
            stage(batch)
        self._send(for_others)

    def _is_quiet(self) -> bool:
        return not (self._leaving or self._arriving)

    def from_slabs(self, stage: Stage) -> None:
        started = self._arrived = 0
        for turn, batch in enumerate(self._longest):
            for later in self._longest[started : turn + BUFFERS]:
                from_others, for_others = later.pieces
                self._receive(from_others)
                self._send(for_others)
                started += 1
            self._until(lambda turn=turn: self._arrived > turn)  # type: ignore[misc]
            if batch.groups:
                stage(batch)
        self._until(lambda: not self._leaving)

    def there_and_back(self, stage: Stage) -> None:
        """`from_slabs` and `to_slabs` a round at a time, so that Fourier space needs no room of its own."""
        for batch in self.batches:
            in_buffer, in_work = batch.pieces
            self._swap(in_work, in_buffer)
            if batch.groups:
                stage(batch)
            self._swap(in_buffer, in_work)

    def _swap(self, leaving: Pieces, arriving: Pieces) -> None:
        self._receive(arriving)
        self._send(leaving)
        self._until(self._is_quiet)

    def progress(self) -> bool:
        """Most MPI libraries move a long message only during their calls, and over TCP a little with each.

        So it calls until two in a row are too quick to have moved anything. Returns whether any was not.
        """
        idle, last = 2 * self._is_quiet(), time.perf_counter()
        deadline, moved = last + _LONGEST_POLL, False
        while idle < 2 and last < deadline:
            self._team.comm.Iprobe(self._team.rank, _UNUSED_TAG)
            before, last = last, time.perf_counter()
            self._quickest_call = min(self._quickest_call, last - before)
            idle = idle + 1 if last - before < 3 * self._quickest_call else 0
            moved |= not idle
        while self._leaving and MPI.Request.Testall(self._leaving[0]):
            self._leaving.popleft()
        while self._arriving and MPI.Request.Testall(self._arriving[0]):
            self._arriving.popleft()
            self._arrived += 1
        return moved

    def _receive(self, pieces: Pieces) -> None:
        with self._team.meter.phase("transpose"):
            self._arriving.append([self._team.comm.Irecv(piece, peer) for peer, piece in self._cut(pieces)])

    def _send(self, pieces: Pieces) -> None:
        meter, pieces = self._team.meter, self._cut(pieces)
        with meter.phase("transpose"):
            self._leaving.append([self._team.comm.Isend(piece, peer) for peer, piece in pieces])
            meter.sent(sum(piece.nbytes for _, piece in pieces), len(pieces))
            meter.current.rounds += self._team.size > 1

    def _cut(self, pieces: Pieces) -> Pieces:
        """With UCX over TCP, messages from 2 MiB up stall a full link, and take less work on a free one."""
        if not self.link_is_slow:
            return pieces
        return [
            (peer, piece[start : start + _SLOW_MESSAGE])
            for peer, piece in pieces
            for start in range(0, len(piece), _SLOW_MESSAGE)
        ]

    def _until(self, done: Callable[[], bool], work: Callable[[], bool] = _no_work) -> None:
        with self._team.meter.phase("transpose"):
            self.progress()
        while not done():
            worked, arrived = work(), self._arrived
            with self._team.meter.phase("transpose"):
                self.progress()
                while not (worked or done() or self._arrived > arrived):  # only an arrival brings work
                    start = time.perf_counter()
                    os.sched_yield()
                    if not self.progress():
                        self._idle_seconds += time.perf_counter() - start
