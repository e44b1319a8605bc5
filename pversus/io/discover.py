"""From the paths that a user gives to the sources that they stand for."""

from collections.abc import Callable, Sequence
from typing import Any

from ..errors import InputError
from .files import format_of
from .formats.npy import open_npy
from .source import Source

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Like `map`. On several ranks it shares out the items, so that no header is read by all of them."""


def serial_map(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def open_sources(paths: list[str], particle_type: object = None, mapper: Mapper = serial_map) -> list[Source]:
    return mapper(_open, paths)


def _open(path: str) -> Source:
    if format_of(path) != ".npy":
        raise InputError(f"{path} is not a .npy file")
    return open_npy(path)
