"""What the ranks run on: libraries, launcher, nodes and binding, and what looks wrong among them."""

import math
import os
import platform
import socket
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable
from importlib import metadata
from typing import NamedTuple

from mpi4py import MPI

from .._version import __version__
from ..cluster.domains import memory_domains
from ..parallel import launcher, memory
from ..parallel.node import choose_threads
from ..parallel.team import Team
from ..parallel.threads import bound_cores

Lines = list[tuple[str, str]]

_THREAD_LEVELS = {
    MPI.THREAD_SINGLE: "single",
    MPI.THREAD_FUNNELED: "funneled",
    MPI.THREAD_SERIALIZED: "serialized",
    MPI.THREAD_MULTIPLE: "multiple",
}


class Place(NamedTuple):
    """Where one rank runs."""

    host: str
    cores: frozenset[int]
    threads: int
    room: dict[str, int]
    software: Lines
    domains: list[frozenset[int]]  # the CPUs of each of the node's memory domains

    @property
    def spanned(self) -> int:
        """The memory domains that the rank has CPUs in."""
        return sum(not domain.isdisjoint(self.cores) for domain in self.domains)

    @property
    def scattered(self) -> bool:
        """Whether its threads would fit in fewer."""
        return self.spanned > math.ceil(self.threads / max(map(len, self.domains)))


def examine(team: Team) -> tuple[Lines, list[str]]:
    """The facts, and warnings. Collective."""
    threads = choose_threads(team, None)
    with team.agreed():
        mine = Place(
            socket.gethostname(), bound_cores(), threads, memory.room(), _software(), memory_domains()
        )
    places = team.allgather(mine)
    return [*places[0].software, *describe_places(places)], warnings_about(places)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _software() -> Lines:
    import h5py
    import mpi4py
    import numpy

    from .._ext import fft

    wheel = " (the mpich wheel is installed)" if _version("mpich") else ""
    extras = (
        f"{name} {_version(name) or 'absent'}" for name in ("astropy", "hdf5plugin", "matplotlib", "camb")
    )
    build = "parallel" if h5py.get_config().mpi else "serial, which is enough"
    return [
        ("pversus", f"{__version__}, in {os.path.dirname(os.path.dirname(__file__))}"),
        ("Python", f"{platform.python_version()}, {sys.executable}; numpy {numpy.__version__}"),
        ("MPI", f"{launcher.mpi_library()}{wheel}; mpi4py {mpi4py.__version__}"),
        ("MPI threads", f"level {_THREAD_LEVELS[MPI.Query_thread()]}; pversus needs funneled"),
        ("FFT kernels", f"{8 * fft.WIDEST_VECTOR_BYTES}-bit vectors on {platform.machine()}"),
        ("FFTW", _fftw()),
        ("HDF5", f"{h5py.version.hdf5_version}, {build}; h5py {h5py.__version__}"),
        ("optional", ", ".join(extras)),
    ]


def _fftw() -> str:
    import ctypes

    try:
        import mpi4py_fft
        from mpi4py_fft.fftw import fftlib
    except ImportError as error:
        return f"mpi4py-fft cannot be imported: {error}"
    found = []
    for code, precision, symbol in (("F", "single", "fftwf_version"), ("D", "double", "fftw_version")):
        try:
            start = ctypes.c_char.in_dll(ctypes.CDLL(fftlib[code].__file__), symbol)
            found.append(f"{precision} {ctypes.string_at(ctypes.addressof(start)).decode()}")
        except KeyError:
            found.append(f"{precision} precision is missing")
        except (OSError, ValueError):  # linked statically
            found.append(precision)
    return f"{', '.join(found)}; mpi4py-fft {mpi4py_fft.__version__}"


def _span(numbers: Iterable[int]) -> str:
    return " to ".join(map(str, sorted({min(ordered := sorted(numbers)), ordered[-1]})))


def _runs(numbers: frozenset[int]) -> str:
    """As in 0-3,8."""
    firsts = sorted(n for n in numbers if n - 1 not in numbers)
    lasts = sorted(n for n in numbers if n + 1 not in numbers)
    return ",".join(f"{a}-{b}" if b > a else str(a) for a, b in zip(firsts, lasts, strict=True))


def describe_places(places: list[Place]) -> Lines:
    launch, on_node = launcher.detect(), Counter(place.host for place in places)
    users = Counter((place.host, core) for place in places for core in place.cores)
    sharing = "shared between ranks" if max(users.values()) > 1 else "none shared"
    first = "; ".join(f"rank {rank} on {_runs(place.cores)}" for rank, place in enumerate(places[:3]))
    rooms = [(size, pool, place.host) for place in places for pool, size in place.room.items()]
    least = (
        "{} free at least, in {} ({})".format(memory.format_size(min(rooms)[0]), *min(rooms)[1:])
        if rooms
        else ""
    )
    job, spanned = os.environ.get("SLURM_JOB_ID"), _span(place.spanned for place in places)
    return [
        ("launcher", (launch.name or "none") + f", in Slurm job {job}" * bool(job)),
        ("ranks", f"{len(places)} on {len(on_node)} node(s), {_span(on_node.values())} a node"),
        ("binding", f"{_span(len(place.cores) for place in places)} CPU(s) a rank, {sharing} ({first})"),
        ("NUMA", f"{len(places[0].domains)} domain(s) a node; a rank runs in {spanned}"),
        ("threads", f"{_span(place.threads for place in places)} a rank by default"),
        ("memory", least or "unknown"),
    ]


def warnings_about(places: list[Place]) -> list[str]:
    warnings = []
    for (label, expected), *others in zip(*(place.software for place in places), strict=True):
        for rank, (_, found) in enumerate(others, 1):
            if found != expected and label != "FFT kernels":  # which give the same bits at any width
                warnings.append(f"{label} differs on rank {rank}, on {places[rank].host}: {found}")
                break
    on_node = defaultdict(list)
    for place in places:
        on_node[place.host].append(place.cores)
    for host, bindings in on_node.items():
        if len(bindings) > (cores := len(frozenset().union(*bindings))):
            warnings.append(f"{len(bindings)} ranks share {cores} CPU(s) on {host}: check the binding")
            break
    if scattered := [rank for rank, place in enumerate(places) if place.scattered]:
        warnings.append(
            f"rank {scattered[0]} runs in {places[scattered[0]].spanned} NUMA domains, so much of its memory "
            "is far away: start a whole number of ranks a domain, and bind them (srun --cpu-bind=cores)"
        )
    if MPI.Query_thread() < MPI.THREAD_FUNNELED and any(place.threads > 1 for place in places):
        warnings.append("this MPI allows no threads in its processes: use another build, or --threads 1")
    asked = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if asked.isdecimal() and int(asked) > (fewest := min(len(place.cores) for place in places)):
        warnings.append(
            f"the job has {asked} CPUs a task, but a rank is bound to {fewest}: "
            "give srun --cpus-per-task too, or mpirun --map-by slot:PE=N"
        )
    if len(on_node) > 1 and _version("mpich"):
        warnings.append("the mpich wheel hides the site's MPI, and may miss its network: pip uninstall mpich")
    return warnings
