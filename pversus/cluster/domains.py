"""This machine's memory (NUMA) domains."""

import os
from pathlib import Path


def memory_domains(root: Path = Path("/")) -> list[frozenset[int]]:
    """The CPUs of each domain that has any. Where Linux does not tell, all are in one."""
    folders = sorted(root.glob("sys/devices/system/node/node[0-9]*"))
    domains = [frozenset(int(link.name[3:]) for link in folder.glob("cpu[0-9]*")) for folder in folders]
    return [domain for domain in domains if domain] or [frozenset(range(os.cpu_count() or 1))]
