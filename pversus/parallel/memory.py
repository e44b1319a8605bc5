"""How much more memory this process may take, from the kernel's and the cgroups' accounts. No MPI."""

import os
import re
from pathlib import Path

from ..errors import InputError
from .cgroups import cgroups, kernel_text

OVERRIDE = "PVERSUS_NODE_MEMORY"
TO_TRY_ANYWAY = f"To try anyway, set {OVERRIDE}=unlimited"

_UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}

# For each kind of cgroup: the files of its limit and its use, and the prefix of its totals in memory.stat.
_ACCOUNTS = {
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": ("memory.max", "memory.current", ""),
}
_NO_LIMIT = 2**62  # version 1 writes a number near 2**63


def parse_size(name: str, text: str) -> int:
    """Bytes from a size such as 224G, in Slurm's units: powers of 1024."""
    found = re.fullmatch(r"(\d{1,9}(?:\.\d*)?) ?([KMGT])(?:I?B)?", text.strip().upper())
    if not found or not float(found[1]):
        raise InputError(f"{name} must be a size with a unit, such as 500M, 224G or 1T, not {text!r}")
    return int(float(found[1]) * _UNITS[found[2]])


def format_size(size: float) -> str:
    unit = next((unit for unit in "TGM" if size >= _UNITS[unit]), "K")
    value = size / _UNITS[unit]
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f} {unit}iB"


def node_memory(entry: str = "MemAvailable", root: Path = Path("/")) -> int | None:
    kibibytes = _table(root / "proc/meminfo").get(f"{entry}:")
    return None if kibibytes is None else kibibytes * 1024


def room(root: Path = Path("/")) -> dict[str, int]:
    """The bytes left in each pool that this process draws on: its node, and each cgroup with a limit."""
    available = node_memory(root=root)
    pools = {} if available is None else {"the node": available}
    for kind, folder, name in cgroups("memory", root):
        limit_file, use_file, prefix = _ACCOUNTS[kind]
        limit, used = kernel_text(folder / limit_file).strip(), kernel_text(folder / use_file).strip()
        if limit.isdigit() and used.isdigit() and int(limit) < _NO_LIMIT:
            # The kernel gives up cached files before it kills anything.
            stat = _table(folder / "memory.stat")
            caches = "active_file", "inactive_file", "slab_reclaimable"
            cached = sum(stat.get(prefix + cache, 0) for cache in caches)
            pools[f"cgroup {name}"] = max(0, int(limit) - max(0, int(used) - cached))
    return pools


def pools() -> dict[str, int]:
    """`room`, unless the user has said how much there is."""
    given = os.environ.get(OVERRIDE, "")
    if given == "unlimited":
        return {}
    return {OVERRIDE: parse_size(OVERRIDE, given)} if given else room()


def is_in_memory(folder: str) -> bool:
    """Whether its files take the node's memory, as on a tmpfs."""
    device = os.stat(folder).st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = (line.partition(" - ") for line in kernel_text(Path("/proc/self/mountinfo")).splitlines())
    return any(place.split()[2] == number and system.startswith("tmpfs ") for place, _, system in mounts)


def _table(path: Path) -> dict[str, int]:
    rows = (line.split() for line in kernel_text(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
