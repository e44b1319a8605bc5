"""A counter that groups of ranks share, without one of them having to answer the others.

A counter in MPI would need a rank set aside, or else wait whenever its holder is inside a kernel. This one is
a folder, in which ticket n goes to whoever creates the file n. Exclusive creation is atomic on Lustre, GPFS
and NFS from version 3.
"""

import os

from ..errors import InputError


class Tickets:
    def __init__(self, folder: str) -> None:
        self._folder, self._next = folder, 0

    def take(self) -> int:
        """The lowest number that nobody has taken."""
        while True:
            # They are taken in order, so one that exists vouches for all below it. Leaping over those keeps
            # the calls to the file system few when there are many groups.
            leap = 1
            while os.path.exists(self._path(self._next + leap - 1)):
                self._next, leap = self._next + leap, 2 * leap
            if leap > 2:
                continue
            number, self._next = self._next, self._next + 1
            try:
                os.close(os.open(self._path(number), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
            except FileExistsError:
                continue
            except FileNotFoundError:
                raise InputError(
                    f"{self._folder} is not there: the output must be on a file system that all nodes "
                    "share, and only one job may write it at a time"
                ) from None
            return number

    def _path(self, number: int) -> str:
        return os.path.join(self._folder, str(number))
