"""Refusing a file that the disk has no room for."""

import shutil
from pathlib import Path

from ..errors import InputError
from .writing import PathLike


def check_space(path: PathLike, size: float, remedy: str) -> None:
    free = shutil.disk_usage(Path(path).resolve().parent).free
    if size > free:
        raise InputError(f"{path} would take {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free: {remedy}")
