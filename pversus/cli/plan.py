"""Size a job: its memory, nodes, ranks, threads and time. It starts no MPI, so a login node will do."""

import argparse
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ..cluster.direct_sizing import density_advice
from ..cluster.layout import LONG_MESSAGE, SITES, USABLE_SHARE, Layout, Node, choose_layout, fitting_layout
from ..cluster.script import job_file, shell_word, time_limit
from ..cluster.timing import DirectForecast, Forecast, Rates
from ..cluster.workload import Workload
from ..errors import InputError, in_flags
from ..mesh.options import CELLSIZES, MeshOptions
from ..parallel.launcher import launched_as
from ..parallel.memory import format_size, node_memory, parse_size
from ..voids.settings import SearchSettings
from . import values
from .info import Lines, print_lines
from .values import flag

if TYPE_CHECKING:
    from ..data.grid import Grid

_WORTH_PACKING = 0.8  # of the time


def _count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 2**20:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to {2**20}, not {text!r}")
    return int(text)


def _number(least: float, most: float, expected: str, text: str) -> float:
    with suppress(ValueError):
        if least <= float(text) <= most:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")


_positive = partial(_number, 1e-6, 1e15, "a positive number, such as 2.5 or 1e9")
_share = partial(_number, 0, 1, "a number from 0 to 1")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the run", "Give --nmesh, --boxsize or both.")
    flag(group, "--nmesh", nargs="+", type=int, metavar="N", help="cells a side: one value or three")
    flag(
        group,
        "--boxsize",
        nargs="+",
        type=float,
        metavar="L",
        help="the box's sides in Mpc/h; for a survey, with its padding",
    )
    flag(
        group,
        "--cellsize",
        nargs="+",
        type=float,
        metavar="H",
        help="the cell's side in Mpc/h (default: 4, or 0.5 if direct)",
    )
    values.add_flags(group, SearchSettings, "radii")
    values.add_flags(group, MeshOptions, "method", "mesh_cellsize", "dtype", "packed")
    flag(group, "--weighted", action="store_true", help="the tracers have weights")
    flag(group, "--survey", action="store_true", help="there are randoms")
    flag(group, "--reconstruct", action="store_true", help="with reconstruction")
    flag(group, "--membership", action="store_true", help="the void id of every cell is written too")
    flag(
        group,
        "--tracer-count",
        type=_positive,
        metavar="N",
        help="the number of tracers (default: 5e-4 a (Mpc/h)^3)",
    )
    flag(
        group,
        "--random-count",
        type=_positive,
        metavar="N",
        help="the number of randoms (default: 20 for each tracer)",
    )

    group = parser.add_argument_group("the machine", "By default, nodes like this one.")
    flag(group, "--site", choices=list(SITES), help="its nodes, and its header in the job file")
    flag(group, "--node-cores", type=_count, metavar="N", help="cores on a node")
    flag(group, "--node-memory", metavar="SIZE", help="memory on a node, such as 256G")
    flag(group, "--node-domains", type=_count, metavar="N", help="memory (NUMA) domains on a node")
    flag(
        group,
        "--nodes",
        type=_count,
        metavar="N",
        help="the number of nodes (default: the fewest that hold the run)",
    )
    flag(
        group,
        "--threads",
        type=_count,
        metavar="N",
        help="the threads in each rank (default: a memory domain's cores)",
    )

    group = parser.add_argument_group("its rates", "`pversus doctor` measures all but the disk's.")
    flag(group, "--core-speed", type=_positive, metavar="GFLOP/S", help="the speed of one core in the search")
    flag(
        group,
        "--network-rate",
        type=_positive,
        metavar="GB/S",
        help="what one node sends in an all-to-all exchange",
    )
    flag(
        group,
        "--network-overlap",
        type=_share,
        metavar="F",
        help="the share of that exchange which overlaps with computing",
    )
    flag(group, "--disk-rate", type=_positive, metavar="GB/S", help="how fast the whole job reads its files")

    group = parser.add_argument_group("output")
    flag(group, "--job", metavar="FILE", help="write a Slurm job file, which resumes after the time limit")
    flag(group, "--overwrite", action="store_true", help="replace an existing job file")


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from ..data.grid import triple
    from ..log import silent

    grid, node = _grid(args), _node(args)
    settings = SearchSettings(values.radii(args.radii))
    settings.check_fit(grid, None, silent)
    if args.packed and args.dtype != "f4":
        raise InputError("--packed works in single precision: leave out --dtype f8")
    if args.random_count and not args.survey:
        raise InputError("--random-count is for a survey: add --survey")
    workload = Workload(
        *(grid.shape, np.dtype(args.dtype).itemsize, args.weighted, args.survey, args.reconstruct),
        cellsize=grid.cell_volume ** (1 / 3),
        radii=settings.radii,
        packed=args.packed,
        membership=args.membership,
        given_tracers=args.tracer_count,
        given_randoms=args.random_count,
        method=args.method,
        mesh_cellsize=float(
            np.cbrt(triple("--mesh-cellsize", args.mesh_cellsize or CELLSIZES["fft"]).prod())
        ),
    )
    _check_method(args, workload)
    layout = choose_layout(workload, node, args.nodes, args.threads)
    if launched_as()[0]:
        return
    forecast = (Forecast if args.method == "fft" else DirectForecast)(layout, _rates(args))
    lines = [("mesh" if args.method == "fft" else "lattice", str(grid))]
    lines += [*_describe(layout, node), *_describe_time(args, forecast)]
    lines += [("note", note) for note in _notes(args, node, forecast)]
    if args.job:
        _write_job(args, grid, forecast)
        inputs = "--data FILE" + " --random FILE" * args.survey + " --reconstruct KIND" * args.reconstruct
        account = "--account=PROJECT " * bool(args.site)
        lines.append(("job", f"sbatch {account}{shell_word(args.job)} {inputs} -o voids.h5"))
    print_lines(lines)


def _check_method(args: argparse.Namespace, workload: Workload) -> None:
    if args.mesh_cellsize and (args.method == "fft" or not workload.mesh):
        raise InputError("--mesh-cellsize is for --method direct with --survey or --reconstruct")
    if not workload.mesh and (args.packed or args.dtype != "f4"):
        raise InputError("--method direct has no mesh in a box: leave out --packed and --dtype")


def _grid(args: argparse.Namespace) -> "Grid":
    from ..data.grid import periodic_grid, triple
    from ..log import silent

    if not args.nmesh and not args.boxsize:
        raise InputError("give --nmesh or --boxsize")
    if args.nmesh and args.boxsize and args.cellsize:
        raise InputError("give at most two of --nmesh, --boxsize and --cellsize")
    cellsize = triple("--cellsize", args.cellsize or CELLSIZES[args.method])
    nmesh = triple("--nmesh", args.nmesh, whole=True) if args.nmesh else None
    boxsize = triple("--boxsize", args.boxsize) if nmesh is None or args.boxsize else nmesh * cellsize
    return periodic_grid(0 * boxsize, boxsize, boxsize, None, cellsize, nmesh, silent)


def _node(args: argparse.Namespace) -> Node:
    from ..cluster.domains import memory_domains
    from ..parallel.threads import bound_cores

    # A node that is only described is taken to have two sockets.
    domains = 2 if args.node_cores else sum(not cpus.isdisjoint(bound_cores()) for cpus in memory_domains())
    like = SITES.get(args.site) or Node(len(bound_cores()), node_memory("MemTotal") or 0, domains or 1)
    memory = like.memory if args.node_memory is None else parse_size("--node-memory", args.node_memory)
    if not memory:
        raise InputError("this machine does not tell its memory: give --node-memory")
    if (args.node_cores or 0) > 4096:
        raise InputError(f"--node-cores is the cores of one node, at most 4096, not {args.node_cores}")
    cores = args.node_cores or like.cores
    if cores % (args.node_domains or 1):
        raise InputError(f"{args.node_domains} memory domains cannot share {cores} cores evenly")
    return Node(cores, memory, args.node_domains or math.gcd(cores, like.domains))


def _rates(args: argparse.Namespace) -> Rates:
    given = {"core": args.core_speed, "network": args.network_rate}
    given |= dict.fromkeys(("disk", "file_system"), args.disk_rate)
    rates = Rates(**{name: 1e9 * rate for name, rate in given.items() if rate})
    return rates if args.network_overlap is None else replace(rates, overlap=args.network_overlap)


def _describe(layout: Layout, node: Node) -> Lines:
    shape, ranks = layout.workload.shape, layout.ranks
    planes = " or ".join(map(str, sorted({shape[0] // ranks, -(-shape[0] // ranks)})))
    memory = f"{format_size(node.memory)} in {node.domains} domain(s)"
    others = f", {format_size(layout.rank_bytes(1))} on the others" * (ranks > 1)
    share = f"{layout.node_bytes / node.memory:.0%} of its memory; the plan allows {USABLE_SHARE:.0%}"
    has_transpose = ranks > 1 and layout.workload.method == "fft"
    return [
        ("nodes", f"{layout.nodes}, of {node.cores} cores and {memory}"),
        ("layout", f"{ranks} rank(s) x {layout.threads} thread(s), {layout.ranks_per_node} rank(s) a node"),
        ("slabs", f"{planes} plane(s) a rank, {layout.balance:.0%} balanced"),
        ("memory a rank", f"{format_size(layout.rank_bytes(0))} on rank 0{others}"),
        ("memory a node", f"{format_size(layout.node_bytes)}, {share}"),
        *[("messages", f"{format_size(layout.message_bytes)} each in the transpose")] * has_transpose,
    ]


def _duration(seconds: float) -> str:
    if seconds >= 600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds:.{1 if seconds < 20 else 0}f} s"


def _describe_time(args: argparse.Namespace, forecast: Forecast) -> Lines:
    rates = {f"core {forecast.rates.core / 1e9:.3g} Gflop/s": args.core_speed}
    if forecast.layout.nodes > 1:
        rates[f"network {forecast.rates.network / 1e9:.3g} GB/s"] = args.network_rate
        rates[f"overlap {forecast.rates.overlap:g}"] = args.network_overlap
    rates[f"disk {forecast.disk_rate / 1e9:.3g} GB/s"] = args.disk_rate
    sources = {
        "rates given": [text for text, given in rates.items() if given is not None],
        "rates assumed": [text for text, given in rates.items() if given is None],
    }
    phases = (f"{name} {_duration(seconds)}" for name, seconds in forecast.phases.items() if seconds >= 0.05)
    limit = "the network" if forecast.wire > forecast.computing else "the cores"
    return [
        *((label, ", ".join(texts)) for label, texts in sources.items() if texts),
        ("time", f"{_duration(forecast.total)}; the search is limited by {limit}"),
        ("of which", ", ".join(phases)),
        ("time limit", time_limit(forecast)),
    ]


def _notes(args: argparse.Namespace, node: Node, forecast: Forecast) -> Iterator[str]:
    from ..fft.lines import default_radices, fast_size

    layout, workload = forecast.layout, forecast.layout.workload
    if workload.method == "direct":
        if workload.membership:
            yield f"--membership takes {format_size(4 * workload.cells)} of disk; void_of needs none"
        if advice := density_advice(workload.tracers, workload.cells):
            yield in_flags(advice)
        return
    for n in sorted(set(workload.shape)):
        if n > 64 and default_radices(n) is None:
            yield f"{n} has a large prime factor: {fast_size(n, -2)} or {fast_size(n)} cells are faster"
    if layout.short_messages:
        yield f"messages under {format_size(LONG_MESSAGE)} are slower than predicted: use fewer ranks"
    if not workload.can_pack:
        return
    if packed := fitting_layout(replace(workload, packed=True), node, args.nodes, args.threads):
        seconds = Forecast(packed, forecast.rates).total
        if packed.nodes < layout.nodes or seconds < _WORTH_PACKING * forecast.total:
            yield f"--packed takes {_duration(seconds)} on {packed.nodes} node(s), and changes a few voids"


def _write_job(args: argparse.Namespace, grid: "Grid", forecast: Forecast) -> None:
    from ..output.writing import atomic, check_writable

    given = {"--radii": args.radii, "--dtype": [args.dtype] if args.dtype != "f4" else None}
    if args.method == "direct":
        given |= {"--method": [args.method], "--mesh-cellsize": args.mesh_cellsize}
    if args.survey:  # its box comes from its randoms
        given["--cellsize"] = args.cellsize or [float(grid.cellsize.max())]
    else:
        given["--boxsize"] = args.boxsize
        given |= {"--nmesh": args.nmesh} if args.nmesh else {"--cellsize": args.cellsize}
    arguments = [str(word) for name, words in given.items() if words for word in (name, *words)]
    arguments += [f"--{name}" for name in ("packed", "membership") if getattr(args, name)]
    check_writable(args.job, args.overwrite)
    with atomic(None, args.job) as temporary:
        temporary.write_text(job_file(forecast, args.site, arguments, args.job), "utf-8")
