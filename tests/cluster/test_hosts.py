"""Three hosts with 1, 3 and 2 ranks, which MPI must join through a network."""

import os
import shlex

import pytest
from hosts import NoHosts
from launch import cli, on_ranks, required_hosts, unavailable
from mpi4py import MPI
from small_job import BOX, BOXSIZE, NMESH, RADII, contents, save_survey, save_tracers, wait_until

from pversus import SphericalVoids, load

RANKS = 1, 3, 2


@pytest.fixture(scope="module")
def hosts():
    with required_hosts(len(RANKS)) as made:
        yield made


def search_all(cases, folder, comm=None):
    folder.mkdir(exist_ok=True)
    for name, inputs in cases.items():
        finder = SphericalVoids(**inputs, comm=comm)
        finder.run_voidfinding(RADII)
        finder.save(folder / f"{name}.h5", membership=True)
    return MPI.Get_processor_name()


def test_the_same_bits_as_one_rank(hosts, tmp_path):
    galaxies, randoms = save_survey(tmp_path)
    box = {"data_positions": save_tracers(tmp_path / "box.npy"), "boxsize": BOXSIZE, "nmesh": NMESH}
    survey = {"data_positions": galaxies, "random_positions": randoms, "cellsize": 6, "max_radius": 34}
    survey |= {"reconstruct": "disp+rsd", "recon_args": {"f": 0.5, "bias": 2}}
    cases = {"box": box, "survey": survey}
    cases |= {f"packed {name}": inputs | {"packed": True} for name, inputs in cases.items()}

    before = hosts.sent()
    names = on_ranks(hosts.mpiexec(*RANKS), search_all, cases, tmp_path / "hosts")
    assert names == [name for name, count in zip(hosts.names, RANKS, strict=True) for _ in range(count)]
    # Each radius of the box alone sends over a tenth of its mesh from every host.
    assert all(
        now - then > len(RADII) * 0.4 * NMESH**3 for now, then in zip(hosts.sent(), before, strict=True)
    )
    search_all(cases, tmp_path / "alone", MPI.COMM_SELF)
    for name in cases:
        assert load(tmp_path / "hosts" / f"{name}.h5").settings["ranks"] == sum(RANKS)
        found = contents(tmp_path / "hosts" / f"{name}.h5")
        assert any("membership" in dataset for dataset in found)
        assert found == contents(tmp_path / "alone" / f"{name}.h5")


def test_a_disk_that_is_full_for_one_host_stops_all(hosts, tmp_path):
    """The last host reads the shared folder, but its writes go to a file system that has next to no room."""
    data, shared, tiny = save_tracers(tmp_path / "box.npy"), tmp_path / "shared", tmp_path / "tiny"
    shared.mkdir()
    tiny.mkdir()
    (shared / "voids.h5").write_bytes(b"an earlier result")
    mounts = (
        "mount -t tmpfs -o size=64k none tiny; mkdir tiny/upper tiny/work; "
        "mount -t overlay -o lowerdir=shared,upperdir=tiny/upper,workdir=tiny/work none shared"
    )
    try:
        hosts.shell("node3", f"cd {shlex.quote(str(tmp_path))}; {mounts}")
    except NoHosts as error:
        unavailable(str(error))

    arguments = "find", "--data", data, *BOX, "--membership", "-o", shared / "voids.h5", "--overwrite"
    done = cli(hosts.mpiexec(*RANKS), *arguments, cwd=tmp_path, timeout=90)
    assert done.returncode not in (0, 2, 75), done.stderr
    (message,) = (line for line in done.stderr.splitlines() if line.startswith("pversus:"))
    assert message.endswith(f"on node3 failed: No space left on device: {shared / 'voids.h5'}")
    assert "Traceback" not in done.stderr
    assert os.listdir(shared) == ["voids.h5"]
    assert (shared / "voids.h5").read_bytes() == b"an earlier result"
    for host in hosts.names:
        wait_until(
            lambda host=host: "python" not in hosts.shell(host, "cat /proc/[0-9]*/comm || true"), host, 10
        )
