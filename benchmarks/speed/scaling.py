"""How time, memory and traffic change with the settings, the mesh and the ranks.

    python benchmarks/speed/scaling.py tracers.npy [PART ...]

The parts are modes, speedup, packing, sharing, binary, sizes, memory and traffic.
The tracers fill [0, 2000)³ Mpc/h. Timed cases are run in turn, several times, and their medians compared.
"""

import argparse
import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from in_turn import Cases, in_turn
from launching import bench


def compare(cases: Cases, repeats: int) -> None:
    """Print each case's time a cell against the first's."""
    runs = in_turn(cases, repeats)
    print(
        f"{'':<24}{'seconds':>8}{'ratio':>7}{'assign':>8}{'transpose':>10}{'selection':>10}{'MB a rank':>10}"
    )
    first = None
    for name in cases:
        reports = [run[name] for run in runs]
        each = [report["mesh_to_catalogue_seconds"] for report in reports]
        per_cell = statistics.median(each) / reports[0]["cells"]
        first = first or per_cell
        assign, transpose, selection = (
            statistics.median(report["phases"].get(phase, {"seconds": 0})["seconds"] for report in reports)
            for phase in ("assignment", "transpose", "selection")
        )
        print(
            f"{name:<24}{statistics.median(each):>8.2f}{per_cell / first:>7.2f}{assign:>8.2f}"
            f"{transpose:>10.2f}{selection:>10.2f}{max(reports[0]['peak_bytes']) / 1e6:>10.0f}  "
            f"{reports[0]['voids']:,} voids; " + " ".join(f"{seconds:.1f}" for seconds in each)
        )


def modes(args: argparse.Namespace) -> None:
    data = "--data", args.tracers
    cases = {
        "2 ranks": partial(bench, 2, *data),
        "1 rank": partial(bench, 1, *data, "--threads", 1),
        "1 rank of 2 threads": partial(bench, 1, *data, "--threads", 2),
        "packed": partial(bench, 2, *data, "--packed"),
        "void_delta -0.3": partial(bench, 2, *data, "--void-delta", -0.3),
        "void_overlap false": partial(bench, 2, *data, "--void-overlap", "false"),
    }
    compare(cases, args.repeats)


def paired(cases: Cases, pairs: int) -> None:
    """The first of two cases over the second, a cell. For differences as small as the noise of one run."""
    reports = [[run[name] for name in cases] for run in in_turn(cases, pairs)]
    seconds = np.array([[report["mesh_to_catalogue_seconds"] for report in pair] for pair in reports])
    first, second = (seconds / [report["cells"] for report in reports[0]]).T
    ratios = first / second
    print(", ".join(f"{name} {mean:.2f} s" for name, mean in zip(cases, seconds.mean(axis=0), strict=True)))
    print(
        f"ratio a cell {first.sum() / second.sum():.3f} ± {ratios.std(ddof=1) / np.sqrt(pairs):.3f}; "
        f"pair by pair from {ratios.min():.2f} to {ratios.max():.2f}, median {np.median(ratios):.2f}"
    )


def speedup(args: argparse.Namespace) -> None:
    data = "--data", args.tracers, "--threads", 1
    paired({"1 rank": partial(bench, 1, *data), "2 ranks": partial(bench, 2, *data)}, args.pairs)


def packing(args: argparse.Namespace) -> None:
    for ranks in 2, 1:
        run = partial(bench, ranks, "--data", args.tracers, "--threads", 2 // ranks)
        paired({f"{ranks} rank(s) packed": partial(run, "--packed"), "default": run}, args.pairs)


def sharing(args: argparse.Namespace) -> None:
    run = partial(bench, 2, "--data", args.tracers, "--threads", 1)
    paired({"messages": partial(run, PVERSUS_SHARED_MEMORY="0"), "shared buffers": run}, args.pairs)


def binary(args: argparse.Namespace) -> None:
    paired({f"{n}^3": partial(bench, 2, "--nmesh", n) for n in (512, 500)}, args.pairs)


def sizes(args: argparse.Namespace) -> None:
    compare({f"{n}^3": partial(bench, 2, "--nmesh", n) for n in args.sizes}, args.repeats)


def memory(args: argparse.Namespace) -> None:
    def show(name: str, report: dict) -> None:
        peaks, allowed = report["peak_bytes"], 9 * report["cells"] / report["ranks"] + 200e6
        print(
            f"{name:<28}rank 0 {peaks[0] / 1e6:.0f} MB, most {max(peaks) / 1e6:.0f} MB; "
            f"9 bytes a cell and 200 MB is {allowed / 1e6:.0f} MB"
        )

    for ranks in (2, 4, 16):
        show(f"{ranks} ranks", bench(ranks, "--data", args.tracers))
    with tempfile.TemporaryDirectory() as scratch:
        np.save(more := Path(scratch, "more.npy"), np.tile(np.load(args.tracers), (10, 1)))
        show("2 ranks, 10 x the tracers", bench(2, "--data", more))


def traffic(args: argparse.Namespace) -> None:
    """Slabs of 4 planes, thinner than the voids, while ranks, mesh and catalogue grow together."""
    print(f"{'ranks':>5}{'voids':>7}  most on any rank: messages / kB / rounds")
    for ranks in (16, 32, 64):
        report = bench(ranks, "--nmesh", 4 * ranks, 256, 256, "--radii", "25:31:2")
        phases = (
            f"{name} {phase['messages']} / {phase['bytes'] / 1e3:.0f} / {phase['rounds']}"
            for name, phase in report["phases"].items()
            if name != "planning"
        )
        print(f"{ranks:>5}{report['voids']:>7}  {'; '.join(phases)}")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (modes, speedup, packing, sharing, binary, sizes, memory, traffic)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tracers")
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--pairs", type=int, default=20)
    parser.add_argument("--sizes", type=int, nargs="+", default=[500, 1080])
    args = parser.parse_args()
    for name in args.parts:
        print(f"\n{name}", flush=True)
        parts[name](args)
