"""Choosing the nodes, ranks and threads of a job."""

import math
from dataclasses import dataclass

from ..errors import InputError
from ..parallel.memory import format_size
from .sizing import Workload

USABLE_SHARE = 0.9
"""Of a node's memory. The rest is for the system, MPI's network buffers and the estimate's error."""

_GOOD_BALANCE = 0.85
_MOST_THREADS = 16  # beyond which a rank would span memory domains


@dataclass(frozen=True)
class Node:
    cores: int
    memory: int


SITES = {
    "perlmutter": Node(128, 476 * 2**30),  # 512 GB
    "lumi": Node(128, 224 * 2**30),
    "cosma": Node(128, 931 * 2**30),  # 1 TB
}


@dataclass(frozen=True)
class Layout:
    workload: Workload
    nodes: int
    ranks_per_node: int
    threads: int

    @property
    def ranks(self) -> int:
        return self.nodes * self.ranks_per_node

    @property
    def balance(self) -> float:
        """The mean number of planes on a rank over the largest."""
        planes = self.workload.shape[0] / self.ranks
        return planes / math.ceil(planes)

    def rank_bytes(self, rank: int) -> int:
        return self.workload.peak_bytes(self.ranks, self.threads, rank, self.nodes == 1)

    @property
    def node_bytes(self) -> int:
        """On the first node, which has rank 0 and the thickest slabs."""
        return sum(map(self.rank_bytes, range(self.ranks_per_node)))


def choose_layout(workload: Workload, node: Node, nodes: int | None, threads: int | None) -> Layout:
    """The fewest nodes unless they are given, and on them the fewest threads that share the planes evenly."""
    if threads and threads > node.cores:
        raise InputError(f"{threads} threads a rank do not fit on a node of {node.cores} cores")
    usable, planes = USABLE_SHARE * node.memory, workload.shape[0]
    if nodes:
        if not (layouts := _layouts(workload, node, nodes, threads)):
            raise InputError(
                f"that is more ranks than the mesh's {planes} planes: use fewer nodes or more threads"
            )
        if layout := _best(_narrow(layouts), usable) or _best(layouts, usable):
            return layout
        least = min(layout.node_bytes for layout in layouts)
        enough = choose_layout(workload, node, None, threads).nodes
        raise InputError(
            f"on {nodes} node(s) this needs {format_size(least)} a node, and {format_size(usable)} of "
            f"{format_size(node.memory)} can be counted on: use {enough} nodes"
        )
    # No layout can fit if a rank with a single plane does not.
    if workload.peak_bytes(planes, 1, 0) <= usable:
        for count in range(max(1, int(workload.mesh_bytes(1) / usable)), planes + 1):
            if not (layouts := _layouts(workload, node, count, threads)):
                break
            if layout := _best(_narrow(layouts), usable):
                return layout
    raise InputError(
        f"no number of nodes of {format_size(node.memory)} holds this mesh with at least one of its {planes} "
        f"planes on each rank: use larger cells, more memory a node{', or more threads' * bool(threads)}"
    )


def _layouts(workload: Workload, node: Node, nodes: int, threads: int | None) -> list[Layout]:
    """Those in which every rank has a plane, from the fewest threads to the most."""
    counts = [threads] if threads else [n for n in range(1, node.cores + 1) if node.cores % n == 0]
    layouts = [Layout(workload, nodes, node.cores // count, count) for count in counts]
    return [layout for layout in layouts if layout.ranks <= workload.shape[0]]


def _narrow(layouts: list[Layout]) -> list[Layout]:
    return [layout for layout in layouts if layout.threads <= _MOST_THREADS] or layouts[:1]


def _best(layouts: list[Layout], usable: float) -> Layout | None:
    fitting = [layout for layout in layouts if layout.node_bytes <= usable]
    return max(fitting, key=lambda layout: min(layout.balance, _GOOD_BALANCE), default=None)
