"""How Fourier space is cut up, and the sizes of the arrays that follow. ext/fft/interface.hpp has the terms.

Importing this starts no MPI, so `pversus plan` sizes a job by the rules that the job will use.
"""

from dataclasses import dataclass
from typing import Any

RUN_ROWS = 16
ROW_LINES = 8
SHARED_BUFFERS = 4


@dataclass(frozen=True)
class Blocks:
    shape: tuple[int, int, int]
    itemsize: int  # of a real number
    ranks: int

    @property
    def y_blocks(self) -> int:
        return -(-self.shape[1] // RUN_ROWS)

    @property
    def z_blocks(self) -> int:
        return self.shape[2] // (2 * ROW_LINES) + 1

    @property
    def groups(self) -> int:
        return self.y_blocks * self.z_blocks

    @property
    def run_bytes(self) -> int:
        return RUN_ROWS * ROW_LINES * 2 * self.itemsize

    @property
    def plane_bytes(self) -> int:
        return self.groups * self.run_bytes

    def batch(self, threads: int, shared: bool, message_limit: int = 2**30) -> int:
        """Groups a rank a round: enough to keep its threads busy and its messages long, in small buffers."""
        thin, thicker = divmod(self.shape[0], self.ranks)
        runs = thicker * group_runs(thin + 1) + (self.ranks - thicker) * group_runs(thin)
        group_bytes, share = runs * self.run_bytes, -(-self.groups // self.ranks)
        if shared:  # twice the buffers, and no messages to lengthen
            wanted = min(2**24, max(threads * 2**21, share * group_bytes // 20))
        else:
            wanted = min(2**25, max(2**24, threads * 2**22, self.ranks * 2**16))
        most = max(1, min(min(wanted, message_limit) // group_bytes, share))

        def cost(batch: int) -> int:
            """Rank 0's groups, since a short last round leaves others idle, and one more for each round."""
            rounds, left = divmod(self.groups, batch * self.ranks)
            return rounds * (batch + 1) + min(left, batch) + (left > 0)

        return min(range(most, most // 2, -1), key=cost)


def group_runs(planes: Any) -> Any:
    """Runs from one group to the next in the work array of a slab of so many planes."""
    return planes + ((planes >= 32) & (planes % 8 == 0))  # a spare one, for the cache sets
