"""Every format gives the same voids, on 1 rank and on 5."""

import formats
import numpy as np
from formats import BOX
from launch import on_ranks
from numpy.testing import assert_array_equal

from pversus import SphericalVoids

HOLES = np.array([[0, 64, 124], [40, 40, 40], [88, 96, 60]])  # the first lies across two faces


def tracers_with_holes():
    positions = formats.tracers(4000)
    offsets = (positions[:, None] - HOLES + BOX / 2) % BOX - BOX / 2
    positions = positions[(np.linalg.norm(offsets, axis=2) > 22).all(axis=1)]
    positions[-1, 0], positions[-2] = BOX, positions[0]  # one on the far face, and a duplicate
    return positions


def find_all(cases):
    found = {}
    for name, case in cases.items():
        renamed = {"positions": "data_positions", "columns": "data_cols"}
        arguments = {renamed.get(key, key): value for key, value in case.items()}
        if not name.startswith(("Gadget", "TNG", "Quijote", "SWIFT", "saved")):
            arguments["boxsize"] = BOX
        finder = SphericalVoids(**arguments, nmesh=16, threads=1)
        finder.run_voidfinding([16, 20])
        found[name] = finder.id, finder.position, finder.radius
    return found


def test_every_format_gives_the_same_voids_on_1_rank_and_on_5(tmp_path):
    positions = tracers_with_holes()
    expected = find_all({"array": {"positions": positions, "save_mesh": tmp_path / "mesh.h5"}})["array"]
    offsets = (expected[1][:, None] - HOLES + BOX / 2) % BOX - BOX / 2
    assert (np.linalg.norm(offsets, axis=2).min(axis=0) <= 8).all()

    cases = formats.binary_formats(tmp_path, positions) | formats.text_formats(tmp_path, positions)
    cases["saved mesh"] = {"delta_mesh": tmp_path / "mesh.h5"}
    for found in (find_all(cases), on_ranks(5, find_all, cases)[0]):
        for name in cases:
            for got, wanted in zip(found[name], expected, strict=True):
                assert_array_equal(got, wanted, name)
