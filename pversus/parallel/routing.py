"""Sending rows to the ranks that need them: anywhere, or to the slabs within reach."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from . import team as messaging
from .slabs import Slabs
from .team import Team, raw, wait

BATCH_BYTES = 16 * 2**20


def route(team: Team, rows: np.ndarray, ranks: np.ndarray) -> Iterator[np.ndarray]:
    """Send `rows[i]` to `ranks[i]`, and yield what arrives. See `route_grouped`."""
    order = np.argsort(ranks.astype(np.min_scalar_type(team.size)), kind="stable")
    return route_grouped(team, np.take(rows, order, axis=0), np.bincount(ranks, minlength=team.size))


def route_grouped(team: Team, rows: np.ndarray, counts: np.ndarray) -> Iterator[np.ndarray]:
    """Send the first `counts[0]` rows to rank 0, the next `counts[1]` to rank 1, and so on.

    What arrives is yielded in batches, as many on every rank, so that a rank's memory stays bounded
    when all the others send to it, as they do with a file sorted by position.
    """
    if team.size == 1:
        yield rows
        return
    rows, counts = np.ascontiguousarray(rows), counts.astype(np.int64)
    row_bytes = rows.itemsize * int(np.prod(rows.shape[1:]))
    incoming = np.empty_like(counts)
    wait(team.comm.Ialltoall(counts, incoming))
    most = team.max(max(counts.sum(), incoming.sum())) * row_bytes
    batches = -(-most // min(BATCH_BYTES, messaging.MESSAGE_LIMIT))
    starts = np.cumsum(counts) - counts
    for batch in range(batches):
        first = counts * batch // batches
        sent = counts * (batch + 1) // batches - first
        due = incoming * (batch + 1) // batches - incoming * batch // batches
        source, offsets = rows, starts
        if batches > 1:
            parts = [rows[start : start + n] for start, n in zip(starts + first, sent, strict=True)]
            source, offsets = np.concatenate(parts), np.cumsum(sent) - sent
        arrived = np.empty((due.sum(), *rows.shape[1:]), rows.dtype)
        wait(
            team.comm.Ialltoallv(
                [raw(source), (sent * row_bytes, offsets * row_bytes), MPI.BYTE],
                [raw(arrived), (due * row_bytes, (np.cumsum(due) - due) * row_bytes), MPI.BYTE],
            )
        )
        sent[team.rank] = 0
        team.meter.sent(int(sent.sum()) * row_bytes, int(np.count_nonzero(sent)))
        yield arrived


class Halo:
    """The exchange between ranks whose slabs are within `reach` planes, however many slabs that spans."""

    def __init__(self, team: Team, slabs: Slabs, reach: int) -> None:
        self._team, self._slabs, self._reach = team, slabs, reach
        self._neighbours = slabs.neighbours(team.rank, reach)

    def extend(self, rows: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """This rank's `rows`, which lie in its `planes`, followed by the other ranks' rows within reach."""
        outgoing = {to: rows[self._slabs.distance(planes, to) <= self._reach] for to in self._neighbours}
        received = self._team.exchange(outgoing, self._neighbours, rows.dtype, rows.shape[1:])
        return np.concatenate([rows, *received])
