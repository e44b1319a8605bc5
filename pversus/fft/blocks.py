"""How Fourier space is cut up, and the sizes of the arrays that follow. ext/fft/interface.hpp has the terms.

Importing this starts no MPI, so `pversus plan` sizes a job by the rules that the job will use.
"""

from dataclasses import dataclass
from typing import Any

RUN_ROWS = 16
ROW_LINES = 8
BUFFERS = 3
"""Rounds of the transpose that can be under way, so that the wire need not wait for the slowest rank."""

_EXACT_SHARE = 1 / 16
"""Of a packed transform's blocks of kz. The window leaves most of the field in the lowest."""

_HEADER_BYTES = RUN_ROWS * 4
_LEAST_ROUND = 2**24  # or the steps between rounds, which run from a cold cache, begin to count
_THREAD_BYTES = 2**22
_LONG_MESSAGE = 2**16
_LARGEST_BUFFER = 2**26


@dataclass(frozen=True)
class Zone:
    """Blocks of kz that are stored alike."""

    first_block: int
    blocks: int
    groups: int
    row_bytes: int
    packed: bool

    @property
    def run_bytes(self) -> int:
        return RUN_ROWS * self.row_bytes

    def group_bytes(self, planes: Any) -> Any:
        """From one group to the next in a slab of so many planes."""
        if self.packed:  # the scales of the group's tiles follow its runs
            return planes * self.run_bytes + _HEADER_BYTES * (planes > 0)
        return (planes + ((planes >= 32) & (planes % 8 == 0))) * self.run_bytes  # a spare, for the cache sets


@dataclass(frozen=True)
class Blocks:
    shape: tuple[int, int, int]
    itemsize: int  # of a real number
    ranks: int
    packed: bool = False

    @property
    def y_blocks(self) -> int:
        return -(-self.shape[1] // RUN_ROWS)

    @property
    def z_blocks(self) -> int:
        return self.shape[2] // (2 * ROW_LINES) + 1

    @property
    def zones(self) -> tuple[Zone, Zone]:
        """The exact one and the packed one, which may be empty."""
        exact = max(1, round(self.z_blocks * _EXACT_SHARE)) if self.packed else self.z_blocks
        rest = self.z_blocks - exact
        return (
            Zone(0, exact, exact * self.y_blocks, 2 * ROW_LINES * self.itemsize, packed=False),
            Zone(exact, rest, rest * self.y_blocks, 2 * ROW_LINES * 2, packed=True),
        )

    @property
    def plane_bytes(self) -> int:
        """Of the work array or the spectrum, and so of the transpose."""
        return sum(zone.groups * zone.run_bytes for zone in self.zones)

    def rounds(self, zone: Zone, threads: int, message_limit: int = 2**30, shared: bool = False) -> int:
        """Many, so that little is left when the last arrives, but with long messages and busy threads."""
        group_bytes, share = self.shape[0] * zone.run_bytes, -(-zone.groups // self.ranks)
        thinnest = max(1, self.shape[0] // self.ranks) * zone.run_bytes
        least = _LEAST_ROUND // (1 + shared)  # a shared buffer is resident in the ranks at both its ends
        busy = max(least // group_bytes, min(threads * _THREAD_BYTES // group_bytes, share // 32))
        wanted = max(busy, -(-_LONG_MESSAGE // thinnest))
        batch = max(1, min(wanted, min(_LARGEST_BUFFER, message_limit) // group_bytes))
        return max(share // batch, -(-share * group_bytes // message_limit), share > 0)

    def early_rounds(self, threads: int) -> int:
        """Those that may travel during the scan before. Few, as they need room of their own to arrive in."""
        exact, packed = (self.rounds(zone, threads) for zone in self.zones)
        slab = self.plane_bytes * self.shape[0] // self.ranks
        share = 8 if slab <= 2**29 else 32
        return min(BUFFERS, exact, (exact + packed) // share) if self.ranks > 1 else 0

    def buffer_bytes(self, threads: int) -> int:
        """Of all a rank's buffers."""
        planes = self.shape[0] - self.shape[0] // self.ranks
        rounds = [(zone, self.rounds(zone, threads)) for zone in self.zones if zone.groups]
        largest = max(-(-zone.groups // (self.ranks * count)) * zone.run_bytes for zone, count in rounds)
        sending = min(BUFFERS, sum(count for _, count in rounds)) * planes
        return (sending + self.early_rounds(threads) * self.shape[0]) * largest

    def message_bytes(self, threads: int) -> int:
        """Of the shorter messages between the thinnest slabs, in the zone that holds most of the field."""
        zone = max(self.zones, key=lambda zone: zone.groups)
        groups = zone.groups // self.ranks // self.rounds(zone, threads)
        return max(1, groups) * int(zone.group_bytes(max(1, self.shape[0] // self.ranks)))
