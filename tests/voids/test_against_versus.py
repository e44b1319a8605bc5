"""The catalogues that VERSUS and Pylians give on a public mock."""

import numpy as np
import pytest
from launch import SHARED, needs_shared

from pversus import SphericalVoids

pytestmark = needs_shared


@pytest.fixture(scope="module")
def finder():
    return SphericalVoids(SHARED / "data" / "mr19_box.npy", boxsize=420, cellsize=2)


@pytest.fixture(scope="module")
def packed_finder():
    return SphericalVoids(SHARED / "data" / "mr19_box.npy", boxsize=420, cellsize=2, packed=True)


NAMES = [
    "pylians_no_overlap",
    *(f"versus_{n}" for n in ("default", "no_merge", "always_merge", "shallow", "peaks")),
]


def search(finder, name):
    """The file, our row for each of its voids, and which of them are the same."""
    expected = dict(np.load(SHARED / "expected" / f"{name}.npz"))
    mode = (
        {"void_merge": expected["void_merge"].item()} if "void_merge" in expected else {"void_overlap": False}
    )
    finder.run_voidfinding(expected["input_radii"], float(expected["void_delta"]), **mode)

    ours = {tuple(centre): row for row, centre in enumerate(finder.position)}
    rows = np.array([ours.get(tuple(centre), -1) for centre in expected["position"]])
    same = (rows >= 0) & np.isclose(finder.radius[rows], expected["radius"], rtol=1e-6, atol=0)
    print(f"{name}: {same.sum()} of {len(same)} voids are the same, of {len(ours)} found")
    return expected, rows, same


@pytest.mark.parametrize("name", NAMES)
def test_nearly_the_same_voids_when_packed(packed_finder, name):
    _, _, same = search(packed_finder, name)
    assert packed_finder._field.transform.packed
    assert same.sum() >= 0.98 * max(len(same), len(packed_finder.id))


@pytest.mark.parametrize("name", NAMES)
def test_same_voids(finder, name):
    expected, rows, same = search(finder, name)
    assert same.sum() >= 0.995 * max(len(same), len(finder.id))
    if "id" not in expected:
        return

    our_id = np.zeros(expected["id"].max() + 1, int)
    our_id[expected["id"]] = np.where(rows >= 0, finder.id[rows], -1)
    differing = (our_id[expected["cell_membership"]] != finder.cell_membership).sum()
    print(f"{differing} of {np.count_nonzero(expected['cell_membership'])} cells differ")
    assert differing <= 0.005 * np.count_nonzero(expected["cell_membership"])
    assert np.abs(finder.counts - expected["counts"]).sum() <= 0.005 * len(same)
    np.testing.assert_allclose(finder.size_function, expected["size_function"], rtol=0.005)
