"""Snapshots and halo catalogues give their box, units, redshift and velocities."""

import random

import h5py
import numpy as np
import pytest
from gadget_files import read, survives_damage, write_gadget
from launch import SHARED, needs_shared, on_ranks
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from pversus import InputError, SphericalVoids
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.formats.raw import RawArray
from pversus.inputs.treatment.distortions import Distortions
from pversus.inputs.treatment.steps import Treatment
from pversus.parallel.team import Team

BOX, ROWS, A, H = 128.0, 900, 2 / 3, 0.5
_rng = np.random.default_rng(2)
P = _rng.integers(2**20, size=(ROWS, 3)) * BOX / 2**20  # exact in every format, but for kpc
V = _rng.normal(0, 300, (ROWS, 3))
MOVED = P.copy()
MOVED[:, 2] = (P[:, 2] + V[:, 2] / A / (100 * np.sqrt(0.3 / A**3 + 0.7))) % BOX
MASS = 0.3 * 27.7537 * BOX**3 / ROWS
GADGET = {
    "Header": {"BoxSize": BOX, "Redshift": 0.5},
    "Parameters": {"UnitLength_in_cm": 3.0857e24, "Omega0": 0.3},
}
SWIFT = {
    "Header": {"BoxSize": [BOX / H] * 3, "Redshift": [0.5], "Time": [0.009]},
    "Units": {"Unit length in cgs (U_L)": [3.08567758e24], "Unit time in cgs (U_t)": [3.08567758e19]},
    "Cosmology": {"h": [H], "Omega_cdm": [0.25], "Omega_b": [0.05], "Omega_m": [0.3]},
}


def write_hdf5(path, groups, header, datasets):
    with h5py.File(path, "w") as file:
        for name, attributes in groups.items():
            file.create_group(name).attrs.update(attributes)
        file["Header"].attrs.update(header)
        file.update({name: values for name, values in datasets.items() if len(values)})
    return path


def write_all(folder):
    """By name: the files, and the columns of the positions."""
    stored, one = V / np.sqrt(A), {"NumPart_ThisFile": [0, ROWS]}
    forms = {
        "format 1": {},
        "format 2": {"labelled": True, "pieces": 3, "gas": 5},
        "big-endian doubles": {"order": ">", "real": "f8", "pieces": 2, "gas": 2},
    }
    for name, form in forms.items():
        yield name, write_gadget(folder / name, P, stored, BOX, mass=MASS, **form)[-1], None
    write_gadget(folder / "kpc", P * 1000, stored, BOX * 1000, mass=MASS, pieces=2, real="f8")
    yield "kpc, by its stem", folder / "kpc", None
    for name, positions in (("Coordinates", P), ("IntCoordinates", (P / BOX * 2**32).astype("u4"))):
        datasets = {f"PartType1/{name}": positions, "PartType1/Velocities": stored}
        yield name, write_hdf5(folder / f"{name}.hdf5", GADGET, one, datasets), None
    datasets = {"PartType1/Coordinates": P / H, "PartType1/Velocities": V}
    yield "SWIFT", write_hdf5(folder / "swift.hdf5", SWIFT, one, datasets), None

    datasets = {"InputHalos/HaloCentre": P / H, "BoundSubhalo/CentreOfMassVelocity": V / A}
    soap = write_hdf5(folder / "soap.hdf5", SWIFT, {"OutputType": "SOAP", "NumPart_ThisFile": [0]}, datasets)
    with h5py.File(soap, "a") as file:
        factor = "Conversion factor to physical CGS (including cosmological corrections)"
        file["BoundSubhalo/CentreOfMassVelocity"].attrs.update({factor: [1e5 * A], "a-scale exponent": [1]})
    yield "SOAP", soap, None
    # The first piece has no subhaloes, and the last has no groups.
    shares = zip(np.split(np.arange(ROWS), [300, ROWS]), np.split(np.arange(ROWS), [0, 500]), strict=True)
    for piece, (groups, subhaloes) in enumerate(shares):
        datasets = {"Group/GroupPos": P[groups], "Group/GroupVel": V[groups] * A}
        datasets |= {"Subhalo/SubhaloPos": P[subhaloes], "Subhalo/SubhaloVel": V[subhaloes]}
        write_hdf5(folder / f"fof.{piece}.hdf5", GADGET, {"NumFiles": 3}, datasets)
    for kind in ("Group", "Subhalo"):
        yield kind, folder / "fof.*.hdf5", f"{kind}Pos"


def voids_of(tracers, columns=None, **options):
    finder = SphericalVoids(tracers, data_cols=columns, nmesh=16, **options)
    assert not finder.warnings, finder.warnings
    finder.run_voidfinding([20, 16], -0.5)
    return finder.position


def read_and_search(cases):
    found, team = {}, Team()
    for name, files, columns in cases:
        catalogue = open_catalogue(
            team, files, None, columns, treatment=Treatment(distortions=Distortions(True))
        )
        moved = np.concatenate([chunk.positions for chunk in catalogue.tracers.read()])
        found[name] = team.gather(moved), voids_of(files, columns)
    return found


def test_every_format_moves_to_the_same_places_and_gives_the_same_voids(tmp_path):
    cases, expected = list(write_all(tmp_path)), voids_of(P, boxsize=BOX, comm=MPI.COMM_SELF)
    assert len(expected) > 1
    for found in (read_and_search(cases), on_ranks(3, read_and_search, cases)[0]):
        for name, (moved, voids) in found.items():
            assert_allclose(moved, MOVED, rtol=0, atol=1e-5, err_msg=name)
            assert_array_equal(voids, expected, name)


def test_hdf5_is_read_past_h5py_only_where_that_is_safe(tmp_path, monkeypatch):
    opened, blocks = [], RawArray.blocks
    monkeypatch.setattr(RawArray, "blocks", lambda self, *rows: opened.append(self) or blocks(self, *rows))

    def check(name, columns, is_raw):
        opened.clear()
        (chunk,) = open_catalogue(Team(), tmp_path / name, None, columns).tracers.read()
        assert_array_equal(chunk.positions, P.astype(int))
        assert bool(opened) == is_raw, columns

    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        file["plain"] = P.astype(int).astype(">f8")
        file.create_dataset("chunked", data=P.astype(int), chunks=(100, 3))
        file.create_dataset("outside", data=P.astype(int), external=str(tmp_path / "bytes"))
        shifted = h5py.h5t.STD_U32LE.copy()
        shifted.set_precision(16)
        shifted.set_offset(8)
        h5py.h5d.create(file.id, b"shifted", shifted, h5py.h5s.create_simple(P.shape))
        file["shifted"][:] = P.astype(int)
        check("a.h5", "plain", False)  # still being written
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["linked"] = h5py.ExternalLink("a.h5", "plain")
    check("b.h5", "linked", True)
    for name in ("plain", "chunked", "outside", "shifted"):
        check("a.h5", name, name == "plain")


def test_binary_masses_weigh_mixed_types(tmp_path):
    (path,) = write_gadget(tmp_path / "snap", P[:4], V[:4], BOX, gas=2, mass=0)
    for kinds, weights in (("0,1", [1, 2, 1, 2, 3, 4]), ("1", [1, 2, 3, 4])):
        chunks = open_catalogue(Team(), path, particle_type=kinds).tracers.read()
        assert np.concatenate([chunk.weights for chunk in chunks]).tolist() == weights
    assert "does not state its unit" in SphericalVoids(path, nmesh=4).warnings[0]


def test_missing_and_damaged_pieces_are_refused(tmp_path):
    list(write_all(tmp_path))
    with pytest.raises(InputError, match=r"fof\.1\.hdf5 is missing"):
        open_catalogue(Team(), tmp_path / "fof.[02].hdf5", None, "GroupPos")
    last = tmp_path / "kpc.1"
    last.write_bytes(last.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"kpc\.1 is truncated"):
        read(tmp_path / "kpc.0")
    last.unlink()
    with pytest.raises(InputError, match=r"kpc\.1 is missing"):
        read(tmp_path / "kpc.0")


def test_damaged_binary_snapshots_raise_only_input_errors(tmp_path):
    assert 5 < sum(survives_damage(random.Random(seed), tmp_path) for seed in range(120)) < 100


def shared_haloes():
    files = {"soap_like.hdf5": "InputHalos/HaloCentre", "fof_subhalo_tab_099.*.hdf5": "Subhalo/SubhaloPos"}
    for name, columns in files.items():
        finder = SphericalVoids(SHARED / "cases" / name, data_cols=columns, nmesh=16)
        assert finder.warnings == []
        assert_allclose(finder.boxsize, 200)
        assert finder.r_sep == pytest.approx(200 / (4 * np.pi / 3 * 1453) ** (1 / 3))


@needs_shared
def test_the_shared_halo_catalogues():
    shared_haloes()
    on_ranks(3, shared_haloes)
