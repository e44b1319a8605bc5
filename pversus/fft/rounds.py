"""Where the groups of each round of the transpose lie.

Fourier space is cut into groups (ext/fft/interface.hpp), which are dealt to the ranks a batch at a time.
The work array holds every group's rows at this rank's planes, group after group. So a batch is sent and
received in one piece, with no copying, and a rank's own share never passes through MPI.
"""

from functools import cached_property

import numpy as np

from ..parallel.slabs import Slabs
from .arrays import BYTE, aligned
from .blocks import RUN_ROWS, Zone

Pieces = list[tuple[int, np.ndarray]]
"""Ranks, each with the bytes of a message."""


class ZoneLayout:
    """Where a zone's runs lie: in `work`, or for other ranks' planes in a buffer, a part for each rank.

    This rank's groups are the bytes `modes` of a spectrum, from `first_mode` on.
    """

    def __init__(self, zone: Zone, slabs: Slabs, rank: int, rounds: int, first_mode: int) -> None:
        self.zone, self.rounds, ranks = zone, rounds, len(slabs.sizes)
        self.shares = Slabs(zone.groups, ranks).sizes
        self.group_modes = zone.run_bytes * (slabs.planes + zone.packed)
        self.modes = slice(first_mode, first_mode + int(self.shares[rank]) * self.group_modes)
        self.strides = zone.group_bytes(slabs.sizes)
        self.own_stride = int(self.strides[rank])
        self.work = aligned((zone.groups * self.own_stride,), BYTE)
        parts = np.where(np.arange(ranks) == rank, 0, self.strides) * -(-self.shares[rank] // max(1, rounds))
        self.starts, self.buffer_bytes = np.cumsum(parts) - parts, int(parts.sum())

        owner = slabs.owner(np.arange(slabs.planes))
        within = (np.arange(slabs.planes) - slabs.edges[owner]) * zone.run_bytes
        self.offset_of_plane = np.where(owner == rank, 0, self.starts[owner]) + within
        self.stride_of_plane = self.strides[owner]
        self.headers = slabs.sizes * zone.run_bytes  # how far into a packed group, on each rank

    def dealt(self, turns: int) -> np.ndarray:
        """How many groups each rank has after so many rounds."""
        return self.shares * turns // self.rounds

    def edges(self, turns: range) -> np.ndarray:
        """Rank r has the zone's groups from `edges[r]` up to `edges[r + 1]` in these rounds."""
        before, after = self.dealt(turns.start), self.dealt(turns.stop)
        return np.cumsum(np.append(before.sum(), after - before))


class Batch:
    """This rank's groups of one round, or of several if it is the only rank.

    `work` is the zone's, or stands in for the start of it.
    """

    def __init__(
        self, layout: ZoneLayout, turns: range, rank: int, buffer: np.ndarray, work: np.ndarray
    ) -> None:
        self.layout, self._turns, self.buffer, self._work, self._rank = layout, turns, buffer, work, rank
        edges, zone = layout.edges(turns), layout.zone
        first, end = edges[rank : rank + 2].tolist()
        self.own = work[first * layout.own_stride : end * layout.own_stride]
        y_blocks = zone.groups // zone.blocks
        before = zone.first_block * y_blocks
        self.groups = range(before + first, before + end)
        start = layout.modes.start + int(layout.dealt(turns.start)[rank]) * layout.group_modes
        self.modes = slice(start, start + len(self.groups) * layout.group_modes)  # in a spectrum
        self.whole_blocks = (before + int(edges[-1])) // y_blocks  # of kz, once the round has arrived

    @cached_property
    def pieces(self) -> tuple[Pieces, Pieces]:
        """The other ranks, with their planes of our groups, and with our planes of their groups.

        Each rank goes round the ring from its own place, so that they do not all start on the same peer.
        """
        layout, ranks = self.layout, len(self.layout.shares)
        starts, ends = layout.starts.tolist(), (layout.starts + len(self.groups) * layout.strides).tolist()
        edges = (layout.edges(self._turns) * layout.own_stride).tolist()
        peers = [(self._rank + step) % ranks for step in range(1, ranks)]
        return (
            [(peer, self.buffer[starts[peer] : ends[peer]]) for peer in peers if ends[peer] > starts[peer]],
            [
                (peer, self._work[edges[peer] : edges[peer + 1]])
                for peer in peers[::-1]
                if edges[peer + 1] > edges[peer]
            ],
        )

    def attach(self, scales: np.ndarray) -> None:
        """Put the scales of our packed tiles, a row a group, after the group's runs for every rank."""
        layout, groups = self.layout, np.arange(len(scales))[:, None]
        places = (layout.headers + groups * layout.strides) // scales[:1].nbytes
        others = (layout.strides > 0) & (np.arange(len(layout.strides)) != self._rank)
        starts = layout.starts[others] // scales[:1].nbytes
        self.buffer.view(np.float32).reshape(-1, RUN_ROWS)[starts + places[:, others]] = scales[:, None]
        if layout.own_stride:
            self.own.view(np.float32).reshape(-1, RUN_ROWS)[places[:, self._rank]] = scales
