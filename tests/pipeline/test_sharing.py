"""Finders that share their work on the randoms, against finders that do it all themselves."""

import gc
import logging
import os
import weakref
from collections import Counter

import numpy as np
import pytest
import surveys
from launch import on_ranks
from mpi4py import MPI

from pversus import InputError, SphericalVoids
from pversus.inputs.catalogues.stream import Stream
from pversus.measure import centre_pairs, depths, sorted_randoms
from pversus.measure.pairs import PairCounter
from pversus.parallel import kept, memory
from pversus.pipeline.sharing import SharedWork
from pversus.survey import mask, mean_density, reconstruction

CAPS = {"north": surveys.Wedge(150, 260, holes=((0, 0, 6),)), "south": surveys.Wedge(150, 230, holes=())}
NAMES = "RA", "DEC", "Z", "W", "FKP"
PAIR_WEIGHTS = {"pair_weights": "W*FKP", "random_pair_weights": "FKP"}


def write(path, points, seed):
    rng, table = np.random.default_rng(seed), np.zeros(len(points), [(n, "f8") for n in NAMES])
    columns = *surveys.to_sky(points).T, *rng.uniform(0.5, 1.5, (2, len(points)))
    for name, column in zip(NAMES, columns, strict=True):
        table[name] = column
    np.save(path, table)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sharing")
    for cap, wedge in CAPS.items():
        write(folder / f"{cap}.npy", wedge.unclustered(3e-3, 9), 9)
        for mock in range(2):
            write(folder / f"{cap}{mock}.npy", wedge.unclustered(3e-4, mock), mock)
    write(folder / "elsewhere0.npy", -CAPS["north"].unclustered(3e-4, 0), 0)
    return folder


def economise(patch):
    """A rougher mask and fewer points in it, which are most of a small survey's time."""
    patch.setattr(mask, "_RUNGS", 2)
    patch.setattr(mask, "_ITERATIONS", 1)
    patch.setattr(depths, "_FEWEST_SAMPLES", 2**15)


@pytest.fixture(autouse=True)
def economy(monkeypatch):
    economise(monkeypatch)


def moved(field="rsd", **changes):
    return {"reconstruct": field, "recon_args": {"f": 0.8, "bias": 2} | changes}


def measured(shared, folder, cap="north", mock=0, pairs=None, **changes):
    """All that a batch takes from a finder, or its error."""
    files = {"data_positions": folder / f"{cap}{mock}.npy", "random_positions": folder / f"{cap}.npy"}
    arguments = files | {"data_weights": "W", "cellsize": 10, "max_radius": 24, "threads": 1} | changes
    try:
        finder = SphericalVoids._sharing(shared, **arguments) if shared else SphericalVoids(**arguments)
    except InputError as error:
        return str(error)
    finder.run_voidfinding([20, 24], void_delta=-0.6)
    assert finder.counts.sum() > 3
    sizes, result = finder.survey_size_function(), finder._findings
    found = {
        "voids": (finder.position, finder.radius, finder.columns),
        "delta": finder.delta.tobytes(),
        "settings": {name: value for name, value in finder.settings.items() if name != "timings"},
        "record": (result._record.contents, finder._field.origin),
        "sizes": (sizes.counts, sizes.volume),
    }
    for pair_with in ["observed"] + ["reconstructed"] * ("reconstruct" in changes):
        options = {"nmu": 4, "ells": (0, 2), "jackknife": 0, "void_randoms": 40, "pair_with": pair_with} | (
            pairs or {}
        )
        xi = finder.correlation(**{"s_edges": [8, 20, 41]} | options)
        found[pair_with] = xi.pair_counts, xi.normalisations, xi.multipoles, xi._records
    return found


# Each differs from the one before in one thing that kept work depends on, or else reuses that work.
SEQUENCES = {
    "mocks": [
        {},
        {"cap": "south"},
        {"cap": "elsewhere", "random_positions": "north.npy"},
        {"mock": 1, "threads": 2},
        {"mock": 1, "cap": "south", "pairs": PAIR_WEIGHTS},
        {"cap": "south", "pairs": PAIR_WEIGHTS},
        {"cap": "south", "pairs": PAIR_WEIGHTS | {"nmu": 3}},
        {"cap": "south", "pairs": PAIR_WEIGHTS | {"nmu": 3, "random_pair_weights": "W"}},
        {"pairs": {"jackknife": 5}},
        {"pairs": {"scaled": True, "s_edges": [0.5, 1, 1.5]}},
        {"pairs": {"s_edges": [8, 21, 41]}},
    ],
    "settings": [
        {},
        {"omega_m": 0.3},
        {"random_select": "W > 0.6"},
        {"redshift_range": (0.055, 0.085)},
        {"max_radius": 45},
        {"threshold_randoms": 2.5},
        {"dtype": "f8"},
        *({"rand_sm_frac": 1.5, "mock": mock} for mock in range(2)),
        *({"packed": True, "random_weights": "FKP", "mock": mock} for mock in range(2)),
        *({"method": "direct", "cellsize": 5, "mesh_cellsize": 5, "mock": mock} for mock in range(2)),
    ],
    "betas": [
        moved(),
        moved(f=0.4),
        moved(f=0),
        moved(bias=1.5),
        moved(smoothing_radius=15),
        moved() | {"mock": 1},
        *(moved(f=f, weights="W*FKP", random_weights="FKP") | {"pairs": PAIR_WEIGHTS} for f in (0.4, 0.8)),
        *(moved("disp+rsd", f=f, smoothing_radius=20) for f in (0.4, 0.8)),
    ],
}


def compare(folder, cases, surveys=2):
    shared, results = SharedWork(surveys), []
    for case in cases:
        if "random_positions" in case:
            case = case | {"random_positions": folder / case["random_positions"]}
        results.append(measured(shared, folder, **case))
        np.testing.assert_equal(results[-1], measured(None, folder, **case), err_msg=str(case))
    return results


def test_mocks_have_the_bits_of_separate_runs(folder):
    errors = [result for result in compare(folder, SEQUENCES["mocks"]) if isinstance(result, str)]
    assert len(errors) == 1 and "outside the randoms" in errors[0]


@pytest.mark.parametrize("name", ["settings", "betas"])
def test_other_settings_have_the_bits_of_separate_runs(folder, name):
    results = compare(folder, SEQUENCES[name], surveys=20)  # so that a wrong key would find something
    assert not [result for result in results if isinstance(result, str)]
    if name == "settings":
        assert "is noisy there" in "".join(results[8]["settings"]["warnings"])


def share_on_ranks(folder, cases):
    economise(pytest.MonkeyPatch())
    sorted_randoms.CHUNK_ROWS, centre_pairs._BATCH_BYTES = 500, 20_000
    shared, rank = SharedWork(2), MPI.COMM_WORLD.rank
    results = [measured(shared, folder, **case, threads=1 + rank % 2) for case in cases[:-1]]
    if rank == 1:  # the others have room, but must not reuse what this one lacks
        kept._free_bytes = lambda: 0
    return [*results, measured(shared, folder, **cases[-1])]


def test_ranks_have_the_bits_of_separate_runs(folder):
    packed = {"packed": True, "random_weights": "FKP"}
    failing = {"cap": "elsewhere", "random_positions": folder / "north.npy"}
    cases = [packed, failing, *(moved(f=f) | packed | {"mock": 1} for f in (0.4, 0.8)), {}]
    for case, (found, *others) in zip(cases, zip(*on_ranks(3, share_on_ranks, folder, cases))):  # noqa: B905
        expected = measured(None, folder, **case)
        if case is not failing:
            found["delta"] += b"".join(other["delta"] for other in others)
            for result in found, expected:
                del result["settings"]["ranks"], result["settings"]["threads"]
        np.testing.assert_equal(found, expected, err_msg=str(case))


@pytest.fixture
def calls(monkeypatch):
    """Counts the steps that sharing spares."""
    counts = Counter()

    def spy(owner, name, label):
        original = getattr(owner, name)

        def counted(*arguments, **keywords):
            counts[label(*arguments) if callable(label) else label] += 1
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, counted)

    spy(Stream, "chunks", lambda stream, *_: os.path.basename(stream.name))
    spy(mean_density, "find_mask", "mask")
    spy(depths, "_spread", "points")
    spy(PairCounter, "count_own", "pairs")
    spy(reconstruction, "assign_clouds", "clouds")
    spy(reconstruction, "combinations_with_replacement", "steps")
    return counts


def test_work_is_done_once(folder, calls):
    shared, options = SharedWork(2), {"pairs": PAIR_WEIGHTS}
    for cap in CAPS:
        measured(shared, folder, cap, **moved(), **options)
    assert calls["north.npy"] and calls["mask"] == calls["points"] == 2
    for f, expected in (0.8, {"clouds": 1, "steps": 3}), (0.4, {"steps": 2}):
        calls.clear()
        measured(shared, folder, mock=1, **moved(f=f), **options)
        del calls["north1.npy"]
        assert calls == {"pairs": 3, **expected}


@pytest.mark.parametrize("most_bytes", [2**31, 1])
def test_points_in_the_mask_are_counted_once_while_there_is_room(folder, monkeypatch, most_bytes):
    centres = []

    def counter(team, grid, spheres, *others):
        centres[-1] += len(spheres)
        return PairCounter(team, grid, spheres, *others)

    monkeypatch.setattr(centre_pairs, "PairCounter", counter)
    monkeypatch.setattr(centre_pairs, "_BATCH_BYTES", 300 * 64)  # of 300 centres
    monkeypatch.setattr(centre_pairs, "_MOST_BYTES", most_bytes)
    shared, results = SharedWork(1), []
    for mock in 0, 1, 0:
        centres.append(0)
        results.append(measured(shared, folder, mock=mock, pairs=PAIR_WEIGHTS))
    np.testing.assert_equal(results[2], results[0])
    if most_bytes == 1:
        assert 100 < centres[0] - 300 <= centres[2] < centres[0]
    else:
        assert centres[2] == len(results[0]["voids"][1]) < centres[0] / 10


def test_only_the_last_surveys_are_kept_and_no_finder(folder, calls):
    shared = SharedWork(1)
    for cap in "north", "south", "north":
        measured(shared, folder, cap)
    assert calls["mask"] == 3
    files = folder / "north0.npy", folder / "north.npy"
    finder = SphericalVoids._sharing(shared, data_positions=files[0], random_positions=files[1], cellsize=10)
    team, field = weakref.ref(finder._team), weakref.ref(finder._field)
    gc.disable()
    try:
        del finder
        assert field() is None
    finally:
        gc.enable()
    gc.collect()
    assert team() is None


def test_changed_randoms_are_refused_but_rewritten_ones_are_not(folder, tmp_path):
    path, table, shared = tmp_path / "randoms.npy", np.load(folder / "north.npy"), SharedWork(1)
    np.save(path, table)
    first, times = measured(shared, folder, random_positions=path), path.stat()
    changed = table.copy()
    changed["RA"][7] += 0.01
    for other in changed, table[1:]:
        np.save(path, other)
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
        assert "has changed since it was first read" in measured(shared, folder, random_positions=path)
    np.save(path, table)
    np.testing.assert_equal(measured(shared, folder, random_positions=path), first)


@pytest.mark.parametrize("fault", ["full", "absent"])
def test_without_room_the_work_is_repeated(folder, monkeypatch, caplog, fault):
    if fault == "full":
        monkeypatch.setattr(kept, "_free_bytes", lambda: 100)
    else:
        monkeypatch.setattr(kept.tempfile, "tempdir", str(folder / "absent"))
    with caplog.at_level(logging.WARNING, "pversus.batch"):
        compare(folder, [moved(), moved(f=0.4)] if fault == "full" else [moved()])
    said = [message for message in caplog.messages if "TMPDIR" in message]
    assert len(said) == len(set(said)) == 5


@pytest.mark.parametrize(("in_memory", "most"), [(False, 50_000), (True, 20_000)])
def test_many_groups_together_leave_room_in_tmpdir(monkeypatch, in_memory, most):
    files = []
    monkeypatch.setattr(kept, "_free_bytes", lambda: 100_000 - sum(file.size for file in files))
    monkeypatch.setattr(memory, "is_in_memory", lambda _: in_memory)
    monkeypatch.setattr(memory, "room", lambda: {"the node": 900_000, "cgroup job": 200_000})
    files += [SharedWork(1).new_file() for _ in range(20)]
    for name in range(5):
        for file in files:
            file[name] = np.zeros(1000, np.uint8)
    assert sum(file.size for file in files) == most


@pytest.mark.skipif(not os.path.ismount("/dev/shm"), reason="there is no tmpfs at /dev/shm")
def test_a_folder_in_memory_is_known():
    assert memory.is_in_memory("/dev/shm") and not memory.is_in_memory("/proc")
