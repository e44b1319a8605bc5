"""Builds each ext/NAME.pyx, with the C++ files in ext/NAME/, into pversus._ext.NAME.

Up to four files are compiled at once. MAX_JOBS=N, or `build_ext --parallel N`, sets another number.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# The kernels say where to fuse a multiplication and an addition, so that every compiler rounds alike.
FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
LINK_FLAGS = []
if os.environ.get("PVERSUS_SANITIZE"):  # for scripts/sanitize.sh
    # With more optimisation, or with scopes tracked, the unrolled butterflies take many minutes to compile.
    FLAGS += ["-Og", "-g1", *SANITIZERS, "-fno-sanitize-address-use-after-scope"]
    LINK_FLAGS += SANITIZERS
DIRECTIVES = {"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True}
SHARED = "pversus._ext._cython"
SLOWEST = "pversus._ext.fft"
MOST_JOBS = 4  # more would only wait for the three long files of the FFT
BYTES_A_JOB = 2**30  # one of those files takes over half of this
CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def usable_memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)


def default_jobs() -> int:
    if asked := os.environ.get("MAX_JOBS"):
        if not asked.isdecimal() or int(asked) < 1:
            sys.exit(f"error: MAX_JOBS must be a whole number of at least 1, not {asked!r}")
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, MOST_JOBS, usable_memory() // BYTES_A_JOB))


class BuildFilesInParallel(build_ext):
    """setuptools builds extensions side by side, but the files of each one after another."""

    def build_extensions(self) -> None:
        self.parallel = self.parallel or default_jobs()
        # The longest start first, so that short ones fill the cores at the end.
        self.extensions.sort(key=lambda each: (each.name != SLOWEST, -os.path.getsize(each.sources[0])))
        compile_in_turn = self.compiler.compile

        # All extensions share the pool, which therefore bounds the number of compilers.
        with ThreadPoolExecutor(self.parallel) as pool:

            def compile_at_once(sources: list[str], **options: object) -> list[str]:
                jobs = [pool.submit(compile_in_turn, [source], **options) for source in sources]
                return [path for job in jobs for path in job.result()]

            self.compiler.compile = compile_at_once
            super().build_extensions()


only = os.environ.get("PVERSUS_ONLY")
extensions = [
    Extension(
        f"pversus._ext.{source.stem}",
        [str(source), *map(str, sorted(source.with_suffix("").glob("*.cpp")))],
        depends=[
            str(path) for folder in ("ext", source.with_suffix("")) for path in Path(folder).glob("*.hpp")
        ],
        include_dirs=["ext"],
        language="c++",
        extra_compile_args=FLAGS,
        extra_link_args=LINK_FLAGS,
    )
    for source in sorted(Path("ext").glob("*.pyx"))
    if not only or source.stem in only.split(",")
]
# Cython's code for memoryviews is otherwise compiled into every kernel, and is most of each.
# It has no loop over cells or tracers, so it is not worth optimising fully.
if extensions:
    extensions.append(Extension(SHARED, [], extra_compile_args=["-O1", "-g0"]))
setup(
    ext_modules=cythonize(
        extensions,
        include_path=["ext"],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
        # Workers that are not forked would run this file again.
        nthreads=default_jobs() if multiprocessing.get_start_method() == "fork" else 0,
    ),
    cmdclass={"build_ext": BuildFilesInParallel},
)
