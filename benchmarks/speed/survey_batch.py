"""Survey mocks that share their randoms: the batch beside another revision, the cost of a β, and memory.

    python benchmarks/survey_mocks.py mocks --mocks 8
    python benchmarks/speed/survey_batch.py mocks --other OTHER

OTHER is a git revision, which is built first, or a folder in which one has been built with
`python setup.py build_ext --inplace`. Each run is a whole `pversus batch` of one cap, on one rank.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
from in_turn import in_turn, ratio, seconds_of

HERE = Path(__file__).resolve().parents[2]
MULTIPOLES = "--s-edges", "3:79:4", "83:146:7"
RECONSTRUCT = "--reconstruct", "rsd", "--recon-args"
CASES = {
    "voids": (),
    "multipoles": MULTIPOLES,
    "reconstruction": (*MULTIPOLES, *RECONSTRUCT, "{'f': 0.8, 'bias': 2}", "--pair-with", "observed"),
}
PARTS = [*CASES, "betas", "memory"]


def built(other: str, scratch: Path) -> Path:
    if Path(other).is_dir():
        return Path(other).resolve()
    (folder := scratch / "other").mkdir()
    archive = subprocess.run(["git", "archive", other], cwd=HERE, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    build = sys.executable, "setup.py", "build_ext", "--inplace"
    subprocess.run(build, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return folder


def batch(args: argparse.Namespace, scratch: Path, source: Path, mocks: int, *flags: str) -> dict:
    files = sorted(args.folder.resolve().glob(f"mock_*_{args.cap}.fits"))[:mocks]
    if len(files) < mocks:
        sys.exit(f"{args.folder} has {len(files)} mocks of {args.cap}, and {mocks} are needed")
    output, randoms = scratch / "batch.h5", args.folder.resolve() / f"randoms_{args.cap}.fits"
    command = [sys.executable, "-m", "pversus", "batch", "--data", *files, "--random", randoms, "-o", output]
    command += ["--data-weights", "WEIGHT", "--threads", args.threads, *flags]
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    with open(scratch / "log", "w") as log:
        start = time.perf_counter()
        run = subprocess.Popen(list(map(str, command)), cwd=source, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(run.pid, 0)
        seconds, run.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    said = (scratch / "log").read_text()
    if run.returncode or "cannot keep" in said:
        sys.exit(said)
    with h5py.File(output) as file:
        counts = file["counts"][()]
    output.unlink()
    processor, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    return {"seconds": seconds, "processor": processor, "peak": peak, "counts": counts}


def describe(run: dict) -> str:
    return f"{run['seconds']:.1f} s, {run['processor']:.1f} s of processor time, peak {run['peak']:.0f} MB"


def beside_other(run: partial, other: Path, args: argparse.Namespace, case: str) -> dict:
    """Returns this revision's last run."""
    flags = CASES[case]
    cases = {
        # A revision from before --pair-with counts the reconstructed tracers, which is as much work.
        "other": partial(run, other, args.mocks, *(flags[:-2] if "--pair-with" in flags else flags)),
        "this": partial(run, HERE, args.mocks, *flags),
    }
    runs = in_turn(cases, args.pairs)
    wall, processor = (
        ratio(*(seconds_of(runs, name, key) for name in cases)).removesuffix(" ± nan")  # of one pair
        for key in ("seconds", "processor")
    )
    print(f"{args.mocks} mocks, {case}: speed-up {wall}; in processor time {processor}")
    for name in cases:
        print(f"  {name}: {describe(runs[-1][name])}; {runs[-1][name]['counts'].sum():,} voids", flush=True)
    return runs[-1]["this"]


def further_betas(run: partial, betas: int) -> None:
    flags = *MULTIPOLES, *RECONSTRUCT, "{'bias': 2}", "--beta"
    grids = {count: f"0.3:{0.3 + 0.05 * (count - 1):.2f}:0.05" for count in (2, betas)}
    few, many = runs = [run(HERE, 1, *flags, grid) for grid in grids.values()]
    for count, one in zip(grids, runs, strict=True):
        assert one["counts"].shape[:2] == (1, count), one["counts"].shape
        print(f"1 mock at {count} beta, with both sets of multipoles: {describe(one)}")
    for key, unit in ("seconds", "s"), ("processor", "s of processor time"):
        further = (many[key] - few[key]) / (betas - 2)
        print(
            f"  the first beta {few[key] - further:.1f}, and each further one {further:.1f} {unit}",
            flush=True,
        )


def main(args: argparse.Namespace, scratch: Path) -> None:
    run, done = partial(batch, args, scratch), {}
    if cases := [case for case in CASES if case in args.parts]:
        other = built(args.other, scratch)
        done = {case: beside_other(run, other, args, case) for case in cases}
    if "betas" in args.parts:
        further_betas(run, args.betas)
    if "memory" in args.parts:
        few, many = run(HERE, 2, *MULTIPOLES), done.get("multipoles") or run(HERE, args.mocks, *MULTIPOLES)
        assert np.array_equal(few["counts"], many["counts"][:2])
        print(f"Peak with multipoles: {few['peak']:.0f} MB for 2 mocks, {many['peak']:.0f} for {args.mocks}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="from survey_mocks.py")
    parser.add_argument("--other", help="a git revision, or a folder with one built")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cap", choices=["NGC", "SGC"], default="NGC")
    parser.add_argument("--mocks", type=int, default=8)
    parser.add_argument("--betas", type=int, default=6, help="compared with 2")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--pairs", type=int, default=1, help="of runs, in turn")
    args = parser.parse_args()
    if not args.other and CASES.keys() & set(args.parts):
        parser.error("these parts need --other")
    if args.betas < 3 or args.mocks < 2:
        parser.error("it takes at least 3 betas and 2 mocks")
    with tempfile.TemporaryDirectory() as scratch:
        main(args, Path(scratch))
