"""Builds each ext/NAME.pyx, with the C++ files in ext/NAME/, into pversus._ext.NAME."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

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
if extensions:
    extensions.append(Extension(SHARED, [], extra_compile_args=["-g0"]))
extensions.sort(key=lambda extension: -len(extension.sources))  # the longest to compile starts first
setup(
    ext_modules=cythonize(
        extensions,
        include_path=["ext"],
        build_dir="build/cython",
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED,
    ),
    options={"build_ext": {"parallel": 2}},
)
