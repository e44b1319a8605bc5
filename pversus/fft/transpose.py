"""The transpose between x-slabs and Fourier space, in rounds through small buffers."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..parallel import team as messaging
from ..parallel.shared import may_share, shared_bytes
from ..parallel.slabs import Slabs
from ..parallel.team import Team
from .arrays import BYTE, aligned
from .blocks import BUFFERS, Blocks
from .links import Link, Messages, SharedBuffers
from .rounds import Batch, Pieces, ZoneLayout

Stage = Callable[[Batch], None]
"""Transforms a batch, and calls `Link.keep_moving` every few milliseconds."""


def _no_work() -> bool:
    return False


class Transpose:
    """Making one is collective."""

    def __init__(self, team: Team, blocks: Blocks, threads: int) -> None:
        self._team, slabs, on_one_node = team, Slabs(blocks.shape[0], team.size), may_share(team)
        self.layouts: list[ZoneLayout] = []
        self.spectrum_bytes = 0
        with team.agreed():
            for zone in blocks.zones:
                count = blocks.rounds(zone, threads, messaging.MESSAGE_LIMIT, on_one_node)
                self.layouts.append(ZoneLayout(zone, slabs, team.rank, count, self.spectrum_bytes))
                self.spectrum_bytes = self.layouts[-1].modes.stop
        rounds = [(layout, turn) for layout in self.layouts for turn in range(layout.rounds)]
        count, size = min(BUFFERS, len(rounds)), max(layout.buffer_bytes for layout in self.layouts)
        shared = shared_bytes(team, count * size) if on_one_node else None
        self.link: Link = Messages(team) if shared is None else SharedBuffers(team, shared)
        exact, early = self.layouts[0], 0 if on_one_node else blocks.early_rounds(threads)
        with team.agreed():
            room = aligned((count * size,), BYTE) if shared is None else shared[team.rank, : count * size]
            self._waiting_room = aligned((int(exact.dealt(early).sum()) * exact.own_stride,), BYTE)
        buffers = room.reshape(count, size)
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
        self._early = [
            Batch(exact, range(turn, turn + 1), team.rank, buffers[turn], self._waiting_room)
            for turn in range(early)
        ]
        self._idle_seconds = 0.0
        self._idle_share = 0.0  # of the last `to_slabs`, in which nothing moved and there was nothing to do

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
        made = self.link.arriving.finished = len(self._early) * started
        if started:  # the wire gets its next round before the early ones are moved into place
            self._start(batches[made], stage, _no_work)
            made += 1
            self.layouts[0].work[: len(self._waiting_room)] = self._waiting_room

        def use_arrivals() -> bool:
            whole = min(made, self.link.arriving.finished)
            return whole > 0 and meanwhile(batches[whole - 1].whole_blocks)

        for batch in batches[made:]:
            self._start(batch, stage, use_arrivals)
            made += 1
        self._until(self.link.is_quiet, use_arrivals)
        self._idle_share = self._idle_seconds / (time.perf_counter() - start)

    def judge_link(self) -> bool:
        """Whether it is slow, as the last `to_slabs` found. Collective."""
        if isinstance(self.link, Messages):
            # If only some ranks have stood idle, it was for the others and not for the link.
            self.link.slow = not self._team.any(self._idle_share < 0.05)
        return self.link.slow

    @contextmanager
    def early(self, stage: Stage) -> Iterator[None]:
        """The first rounds of the next `to_slabs` travel during the block, which may use the work array."""
        for batch in self._early:
            self._start(batch, stage, _no_work)
        try:
            yield
        finally:
            self._until(self.link.is_quiet)

    def _start(self, batch: Batch, stage: Stage, work: Callable[[], bool]) -> None:
        for_others, from_others = batch.pieces
        self.link.receive(from_others, buffered=False)
        self._until(lambda: len(self.link.leaving) < BUFFERS, work)
        if batch.groups:
            stage(batch)
        self.link.send(for_others, buffered=True)

    def from_slabs(self, stage: Stage) -> None:
        started = self.link.arriving.finished = 0
        for turn, batch in enumerate(self._longest):
            for later in self._longest[started : turn + BUFFERS]:
                from_others, for_others = later.pieces
                self.link.receive(from_others, buffered=True)
                self.link.send(for_others, buffered=False)
                started += 1
            self._until(lambda turn=turn: self.link.arriving.finished > turn)  # type: ignore[misc]
            if batch.groups:
                stage(batch)
        self._until(lambda: not self.link.leaving)

    def there_and_back(self, stage: Stage) -> None:
        """`from_slabs` and `to_slabs` a round at a time, so that Fourier space needs no room of its own."""
        for batch in self.batches:
            in_buffer, in_work = batch.pieces
            self._swap(in_work, in_buffer, from_buffer=False)
            if batch.groups:
                stage(batch)
            self._swap(in_buffer, in_work, from_buffer=True)

    def _swap(self, leaving: Pieces, arriving: Pieces, from_buffer: bool) -> None:
        self.link.receive(arriving, buffered=not from_buffer)
        self.link.send(leaving, buffered=from_buffer)
        self._until(self.link.is_quiet)

    def _until(self, done: Callable[[], bool], work: Callable[[], bool] = _no_work) -> None:
        with self._team.meter.phase("transpose"):
            self.link.progress()
        while not done():
            worked, arrived = work(), self.link.arriving.finished
            with self._team.meter.phase("transpose"):
                self.link.progress()
                # Only an arrival brings work.
                while not (worked or done() or self.link.arriving.finished > arrived):
                    start = time.perf_counter()
                    os.sched_yield()
                    if not self.link.progress():
                        self._idle_seconds += time.perf_counter() - start
