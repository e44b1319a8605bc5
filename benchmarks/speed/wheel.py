"""The time to build the wheel of the working tree, beside that of a git revision, in alternating builds.

    python benchmarks/speed/wheel.py REVISION [--pairs 1]

Each build starts from a new copy of the sources, with this environment's setuptools and Cython, so that
no download is timed. The working tree is every file that git does not ignore.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from in_turn import in_turn, ratio, seconds_of

TOP = Path(__file__).resolve().parents[2]


def git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=TOP, check=True, stdout=subprocess.PIPE).stdout


def copy_working_tree(folder: Path) -> None:
    names = git("ls-files", "-z", "--cached", "--others", "--exclude-standard").split(b"\0")
    for name in map(os.fsdecode, names):
        if (TOP / name).is_file():  # git also lists those that have been deleted
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(TOP / name, folder / name)


def unpack(archive: bytes, folder: Path) -> None:
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def build(name: str, copy_sources: Callable[[Path], None]) -> dict:
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--disable-pip-version-check"]
    command += ["--no-deps", "--no-build-isolation", "--no-cache-dir", "."]
    # These would leave kernels out, or compile other code.
    env = {key: value for key, value in os.environ.items() if key not in ("PVERSUS_ONLY", "PVERSUS_SANITIZE")}
    with tempfile.TemporaryDirectory() as folder:
        copy_sources(Path(folder))
        start, used = time.perf_counter(), processor_seconds()
        subprocess.run(command, cwd=folder, env=env, check=True)
        seconds, used = time.perf_counter() - start, processor_seconds() - used
    print(f"{name}: {seconds:.1f} s, and {used:.1f} s of processor time", flush=True)
    return {"seconds": seconds}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("revision")
    parser.add_argument("--pairs", type=int, default=1)
    args = parser.parse_args()
    sources = {"this": copy_working_tree, "other": partial(unpack, git("archive", args.revision))}
    runs = in_turn({name: partial(build, name, copy) for name, copy in sources.items()}, args.pairs)
    this, other = (seconds_of(runs, name) for name in sources)
    share = ratio(this, other) if args.pairs > 1 else f"{this[0] / other[0]:.2f}"
    print(f"this {this.mean():.1f} s, {args.revision} {other.mean():.1f} s, ratio {share}")
