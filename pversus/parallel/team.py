"""The ranks that work on one mesh: their collectives, and how they fail together."""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from .. import log
from ..errors import InputError, RankFailure
from .kept import KeptWork
from .launcher import check_launcher
from .meter import Meter
from .threads import Threads

T = TypeVar("T")

MESSAGE_LIMIT = 2**30
"""Bytes in one message. MPI before 4.0 counts in C ints."""

_SHARED = "_pversus_raised_on_every_rank"


def wait(*requests: MPI.Request) -> None:
    """Wait, giving up the core meanwhile: MPI's own waits spin, which crawls when ranks share cores."""
    pending = list(requests)
    while not MPI.Request.Testall(pending):
        os.sched_yield()


def raw(array: np.ndarray) -> np.ndarray:
    """The bytes of a contiguous array, as a view."""
    return array.reshape(-1).view(np.uint8)


def byte_parts(array: np.ndarray, size: int) -> list[np.ndarray]:
    """The bytes of a contiguous array, as views of at most `size` each."""
    data = raw(array)
    return [data[start : start + size] for start in range(0, data.size, size)]


def _pieces(array: np.ndarray) -> list[np.ndarray]:
    return byte_parts(array, MESSAGE_LIMIT)


@cache
def _private_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, private: private.Free())


def _private_copy(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A duplicate that keeps our messages apart from the caller's.

    It is cached on `comm` and freed with it, so finders made in a loop use up no communicators.
    """
    private: Any = comm.Get_attr(_private_key())
    if private is None:
        private, request = comm.Idup()
        wait(request)
        comm.Set_attr(_private_key(), private)
    return private


class Team:
    """A communicator, a logger that only its rank 0 speaks through, and a meter. Methods are collective."""

    def __init__(self, comm: MPI.Intracomm | None = None) -> None:
        comm = MPI.COMM_WORLD if comm is None else comm
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(f"comm must be an mpi4py intracommunicator that holds this rank, not {comm!r}")
        self.comm = _private_copy(comm)
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self.is_root = self.rank == 0
        self.log = log.logger if self.is_root else log.silent
        self.meter = Meter()
        self.kept = KeptWork()  # nothing, except in a batch
        self.threads = Threads(1)  # this rank's; the ranks may have different numbers

    def use_threads(self, count: int) -> None:
        if count != self.threads.count:
            self.threads = Threads(count)

    def barrier(self) -> None:
        wait(self.comm.Ibarrier())

    def sum(self, value: Any) -> Any:
        """Of a number or a small array. Only sums of integers are the same on any number of ranks."""
        return self._reduce(value, MPI.SUM)

    def min(self, value: Any) -> Any:
        return self._reduce(value, MPI.MIN)

    def max(self, value: Any) -> Any:
        return self._reduce(value, MPI.MAX)

    def any(self, flag: object) -> bool:
        return bool(self.max(int(bool(flag))))

    def _reduce(self, value: Any, operation: MPI.Op) -> Any:
        result = np.array(value, order="C")
        flat = result.reshape(-1)
        step = max(1, MESSAGE_LIMIT // flat.itemsize)
        for start in range(0, flat.size, step):
            wait(self.comm.Iallreduce(MPI.IN_PLACE, flat[start : start + step], operation))
        self.meter.sent(result.nbytes)
        return result if result.ndim else result.item()

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """`root`'s value, which may be any picklable object."""
        if self.size == 1:
            return value
        mine = self.rank == root
        data = np.frombuffer(bytearray(pickle.dumps(value) if mine else b""), np.uint8)
        length = np.array([data.size])
        wait(self.comm.Ibcast(length, root))
        if mine:
            self.meter.sent(data.size)
        else:
            data = np.empty(length[0], np.uint8)
        for piece in _pieces(data):
            wait(self.comm.Ibcast(piece, root))
        return value if mine else pickle.loads(data.data)

    def allgather(self, value: T) -> list[T]:
        """Every rank's small object, in rank order."""
        parts = self._gather_parts(np.frombuffer(pickle.dumps(value), np.uint8))
        return self.broadcast([pickle.loads(part.data) for part in parts])

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """All ranks' rows, in rank order, on rank 0; no rows on the others."""
        return np.concatenate([rows[:0], *self._gather_parts(rows)])

    def _gather_parts(self, rows: np.ndarray) -> list[np.ndarray]:
        return self.exchange({0: rows}, range(self.size if self.is_root else 0), rows.dtype, rows.shape[1:])

    def scatter(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Hand rank 0's `rows[i]` to `ranks[i]`, in order. The others pass no rows, of the same type."""
        return self.deal(rows[np.argsort(ranks, kind="stable")], np.bincount(ranks, minlength=self.size))

    def deal(self, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """`scatter`, of the first `counts[0]` rows to rank 0, the next `counts[1]` to rank 1, and so on."""
        outgoing = dict(enumerate(np.split(rows, np.cumsum(counts)[:-1]))) if self.is_root else {}
        return self.exchange(outgoing, [0], rows.dtype, rows.shape[1:])[0]

    def exchange(
        self,
        outgoing: Mapping[int, np.ndarray],
        sources: Sequence[int],
        dtype: DTypeLike,
        row_shape: tuple[int, ...] = (),
    ) -> list[np.ndarray]:
        """Send rows to some ranks and return the rows that `sources` send. Only those ranks take part."""
        sending = {to: np.ascontiguousarray(rows, dtype) for to, rows in outgoing.items()}
        headers = {to: np.array([len(rows)]) for to, rows in sending.items()}
        lengths = np.zeros((len(sources), 1), np.int64)
        arriving = [self.comm.Irecv(n, source) for source, n in zip(sources, lengths, strict=True)]
        requests = []
        for to, rows in sending.items():
            # MPI keeps the messages between two ranks in order, so they need no tags.
            pieces = [headers[to], *_pieces(rows)]
            requests += [self.comm.Isend(piece, to) for piece in pieces]
            if to != self.rank:
                self.meter.sent(rows.nbytes, len(pieces))
        wait(*arriving)
        received = [np.empty((length, *row_shape), dtype) for length in lengths[:, 0]]
        for source, rows in zip(sources, received, strict=True):
            requests += [self.comm.Irecv(piece, source) for piece in _pieces(rows)]
        wait(*requests)
        return received

    @contextmanager
    def agreed(self) -> Iterator[None]:
        """Local work that may fail: if it does on any rank, every rank raises.

        An InputError is raised everywhere with the lowest failing rank's message. Any other exception
        is raised where it happened, and a RankFailure elsewhere.

        Collectives inside must start with another `agreed`, which meets a failed rank's end of this one.
        """
        error = None
        try:
            yield
        except Exception as caught:
            if hasattr(caught, _SHARED):
                raise
            error = caught
        first = self.min(self.rank if error else self.size)
        if first == self.size:
            return
        is_input, message = self.broadcast(
            (True, str(error)) if isinstance(error, InputError) else (False, repr(error)), first
        )
        if self.rank != first or error is None:
            error = InputError(message) if is_input else RankFailure(f"rank {first} failed: {message}")
        setattr(error, _SHARED, True)
        raise error

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0 alone, and give every rank its result or its error."""
        result = None
        with self.agreed():
            if self.is_root:
                result = work()
        return self.broadcast(result)

    def in_step(self, items: Iterable[T], filler: T) -> Iterator[T]:
        """Each rank's own items, padded with `filler` so that the loop's body may be collective."""
        iterator, end = iter(items), object()
        while True:
            with self.agreed():
                item: Any = next(iterator, end)
            if not self.any(item is not end):
                return
            yield filler if item is end else item

    def require_same(self, **arguments: object) -> None:
        """Refuse arguments that differ between ranks: they would lead them into different collectives."""
        mine = {name: repr(value) for name, value in arguments.items()}
        expected = self.broadcast(mine)
        with self.agreed():
            for name, value in mine.items():
                if value != expected.get(name):
                    raise InputError(
                        f"{name} must be the same on every rank: "
                        f"rank 0 has {expected.get(name)}, rank {self.rank} has {value}"
                    )

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Around every public call: abort the job on an exception that the other ranks cannot know of.

        An InputError passes, so outside `agreed` raise one only from what all ranks know.
        """
        try:
            yield
        except BaseException as error:
            if self.size > 1 and not isinstance(error, InputError) and not hasattr(error, _SHARED):
                report = f"pversus: rank {self.rank} failed; ending the job\n{traceback.format_exc()}"
                print(report, file=sys.stderr, flush=True)
                time.sleep(0.2)  # launchers drop the output that they have not forwarded yet
                self.comm.Abort(1)
            raise

    def together(self, error: Exception) -> Exception:
        """Mark an exception that every rank is about to raise, so that `guard` lets it pass."""
        setattr(error, _SHARED, True)
        return error


def launched_team(comm: MPI.Intracomm | None = None) -> Team:
    """By default of the whole job, which must be the one that the launcher started."""
    team = Team(comm)
    if comm is None:
        check_launcher(team)
    return team
