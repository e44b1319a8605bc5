"""Drawn catalogues and settings, each taken to its voids and multipoles by every route.

`python tests/helpers/routes.py FIRST COUNT` tries these seeds, alone or under a launcher. A new feature
joins by adding to `draw`, or to `draw_analysis` if it is not a setting of the search.
"""

import contextlib
import io
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import formats
import h5py
import numpy as np
import surveys
from astropy.table import Table
from mpi4py import MPI

from pversus import InputError, SphericalVoids, combine, load, run_batch
from pversus.cli import main
from pversus.log import logger

WORLD = MPI.COMM_WORLD
SIDE, CELL, RADII, THRESHOLD, EDGES = 120.0, 5.0, [11.0, 14.0], -0.5, [4.0, 12.0, 20.0, 28.0]
WEDGE = surveys.Wedge(80, 170, holes=())
TABLES = "fits", "fits.gz", "csv", "hdf5", "npz", "parquet", "npy", "two files"
POLES = "monopole", "quadrupole", "hexadecapole"
SECOND_REGION = {"subsample": 0.9, "seed": 11}  # of the same catalogue
FLAGS = {"data_positions": "--data", "random_positions": "--random", "data_cols": "--columns"}


def write(stem, kind, columns):
    """The name to give for a table."""
    if kind == "two files":
        half = len(next(iter(columns.values()))) // 3
        for piece, rows in enumerate([slice(half), slice(half, None)]):
            write(f"{stem}_{piece}", "fits", {name: values[rows] for name, values in columns.items()})
        return f"{stem}_?.fits"
    path = f"{stem}.{kind}"
    if kind == "hdf5":
        formats.hdf5(path, **columns)
    elif kind == "npz":
        np.savez(path, **columns)
    elif kind == "npy":
        np.save(path, Table(columns).as_array())
    elif kind == "csv":
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")
    else:
        Table(columns).write(path)
    return path


def write_snapshot(stem, columns, rng):
    positions, velocities = (np.column_stack(list(columns.values())[at : at + 3]) for at in (0, 3))
    paths = formats.gadget(stem, np.array_split(positions, 3), box=SIDE)
    for path, rows in zip(paths, np.array_split(np.arange(len(positions)), 3), strict=True):
        with h5py.File(path, "a") as file:
            file["PartType1/Velocities"] = velocities[rows]
            file["PartType1"].update({name: values[rows] for name, values in list(columns.items())[6:]})
    return str(rng.choice([paths[1], f"{stem}.*.hdf5"]))


def draw(seed):
    """Writes a catalogue in the current folder, and returns its keywords and whether they are valid."""
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def sometimes(chance=0.35):
        return rng.random() < chance

    survey = sometimes(0.4)
    kind = one_of(*TABLES, *[] if survey else ["snapshot"] * 2)
    frame = one_of("Z", "CZ", "Cartesian") if survey else "Cartesian"
    given = {"cellsize": CELL, "packed": sometimes()} | ({} if survey else {"boxsize": SIDE})
    unit = one_of(None, "kpc/h", 0.68) if frame == "Cartesian" and kind != "snapshot" else None
    names = ["X", "Y", "Z"] if frame == "Cartesian" else ["RA", "DEC", frame]
    if frame == "Cartesian" and kind != "snapshot" and sometimes():
        given["data_cols"] = names = ["p", "q", "r"]
    speeds = one_of(["VX", "VY", "VZ"], ["a", "b", "c"]) if kind != "snapshot" else ["VX", "VY", "VZ"]

    def table(points):
        if frame != "Cartesian":
            points = surveys.to_sky(points) * [1, 1, 299792.458 if frame == "CZ" else 1]
        points = (points / {None: 1, "kpc/h": 1e-3}.get(unit, unit)).astype(one_of("f4", "f8"))
        columns = dict(zip(names + speeds, [*points.T, *rng.normal(0, 300, (3, len(points)))], strict=True))
        return columns | {name: rng.uniform(0.5, 1.5, len(points)) for name in ("W", "FKP", "MASS")}

    points = surveys.lognormal_box(200 if survey else SIDE, seed, 3e-3)
    points = WEDGE.select(surveys.placed(points, 200, WEDGE)[0], rng) if survey else points
    data = table(points)
    given["data_positions"] = (
        write_snapshot("data", data, rng) if kind == "snapshot" else write("data", kind, data)
    )
    given["length_unit"] = unit
    if survey:
        given["random_positions"] = write("randoms", one_of(*TABLES), table(WEDGE.unclustered(0.03, seed)))
        given["random_weights"] = one_of(None, "FKP")
        given["random_select"] = one_of(None, None, "MASS > 0.6")
        given["omega_m"] = one_of(None, 0.28) if frame != "Cartesian" else None

    weights = one_of(None, "W", "W*FKP", "file", "two files", "fourth")
    if weights == "file":
        given["data_weights"] = write("weights", "npy", {"weight": data["W"]})
    elif weights == "two files":
        given["data_weights"] = write("weights", "two files", {"WEIGHT": data["W"]})
    elif weights == "fourth" and kind != "snapshot":
        given["data_cols"] = [*names, "W"]
    elif weights != "fourth":
        given["data_weights"] = weights

    # Each of these is now and then drawn where it cannot apply, which every route must refuse.
    if sometimes():
        given["select"] = "MASS > 0.7"
    if sometimes(0.02 if frame == "Cartesian" else 0.4):
        given["redshift_range"] = (0.03, 0.055)
    if sometimes(0.02 if survey else 0.3):
        given.update(number_density=1.5e-3, rank_by=one_of(None, "MASS"))
    if sometimes(0.25):
        given.update(subsample=0.8, seed=int(rng.integers(9)))
    if sometimes(0.02 if survey else 0.5):
        given.update(rsd=True, redshift=0.5, los=one_of(*"xyz"))
        if sometimes():
            np.save("velocities.npy", np.column_stack([data[name] for name in speeds]))
            given["data_velocities"] = "velocities.npy"
        elif speeds[0] == "a":
            given["data_velocities"] = speeds
    if sometimes(0.02 if survey else 0.35):
        given.update(q_par=1.05, q_perp=one_of(1.0, 0.97))
    if sometimes(0.45):
        sight = {} if survey or given.get("rsd") else {"los": one_of(*"xyz")}
        given["reconstruct"] = one_of("rsd", "disp", "disp+rsd")
        given["recon_args"] = {"f": 0.7, "bias": 2.0, **sight}
    if seed % 3 == 2:  # not drawn, so that the other seeds keep their catalogues
        given.update(method="direct", cellsize=CELL / 2, mesh_cellsize=3.6 if survey else None)
    if seed % 4 == 1 and (given.get("rsd") or frame != "Cartesian"):
        given.update(w0=-0.8, wa=0.2)
    if seed % 4 > 0 and "reconstruct" in given:
        given["recon_args"] |= {"weights": "W*FKP", **({"random_weights": "FKP"} if survey else {})}
    misfits = ["number_density", "rsd", "q_par"] if survey else []
    misfits += ["redshift_range"] if frame == "Cartesian" else []
    given = {name: value for name, value in given.items() if value is not None and value is not False}
    return given, draw_analysis(seed, given, speeds), not given.keys() & set(misfits)


class Analysis(NamedTuple):
    pair_with: str
    pairs: dict  # further arguments of `correlation`
    velocities: dict | None  # those of `velocity_profiles`, where the voids are in real space
    has_regions: bool


def draw_analysis(seed, given, speeds):
    weighed, at_median, shifted, has_regions = np.random.default_rng([seed, 1]).random(4) < [
        0.4,
        0.3,
        0.7,
        0.25,
    ]
    pair_with = "reconstructed" if "reconstruct" in given and seed % 2 else "observed"
    survey, pairs, velocities = "random_positions" in given, {}, None
    if weighed:
        pairs |= {"pair_weights": "W*FKP", **({"random_pair_weights": "FKP"} if survey else {})}
    if at_median:
        pairs["radius_range"] = "median", np.inf
    if not survey and given.get("reconstruct") == ("rsd" if "rsd" in given else None):
        velocities = {"data_velocities": speeds} if speeds[0] == "a" and "rsd" not in given else {}
        if shifted and "rsd" not in given:
            pairs |= {"rsd": True, "redshift": 0.5, **velocities}
    return Analysis(pair_with, pairs, velocities, has_regions)


def as_flags(keywords):
    flags = []
    for name, value in keywords.items():
        words = [] if value is True else value if isinstance(value, list | tuple) else [value]
        flags += [FLAGS.get(name, "--" + name.replace("_", "-")), *map(str, words)]
    return flags


def command(*arguments):
    """A refusal is raised, as in Python."""
    with contextlib.redirect_stderr(said := io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
        status = main(list(map(str, arguments)))
    assert status in (0, 2), said.getvalue()
    if status:
        raise InputError(said.getvalue())
    return said.getvalue()


def on_root(work):
    done = work() if WORLD.rank == 0 else None
    return WORLD.bcast(done)


def voids_of(found):
    return WORLD.bcast({name: getattr(found, name) for name in ("id", "position", "radius", "counts")})


def measured(found, analysis):
    """By a finder or a loaded result."""
    numbers, pair_with = voids_of(found), analysis.pair_with
    numbers["multipoles"] = multipoles_of(found, analysis)
    numbers["profiles"] = found.profiles(tracers=None, r_max=1.5, nbins=3, pair_with=pair_with).delta
    if analysis.velocities is not None:
        profiles = found.velocity_profiles(EDGES, **analysis.velocities)
        numbers["velocities"] = [profiles.radial, profiles.dispersion]
    if not found.settings["box_like"]:
        numbers["shell_counts"] = found.survey_size_function().counts
    columns = found.properties(pair_with=pair_with)
    numbers |= WORLD.bcast(columns and columns.columns)
    return WORLD.bcast(found.columns) | numbers


def multipoles_of(found, analysis):
    options = {"nmu": 6, "jackknife": 0, "pair_with": analysis.pair_with, **analysis.pairs}
    return found.correlation(EDGES, **options).multipoles


def by_command(analysis, *results_and_flags):
    """The datasets of `correlate`."""
    pairs = as_flags({"s_edges": EDGES, "nmu": 6, "pair_with": analysis.pair_with, **analysis.pairs})
    command("correlate", *results_and_flags, *pairs, "--jackknife", 0, "-o", "xi.h5", "--overwrite")
    with h5py.File("xi.h5") as file:
        assert file.attrs["pair_with"] == analysis.pair_with
        found = {"multipoles": [file[name][:] for name in POLES], "counts": file["counts"][:]}
    WORLD.barrier()
    return found


def by_batch(given, analysis, **mocks):
    """The first mock's row. A reconstruction of `rsd` is the second value of a grid of β."""
    options = {name: value for name, value in given.items() if name != "data_positions"}
    options |= {"pair_rsd" if name == "rsd" else name: value for name, value in analysis.pairs.items()}
    options.update(radii=RADII, void_delta=THRESHOLD, s_edges=EDGES, nmu=6, ranks_per_mock=WORLD.size)
    row, prefix = 0, ""
    if given.get("reconstruct") == "rsd":
        recon = options["recon_args"] = dict(given["recon_args"])
        options["beta"] = [0.1, recon.pop("f") / recon["bias"]]
        row, prefix = (0, 1), "real_" * (analysis.pair_with == "reconstructed")
    else:
        options["pair_with"] = analysis.pair_with
    found = run_batch(**mocks, **options)
    numbers = {name: found[name][row] for name in ("counts", "shell_counts") if name in found}
    return numbers | {"multipoles": [found[prefix + name][row] for name in POLES]}


def routes(given, analysis):
    """Each route's name, and a function for its numbers. They start in the folder `run`."""
    finder_options = {**given, "max_radius": max(RADII)}  # as the commands pad a survey's mesh
    search = as_flags({"radii": RADII, "void_delta": THRESHOLD})

    def finder():
        found = SphericalVoids(**finder_options, save_mesh="mesh.h5")
        os.chdir("../elsewhere")
        found.run_voidfinding(RADII, THRESHOLD)
        found.save("../run/voids.h5")
        return measured(found, analysis)

    def correlated(result, *flags):
        numbers = voids_of(load(result)) | by_command(analysis, result, *flags)
        if analysis.velocities is not None:
            shells = as_flags({"r_edges": EDGES, **analysis.velocities})
            command("velocities", result, *shells, "-o", "v.h5", "--overwrite", *flags)
            with h5py.File("v.h5") as file:
                numbers["velocities"] = [file["radial"][:], file["dispersion"][:]]
            WORLD.barrier()
        return numbers

    def commands():
        command("find", *as_flags(given), *search, "-o", "found.h5")
        os.chdir("../elsewhere")
        return correlated("../run/found.h5")

    def batch():
        on_root(lambda: Path("table.txt").write_text(f"file\n{given['data_positions']}\n"))
        mocks = (
            {"data": given["data_positions"]}
            if "?" not in given["data_positions"]
            else {"data": None, "table": "table.txt"}
        )
        found = by_batch(given, analysis, output="batch.h5", catalogues="kept", **mocks)
        return voids_of(load(f"kept/{max(os.listdir('kept'))}")) | found

    def copy_named():
        on_root(lambda: shutil.copytree(".", "../copy"))
        return correlated("voids.h5", "--data", f"../copy/{given['data_positions']}")

    def loaded_after_a_move():
        os.chdir("../elsewhere")
        WORLD.barrier()
        on_root(lambda: os.rename("../run", "../moved") or os.mkdir("../run"))
        return measured(load("../moved/voids.h5"), analysis)

    def saved_mesh():
        found = SphericalVoids(delta_mesh="../moved/mesh.h5", packed=given.get("packed", False))
        found.run_voidfinding(RADII, THRESHOLD)
        found.save("of_mesh.h5")
        return measured(found, analysis)

    def result_of_the_mesh():
        return correlated("of_mesh.h5")

    of_tracers = [finder, commands, batch, copy_named, loaded_after_a_move]
    return of_tracers if "method" in given else [*of_tracers, saved_mesh, result_of_the_mesh]


def region_routes(given, analysis):
    """The same for two regions as one sample. They start in the folder of the inputs."""

    def of_python(regions):
        both = combine(regions)
        shells = {"shell_counts": both.survey_size_function().counts} if "random_positions" in given else {}
        return {"multipoles": multipoles_of(both, analysis), "counts": both.counts, **shells}

    def finders():
        found = [SphericalVoids(**given | own, max_radius=max(RADII)) for own in ({}, SECOND_REGION)]
        for name, one in zip("AB", found, strict=True):
            one.run_voidfinding(RADII, THRESHOLD)
            one.save(f"{name}.h5")
        return of_python(found)

    def loaded():
        return of_python(["A.h5", "B.h5"])

    def commands():
        return by_command(analysis, "A.h5", "B.h5")

    def batch():
        file = given["data_positions"]
        rows = [f"name region file {' '.join(SECOND_REGION)}", f"m A {file} - -"]
        rows.insert(1, f"m B {file} {' '.join(map(str, SECOND_REGION.values()))}")
        on_root(lambda: Path("regions.txt").write_text("\n".join(rows)))
        return by_batch(given, analysis, data=None, table="regions.txt", output="regions.h5")

    return [finders, loaded, commands, batch]


def try_seed(seed, top):
    """The draw, and the numbers that all routes give; None if all refuse it. Collective."""
    folder = Path(top, str(seed))
    on_root(lambda: [(folder / name).mkdir(parents=True) for name in ("run", "elsewhere")])
    os.chdir(folder / "run")
    given, analysis, is_valid = on_root(lambda: draw(seed))
    draws = f"seed {seed}, {analysis}: {given}"
    if is_valid and analysis.has_regions:
        both = agreed_numbers(region_routes(given, analysis), folder, is_valid, f"two regions of {draws}")
        assert np.isfinite(both["multipoles"]).any(), draws
    expected = agreed_numbers(routes(given, analysis), folder, is_valid, draws)
    os.chdir(top)
    WORLD.barrier()
    on_root(lambda: shutil.rmtree(folder))
    features = {"pair_rsd" if name == "rsd" else name: value for name, value in analysis.pairs.items()}
    features |= {"regions": 2} if analysis.has_regions else {}
    return given | features, expected


def agreed_numbers(routes, folder, is_valid, draws):
    expected = None
    for route in routes:
        os.chdir(folder / "run")
        where = f"{route.__name__} of {draws}"
        try:
            found = route()
        except InputError as error:
            assert not is_valid, f"{where} refused: {error}"
            if route.__name__ == "batch":  # the rest start from what these three write
                break
            continue
        assert is_valid, f"{where} was not refused"
        expected = expected or found
        assert "profiles" not in found or found.keys() == expected.keys(), where
        for name, values in found.items():
            np.testing.assert_array_equal(values, expected[name], f"{name} of {where}")
    return expected


if __name__ == "__main__":
    first, count, seen = int(sys.argv[1]), int(sys.argv[2]), Counter()
    logger.disabled = True
    with tempfile.TemporaryDirectory() as own:
        top = WORLD.bcast(own)
        for seed in range(first, first + count):
            try:
                given, numbers = try_seed(seed, top)
            except AssertionError as error:
                seen["DISAGREE"] += 1
                print(str(error)[:900], flush=True)
                continue
            seen.update([*given, "refused" if numbers is None else "agree"])
            seen["voids"] += len(numbers["id"]) if numbers else 0
        os.chdir("/")
    if WORLD.rank == 0:
        print(dict(seen))
    sys.exit(bool(seen["DISAGREE"]))
