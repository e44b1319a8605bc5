"""Size a job: memory a rank, nodes, and ranks and threads. It starts no MPI, so a login node will do."""

import argparse
from typing import TYPE_CHECKING

from ..cluster.layout import SITES, USABLE_SHARE, Layout, Node, choose_layout
from ..cluster.sizing import Workload
from ..errors import InputError
from ..parallel.launcher import launched_as
from ..parallel.memory import format_size, node_memory, parse_size
from . import values
from .info import Lines, print_lines
from .values import flag

if TYPE_CHECKING:
    from ..data.grid import Grid


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 2**20:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to {2**20}, not {text!r}")
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the run", "Give --nmesh, --boxsize or both.")
    flag(group, "--nmesh", nargs="+", type=int, metavar="N", help="cells a side: one value or three")
    flag(
        group, "--boxsize", nargs="+", type=float, metavar="L", help="in Mpc/h; a survey's, with its padding"
    )
    flag(group, "--cellsize", nargs="+", type=float, metavar="H", help="(default: 4)")
    flag(group, "--radii", nargs="+", metavar="R", help="a list, or FIRST:LAST:STEP (default: 25:61:2)")
    flag(group, "--dtype", default="f4", choices=["f4", "f8"], help="of the mesh (default: f4)")
    flag(group, "--weighted", action="store_true", help="the tracers have weights")
    flag(group, "--survey", action="store_true", help="there are randoms")
    flag(group, "--reconstruct", action="store_true", help="with reconstruction")

    group = parser.add_argument_group("the machine", "By default, nodes like this one.")
    flag(group, "--site", choices=list(SITES), help="its nodes, and its header in the job file")
    flag(group, "--node-cores", type=_count, metavar="N", help="cores on a node")
    flag(group, "--node-memory", metavar="SIZE", help="memory on a node, such as 256G")
    flag(group, "--nodes", type=_count, metavar="N", help="(default: the fewest that hold the run)")
    flag(group, "--threads", type=_count, metavar="N", help="a rank (default: the fewest that work well)")

    group = parser.add_argument_group("output")
    flag(group, "--job", metavar="FILE", help="write a Slurm job file, which resumes after the time limit")
    flag(group, "--overwrite", action="store_true", help="replace an existing job file")


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from ..log import silent
    from ..voids.settings import check_settings

    grid, node = _grid(args), _node(args)
    settings = check_settings(values.radii(args.radii), -0.8, True, 0.9, False)
    settings.check_fit(grid, None, silent)
    workload = Workload(
        *(grid.shape, np.dtype(args.dtype).itemsize, args.weighted, args.survey, args.reconstruct),
        cellsize=grid.cell_volume ** (1 / 3),
        radii=settings.radii,
    )
    layout = choose_layout(workload, node, args.nodes, args.threads)
    if launched_as()[0]:
        return
    lines = [("mesh", str(grid)), *_describe(layout, node)]
    if args.job:
        _write_job(args, grid, layout)
        inputs = "--data FILE" + " --random FILE" * args.survey + " --reconstruct KIND" * args.reconstruct
        lines.append(
            ("job", f"sbatch {'--account=PROJECT ' * bool(args.site)}{args.job} {inputs} -o voids.h5")
        )
    print_lines(lines)


def _grid(args: argparse.Namespace) -> "Grid":
    from ..data.grid import periodic_grid, triple
    from ..log import silent

    if not args.nmesh and not args.boxsize:
        raise InputError("give --nmesh or --boxsize")
    if args.nmesh and args.boxsize and args.cellsize:
        raise InputError("give at most two of --nmesh, --boxsize and --cellsize")
    cellsize = triple("--cellsize", args.cellsize or 4)
    nmesh = triple("--nmesh", args.nmesh, whole=True) if args.nmesh else None
    boxsize = triple("--boxsize", args.boxsize) if nmesh is None or args.boxsize else nmesh * cellsize
    return periodic_grid(0 * boxsize, boxsize, boxsize, None, cellsize, nmesh, silent)


def _node(args: argparse.Namespace) -> Node:
    from ..parallel.threads import bound_cores

    like = SITES.get(args.site) or Node(len(bound_cores()), node_memory("MemTotal") or 0)
    memory = like.memory if args.node_memory is None else parse_size("--node-memory", args.node_memory)
    if not memory:
        raise InputError("this machine does not tell its memory: give --node-memory")
    if (args.node_cores or 0) > 4096:
        raise InputError(f"--node-cores is the cores of one node, at most 4096, not {args.node_cores}")
    return Node(args.node_cores or like.cores, memory)


def _describe(layout: Layout, node: Node) -> Lines:
    from ..fft.lines import default_radices, fast_size

    shape, ranks = layout.workload.shape, layout.ranks
    planes = " or ".join(map(str, sorted({shape[0] // ranks, -(-shape[0] // ranks)})))
    others = f", {format_size(layout.rank_bytes(1))} on the others" * (ranks > 1)
    share = f"{layout.node_bytes / node.memory:.0%} of its memory; the plan allows {USABLE_SHARE:.0%}"
    return [
        ("nodes", f"{layout.nodes}, of {node.cores} cores and {format_size(node.memory)}"),
        ("layout", f"{ranks} rank(s) x {layout.threads} thread(s), {layout.ranks_per_node} rank(s) a node"),
        ("slabs", f"{planes} plane(s) a rank, {layout.balance:.0%} balanced"),
        ("memory a rank", f"{format_size(layout.rank_bytes(0))} on rank 0{others}"),
        ("memory a node", f"{format_size(layout.node_bytes)}, {share}"),
        *(
            ("note", f"{n} has a large prime factor: {fast_size(n, -2)} or {fast_size(n)} cells are faster")
            for n in sorted(set(shape))
            if n > 64 and default_radices(n) is None
        ),
    ]


def _write_job(args: argparse.Namespace, grid: "Grid", layout: Layout) -> None:
    from ..cluster.script import job_file
    from ..output.writing import atomic, check_writable

    given = {"--radii": args.radii, "--dtype": [args.dtype] if args.dtype != "f4" else None}
    if args.survey:  # its box comes from its randoms
        given["--cellsize"] = args.cellsize or [float(grid.cellsize.max())]
    else:
        given["--boxsize"] = args.boxsize
        given |= {"--nmesh": args.nmesh} if args.nmesh else {"--cellsize": args.cellsize}
    arguments = [str(word) for name, words in given.items() if words for word in (name, *words)]
    check_writable(args.job, args.overwrite)
    with atomic(None, args.job) as temporary:
        temporary.write_text(job_file(layout, args.site, arguments, args.job), "utf-8")
