"""Work that one finder leaves for later ones on the same ranks. pipeline/sharing.py lists its kinds."""

import hashlib
import math
import os
import shutil
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, is_dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .. import log
from . import memory

if TYPE_CHECKING:
    from .team import Team

T = TypeVar("T")

# The most that all processes together keep in TMPDIR. The mocks need the rest, and would fail without it.
_SHARE_OF_ROOM = 0.5
_SHARE_OF_MEMORY = 0.1  # if TMPDIR is in memory


class KeptWork:
    """Of each kind of work, the results that were last used: as many as `places` says, by default none.

    A result must not refer to a team, a mesh or tracers, which go with their finder.
    """

    def __init__(self, places: Mapping[str, int] | None = None) -> None:
        self._places = dict(places or {})
        self._results: defaultdict[str, dict[bytes, Any]] = defaultdict(dict)
        self._left_free = _room_to_leave() if places else math.inf

    def new_file(self) -> "Stored":
        return Stored(self._left_free)

    def keeps(self, kind: str) -> bool:
        return self._places.get(kind, 0) > 0

    def place(self, team: "Team", kind: str, *key: Any) -> "Place":
        """For the result that depends on rank 0's `key` alone. Collective, and empty on all ranks or none."""
        if not self.keeps(kind):
            return Place(team, kind)
        results, name = self._results[kind], team.broadcast(_digest(key))
        value = results.pop(name, None)
        if team.any(value is None):
            while len(results) >= self._places[kind]:  # now, so that the new one can take its room
                del results[next(iter(results))]
            return Place(team, kind, name)
        results[name] = value
        return Place(team, kind, name, value)

    def put(self, kind: str, name: bytes, value: Any) -> None:
        self._results[kind][name] = value

    def give_up(self, kind: str) -> None:
        """What is kept of this kind goes too, which makes room for the other kinds."""
        self._places[kind] = 0
        self._results[kind].clear()


@dataclass
class Place:
    team: "Team"
    kind: str
    name: bytes | None = None  # None if this kind is not kept
    value: Any = None

    def made(self, make: Callable[[], T]) -> T:
        """The value, which is made and kept in memory unless it is there."""
        if self.value is None:
            self.keep(make())
        return self.value

    def keep(self, value: Any) -> None:
        self.value = value
        if self.name is not None:
            self.team.kept.put(self.kind, self.name, value)

    def store(self, fill: Callable[["Stored"], object]) -> None:
        """Keep what `fill` puts in a file, if this kind is kept and every rank has room. Collective."""
        if self.name is None:
            return
        team, stored = self.team, self.team.kept.new_file()
        fill(stored)
        if stored.is_whole(team, self.kind):
            self.keep(stored)
        else:
            team.kept.give_up(self.kind)


class Stored:
    """This rank's arrays by name, in a nameless file in TMPDIR, and some small `facts`. For any thread.

    It leaves `left_free` bytes free there. A write that fails raises nothing: see `is_whole`.
    """

    def __init__(self, left_free: float) -> None:
        self.facts: Any = None
        self._left_free = left_free
        self._failure: str | None = None
        self._layouts: dict[Hashable, tuple[int, tuple[int, ...], np.dtype]] = {}
        self.size, self._lock = 0, threading.Lock()
        try:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - it is closed with this object
            weakref.finalize(self, self._file.close)
        except OSError as error:
            self._failure = error.strerror or str(error)

    def __setitem__(self, name: Hashable, array: np.ndarray) -> None:
        with self._lock:
            if self._failure:
                return
            try:
                if _free_bytes() - array.nbytes < self._left_free:
                    self._failure = "too little room"
                    return
                unwritten = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
                while unwritten.size:
                    unwritten = unwritten[self._file.write(unwritten.data) :]
                self._layouts[name] = self.size, array.shape, array.dtype
                self.size += array.nbytes
            except OSError as error:
                self._failure = error.strerror or str(error)

    def is_whole(self, team: "Team", kind: str) -> bool:
        """Whether every rank could write all that it was given. Collective, and warns if not."""
        failures = [why for why in team.allgather(self._failure) if why]
        if failures and team.is_root:  # not among a mock's warnings, since its result is the same
            message = "cannot keep the %s in TMPDIR (%s), so the batch is slower: set it to a disk with room"
            log.logger.getChild("batch").warning(message, kind, failures[0])
        return not failures

    def __getitem__(self, name: Hashable) -> np.ndarray:
        return self._read(*self._layouts[name])

    def row(self, name: Hashable, index: int) -> np.ndarray:
        offset, (_, *shape), dtype = self._layouts[name]
        return self._read(offset + index * math.prod(shape) * dtype.itemsize, tuple(shape), dtype)

    def _read(self, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        array = np.empty(shape, dtype)
        unread = array.reshape(-1).view(np.uint8)
        while unread.size:
            if not (size := os.preadv(self._file.fileno(), [unread.data], offset)):
                raise OSError("a file in TMPDIR has been cut short")
            unread, offset = unread[size:], offset + size
        return array


def _free_bytes() -> int:
    return shutil.disk_usage(tempfile.gettempdir()).free


def _room_to_leave() -> float:
    """From what is free now. It bounds the sum over all groups that share TMPDIR, with no message sent."""
    try:
        free = _free_bytes()
        pools = memory.room() if memory.is_in_memory(tempfile.gettempdir()) else {}
    except OSError:  # making a file there will say why
        return math.inf
    return free - min([_SHARE_OF_ROOM * free, *(_SHARE_OF_MEMORY * left for left in pools.values())])


def _digest(value: Any) -> bytes:
    """Of plain values, arrays, and any tuples, lists and dataclasses of them."""
    if isinstance(value, np.ndarray):
        parts = [repr((value.dtype, value.shape)).encode(), value.tobytes()]
    elif isinstance(value, tuple | list):
        parts = [b"sequence", *map(_digest, value)]
    elif is_dataclass(value):
        parts = [_digest([getattr(value, name) for name in value.__dataclass_fields__])]
    else:
        parts = [repr(value).encode()]
    return hashlib.sha256(b"".join(parts)).digest()
