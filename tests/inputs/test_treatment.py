"""Cuts and distortions give the rows that numpy gives, on any ranks and threads."""

import re

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from astropy.table import Table
from launch import on_ranks
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from pversus import InputError, SphericalVoids, load
from pversus.cli import main
from pversus.inputs import source
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.treatment import ranking
from pversus.inputs.treatment.cuts import Cuts
from pversus.inputs.treatment.distortions import Distortions
from pversus.inputs.treatment.steps import Treatment
from pversus.parallel.team import Team

ROWS, SIDE = 3000, 100.0
_rng = np.random.default_rng(14)
P, V, W = _rng.uniform(0, SIDE, (ROWS, 3)), _rng.normal(0, 600, (ROWS, 3)), _rng.uniform(1, 2, ROWS)
HALOES = {
    **dict(zip(["x", "y", "z", "vx", "vy", "vz"], [*P.T, *V.T], strict=True)),
    "Mvir": 10 ** _rng.uniform(11, 13, ROWS),
    "N": _rng.integers(-3, 4, ROWS),  # nearly all are ties
    "PID": _rng.choice([-1, 7], ROWS),
    "ID": 2**62 + np.arange(ROWS),
}
SKY = {"RA": P[:, 0], "DEC": P[:, 1] - 50, "Z": P[:, 2] / 100 - 0.1}  # some redshifts are not allowed
FACTOR = 1.5 / (100 * np.sqrt(0.3 * 1.5**3 + 0.7))
RSD = {"rsd": True, "redshift": 0.5, "omega_m": 0.3}
HOSTS = (HALOES["Mvir"] > 1e12) & (HALOES["PID"] == -1)


def top(values, count, among=None):
    rows = np.arange(ROWS) if among is None else np.flatnonzero(among)
    return np.sort(rows[np.argsort(-values[rows], kind="stable")[:count]])


def in_redshift_space(positions, axis=2, low=0.0):
    moved = positions.copy()
    moved[:, axis] = (moved[:, axis] + V[:, axis] * FACTOR - low) % SIDE + low
    return moved


def treatment(**given):
    cuts = Cuts(**{name: given.pop(name) for name in list(given) if name in vars(Cuts())})
    return Treatment(cuts, Distortions(**given), np.full(3, SIDE))


def cases(folder, mine):
    """The arguments of `open_catalogue`, and the positions and weights that it must give."""
    table = {name: values[mine] for name, values in HALOES.items()}
    files, hosts = f"{folder}/haloes_*.fits", "Mvir > 1e12 and PID == -1"
    for kind, haloes in (("files", files), ("arrays", table)):
        for label, rows, cuts in (
            ("hosts", HOSTS, {"select": hosts}),
            ("one id", [5], {"select": f"ID == {2**62 + 5}"}),
            ("heaviest", top(HALOES["Mvir"], 700), {"number_density": 7e-4, "rank_by": "Mvir"}),
            (
                "ties",
                top(-HALOES["N"], 500, HOSTS),
                {"select": hosts, "number_density": 5e-4, "rank_by": "-N"},
            ),
            ("all", slice(None), {"number_density": 3e-3, "rank_by": "N"}),
        ):
            arguments = {"positions": haloes, "weights": W[mine], "treatment": treatment(**cuts)}
            yield f"{label} of {kind}", arguments, P[rows], W[rows]
        everything = treatment(select=hosts, **RSD, los="y", q_par=1.1, q_perp=0.9)
        moved = in_redshift_space(P, 1)[HOSTS] / [0.9, 1.1, 0.9]
        yield f"moved {kind}", {"positions": haloes, "treatment": everything}, moved, None
        beside = {"velocities": V[mine], "weights": f"{folder}/w.npy", "treatment": everything}
        yield f"moved {kind}, beside", {"positions": haloes, **beside}, moved, W[HOSTS]
        for label, cuts in (("subsample", {"subsample": 0.3}), ("random", {"number_density": 1e-3})):
            for seed in (0, 1):
                arguments = {"positions": haloes, "treatment": treatment(**cuts, seed=seed)}
                yield f"{label} {seed} of {kind}", arguments, None, None
    plain = {"treatment": treatment(**RSD)}
    centred = {"positions": P[mine] - 50, "velocities": f"{folder}/v.npy"}
    yield "centred", centred | plain, in_redshift_space(P - 50, low=-50), None
    wide = {"positions": np.c_[P, V][mine], "velocities": "col4 col5 col6"}
    yield "numbered", wide | plain, in_redshift_space(P), None
    metres = Table({"pos": P[mine], "vel": V[mine] * 1000}, units={"vel": "m/s"})
    yield "metres", {"positions": metres} | plain, in_redshift_space(P), None
    shell = (SKY["Z"] >= 0.2) & (SKY["Z"] < 0.6)
    for name, scale in (("Z", 1), ("CZ", 299792.458)):
        sky = {"RA": SKY["RA"][mine], "DEC": SKY["DEC"][mine], name: SKY["Z"][mine] * scale}
        expected = np.c_[SKY["RA"], SKY["DEC"], SKY["Z"] * scale][shell]
        cut = treatment(redshift_range=(0.2, 0.6), select="RA < 0")
        yield name, {"positions": sky, "survey": True, "role": "randoms", "treatment": cut}, expected, None


def read_all(folder, threads):
    source.CHUNK_ROWS, ranking.MOST_GATHERED = 170, 20
    team = Team()
    team.use_threads(threads)
    edges = [0, ROWS] if team.size == 1 else [0, 700, 700, ROWS]
    found = {}
    for label, arguments, _, _ in cases(folder, slice(*edges[team.rank : team.rank + 2])):
        chunks = open_catalogue(team, **arguments).tracers.each(lambda _, chunk: chunk)
        found[label] = [chunk.positions for chunk in chunks], [chunk.weights for chunk in chunks]
    with pytest.raises(InputError, match="row 2290 .*the velocity in col3 is nan"):
        velocities = np.where(np.arange(ROWS)[:, None] == 2290, np.nan, V)
        bad = treatment(select="x > -1", **RSD)
        open_catalogue(team, HALOES, velocities=velocities, treatment=bad).tracers.each(lambda *_: None)
    return found


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("haloes")
    for piece, rows in enumerate((slice(0, 1100), slice(1100, None))):
        Table(HALOES)[rows].write(folder / f"haloes_{piece}.fits")
    np.save(folder / "w.npy", W)
    np.save(folder / "v.npy", V)
    return folder


def test_the_same_rows_as_numpy_on_any_ranks(folder):
    alone, spread = (on_ranks(ranks, read_all, folder, threads) for ranks, threads in ((1, 1), (3, 2)))
    read = {}
    for label, _, positions, weights in cases(folder, slice(None)):
        read[label] = np.concatenate(alone[0][label][0])
        assert_array_equal(np.concatenate([p for rank in spread for p in rank[label][0]]), read[label], label)
        if positions is not None:
            assert_allclose(read[label], positions, rtol=0, atol=1e-12, err_msg=label)
        if weights is not None:
            assert_array_equal(np.concatenate([w for rank in spread for w in rank[label][1]]), weights, label)
    for kind, least, most in (("subsample", 800, 1000), ("random", 1000, 1000)):
        first, second = (read[f"{kind} {seed} of files"] for seed in (0, 1))
        assert_array_equal(first, read[f"{kind} 0 of arrays"])
        assert least <= len(first) <= most
        assert np.isin(first[:, 0], second[:, 0]).mean() == pytest.approx(len(second) / ROWS, abs=0.06)
        assert np.isin(P[: ROWS // 2, 0], first[:, 0]).sum() == pytest.approx(len(first) / 2, rel=0.1)


def test_the_expansion_rate_of_any_cosmology():
    cosmology = FlatLambdaCDM(70, 0.3)
    for given in (cosmology, lambda z: cosmology.comoving_distance(z).value * 0.7):
        catalogue = open_catalogue(
            Team(), HALOES, treatment=treatment(rsd=True, redshift=0.5, cosmology=given)
        )
        assert catalogue.treatment.distortions.rsd_factor == pytest.approx(FACTOR, rel=1e-7)


def test_a_search_moves_records_and_reads_again(folder, tmp_path, capsys):
    flags = (
        "--boxsize 100 --nmesh 24 --radii 12 10 --void-delta -0.6 --rsd --los x --redshift 0.5 --omega-m 0.3"
    )
    flags += " --q-par 1.1 --q-perp 0.9 --number-density 5e-4 --rank-by Mvir --cs-resizing"
    output = tmp_path / "voids.h5"
    files = ["--data", f"{folder}/haloes_*.fits", "-o", str(output)]
    assert main(["find", *files, *flags.split(), "--select", "PID == -1"]) == 0
    result, q = load(output), np.array([1.1, 0.9, 0.9])
    moved = in_redshift_space(P, 0)[top(HALOES["Mvir"], 500, HALOES["PID"] == -1)] / q
    expected = SphericalVoids(moved, boxsize=SIDE / q, nmesh=24, comm=MPI.COMM_SELF)
    expected.run_voidfinding([12, 10], -0.6, config_space_resizing=True)
    assert len(result.id) > 3
    assert_array_equal(result.position, expected.position)
    assert_allclose(result.radius, expected.radius, rtol=1e-12)
    assert result.settings["los"] == "x" and not any("cosmology" in text for text in result.warnings)

    def counted(tracers):
        with result._sample({"tracers": tracers}) as sample:
            return np.concatenate([chunk.positions for chunk in sample.tracers[0].read()])

    assert_allclose(counted(None), moved, atol=1e-12)
    others = {name: values[1:] for name, values in HALOES.items()}
    assert_allclose(counted(others), in_redshift_space(P, 0)[1:] / q, atol=1e-12)
    with pytest.raises(InputError, match="no velocities"):
        counted(P[1:])

    assert main(["info", str(output)]) == 0
    printed = capsys.readouterr()
    assert "500 of 3,000 rows pass the cuts" in printed.out
    assert "not the search's catalogue" in printed.err
    assert "select = 'PID == -1', number_density = 0.0005, rank_by = 'Mvir'" in printed.out
    assert re.search(r"redshift space at z = 0.5 .* q_par = 1.1, q_perp = 0.9, line of sight x", printed.out)


def test_velocities_in_other_units_or_unused_are_warned_of():
    def warnings(**arguments):
        return " ".join(SphericalVoids(P, boxsize=SIDE, nmesh=8, **arguments).warnings)

    assert "velocities are about 6.1e+05 km/s" in warnings(**RSD, data_velocities=V * 1000)
    assert "velocities are about 6.1 km/s" in warnings(**RSD, data_velocities=V / 100)
    assert "not used without rsd" in warnings(data_velocities=V)


def test_reconstruction_and_distortions_share_a_line_of_sight():
    box = {"boxsize": SIDE, "nmesh": 12, "reconstruct": "rsd"}
    recon = {"f": 0.5, "bias": 2}
    moving = SphericalVoids(np.c_[P, V], **box, recon_args=recon, **RSD, los="x", data_velocities="4 5 6")
    moved = SphericalVoids(in_redshift_space(P, 0), **box, recon_args={**recon, "los": "x"})
    assert_array_equal(moving.delta, moved.delta)
    moved.run_voidfinding([20])
    assert moved.settings["los"] == "x" and moving.warnings == moved.warnings == []


@pytest.mark.parametrize(
    ("message", "arguments"),
    [
        ("must be a condition", {"select": "Mvir > 1e12 & PID == -1"}),
        ("no numeric column 'mass'", {"select": "mass > 1"}),
        ("names no column", {"select": "1 > 0"}),
        ("after the cuts: the catalogue is empty", {"select": "Mvir < 0"}),
        ("only 0 and 1", {"select": "Mvir"}),
        ("holds no redshifts", {"redshift_range": (0.1, 0.2)}),
        ("increasing order", {"redshift_range": (0.2, 0.1)}),
        ("needs 4,000 rows, but only 3,000", {"number_density": 4e-3}),
        ("leaves no tracer", {"number_density": 1e-9}),
        ("give boxsize", {"number_density": 1e-3, "boxsize": None}),
        ("is not a number in row", {"number_density": 1e-3, "rank_by": "sqrt(N)"}),
        ("needs the number_density", {"rank_by": "Mvir"}),
        ("at most 1", {"subsample": 30}),
        ("without random_positions", {"random_select": "x > 0"}),
        ("does not give its redshift", {"rsd": True}),
        ("give boxsize", {**RSD, "boxsize": None}),
        ("no velocities a b c", {**RSD, "data_velocities": ["a", "b", "c"]}),
        ("2,999 velocities", {**RSD, "data_velocities": V[1:]}),
        ("los must be", {"los": [0, 1, 1]}),
        ("q_par must be", {"q_par": 0}),
        ("not a survey", {"q_par": 1.1, "random_positions": P}),
        ("not to a ready", {"q_par": 1.1, "data_positions": None, "delta_mesh": np.zeros((4, 4, 4))}),
        ("along z", {**RSD, "reconstruct": "rsd", "recon_args": {"f": 1, "bias": 1, "los": "x"}}),
        ("16 bits", {"packed": True, "dtype": "f8"}),
    ],
)
def test_refusals(message, arguments):
    with pytest.raises(InputError, match=message):
        SphericalVoids(**{"data_positions": HALOES, "boxsize": SIDE, "nmesh": 8, **arguments})
