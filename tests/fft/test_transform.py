import numpy as np
import pytest
import reference
from launch import on_ranks

from pversus._ext import fft
from pversus.data.grid import Grid
from pversus.fft import lines, wisdom
from pversus.fft.transform import Transform
from pversus.mesh.bits import NodeSet
from pversus.parallel.team import Team
from pversus.voids.candidates import candidate_bands

BOX = np.array([100.0, 120.0, 90.0])


def transform_of(shape, dtype="f8", **options):
    return Transform(Team(), Grid(np.array(shape), BOX, BOX / 2), np.dtype(dtype), **options)


def noise(shape):
    return np.random.default_rng(1).normal(size=shape)


def smoothed(transform, radius=9.0):
    spectrum = transform.forward(noise(transform.grid.shape)[transform.slab])
    return np.array(list(transform.inverse(spectrum, radius)))


@pytest.mark.parametrize("dtype, tolerance", [("f4", 3e-6), ("f8", 1e-13)])
@pytest.mark.parametrize(
    "shape",
    [(7, 8, 9), (1, 2, 3), (3, 1, 1), (17, 19, 46), (50, 33, 32), (500, 6, 143), (5, 1296, 15), (2, 3, 4096)],
)
def test_smoothing(shape, dtype, tolerance):
    expected = reference.smooth(noise(shape), BOX, 9.0)
    np.testing.assert_allclose(
        smoothed(transform_of(shape, dtype)), expected, atol=tolerance * expected.std() * 2
    )


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize("radix", lines._RADIX_COST)
def test_every_radix_in_every_stage(radix, vector_bytes):
    radices = (radix, 3), (2, radix, 3), (3, radix)
    shape = tuple(int(np.prod(r)) for r in radices)
    expected = reference.smooth(noise(shape), BOX, 2.0)
    for dtype, tolerance in ("f4", 5e-6), ("f8", 1e-13):
        plans = [lines.line_plan(n, np.dtype(dtype), r) for n, r in zip(shape, radices, strict=True)]
        found = smoothed(transform_of(shape, dtype, plans=plans, vector_bytes=vector_bytes), 2.0)
        np.testing.assert_allclose(found, expected, atol=tolerance)


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize(
    "shape", [(3, 1, 1), (1, 2, 16), (17, 19, 46), (50, 33, 32), (9, 100, 399), (2, 3, 4096)]
)
def test_packed_smoothing(shape, vector_bytes):
    """Five roundings to 16 bits, each of about 4e-5 of the values in its tile."""
    found = smoothed(transform_of(shape, "f4", packed=True, vector_bytes=vector_bytes), 2.0)
    expected = reference.smooth(noise(shape), BOX, 2.0)
    assert (found - expected).std() < 1.5e-4 * expected.std()
    assert np.abs(found - expected).max() < 1e-3 * expected.std()


@pytest.mark.parametrize("size", [0, 1e-20, 1e20])
def test_packing_takes_values_of_any_size(size):
    shape = 20, 24, 64
    transform = transform_of(shape, "f4", packed=True)
    spectrum = transform.forward(size * (noise(shape) + 1))
    assert transform.mean(spectrum) == pytest.approx(size * (noise(shape).mean() + 1), rel=1e-5, abs=0)
    np.testing.assert_allclose(list(transform.inverse(spectrum)), size * (noise(shape) + 1), atol=1e-3 * size)
    assert spectrum.nbytes < 0.65 * transform_of(shape, "f4").forward(noise(shape)).nbytes


def test_planes_with_no_free_node_are_skipped_and_the_rest_are_scanned():
    shape = 6, 20, 18
    transform = transform_of(shape)
    blocked = NodeSet(transform.grid, transform.slab)
    blocked.add_plane(2, np.ones(shape[1:], bool))
    transform.prepare(transform.forward(noise(shape)))
    (found,) = candidate_bands(transform, blocked, -1.0)
    free = np.arange(shape[0])[:, None, None] != 2
    np.testing.assert_array_equal(np.sort(found["cell"]), np.flatnonzero((noise(shape) < -1) & free))


@pytest.mark.parametrize("vector_bytes", [16, 32, 64])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("shape", [(5, 35, 47), (12, 32, 80), (4, 17, 15)])
def test_the_scan_finds_the_planes_own_values(shape, packed, vector_bytes):
    """The scan reads the kernels' tiles, whose lanes may be out of order."""
    transform = transform_of(shape, "f4", packed=packed, vector_bytes=vector_bytes)
    spectrum = transform.forward(noise(shape))
    field = np.array(list(transform.inverse(spectrum, 2.0))).ravel()
    transform.prepare(spectrum, 2.0)
    (found,) = candidate_bands(transform, NodeSet(transform.grid, transform.slab), -0.5)
    found.sort(order="cell")
    assert 0.02 * field.size < len(found) < 0.4 * field.size
    np.testing.assert_array_equal(found["cell"], np.flatnonzero(field < -0.5))
    np.testing.assert_array_equal(found["value"], field[field < -0.5])


@pytest.mark.skipif(fft.WIDEST_VECTOR_BYTES < 64, reason="this processor has no AVX-512")
@pytest.mark.parametrize("packed", [False, True])
def test_avx2_and_avx512_give_the_same_bits(packed):
    narrow, wide = (
        smoothed(transform_of((50, 63, 48), "f4", vector_bytes=width, packed=packed)) for width in (32, 64)
    )
    np.testing.assert_array_equal(narrow, wide)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("shape", [(2, 70, 70), (23, 34, 20), (10, 32, 32), (6, 13, 40)])
def test_threads_give_the_same_bits(shape, packed):
    """Their tasks start and end anywhere in the x pass's bundles."""
    one, *several = (
        smoothed(transform_of(shape, "f4", threads=count, packed=packed)) for count in (1, 2, 3, 5)
    )
    for other in several:
        np.testing.assert_array_equal(one, other)


def against_pfft(shape):
    from mpi4py import MPI
    from mpi4py_fft import PFFT

    def factor(kx, ky, kz):
        return np.exp(1j * (kx + 2 * ky + 3 * kz)) * (kx**2 + ky**2 + kz**2 < 0.04)

    pfft = PFFT(MPI.COMM_SELF, shape, dtype=float)
    k = [2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in zip(shape, BOX, strict=True)]
    k[2] = np.abs(k[2][: shape[2] // 2 + 1])
    expected = pfft.backward(pfft.forward(noise(shape)) * factor(*np.meshgrid(*k, indexing="ij")))
    transform = transform_of(shape)
    spectrum = transform.forward(noise(shape)[transform.slab])
    assert transform.mean(spectrum) == pytest.approx(noise(shape).mean())
    found = np.array(list(transform.inverse(spectrum, factor=factor))).reshape(-1, *shape[1:])
    np.testing.assert_allclose(found, expected[transform.slab], atol=1e-13)
    transform.multiply(spectrum, factor)
    np.testing.assert_array_equal(np.array(list(transform.inverse(spectrum))).reshape(found.shape), found)
    return found.std() if found.size else 0


def several_against_pfft():
    return [against_pfft(shape) for shape in [(7, 8, 9), (9, 40, 37), (128, 50, 66)]]


@pytest.mark.parametrize("ranks", [4, 8])
def test_distributed_transform_equals_pfft(ranks):
    assert min(on_ranks(ranks, several_against_pfft)[0]) > 1e-3


def test_measured_plans_are_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("PVERSUS_CACHE", str(tmp_path / "cache"))
    shape, dtype = (60, 34, 60), np.dtype("f4")

    def run():
        return smoothed(transform_of(shape, dtype, plans=wisdom.measured_plans(Team(), shape, dtype)))

    first = run()
    np.testing.assert_allclose(first, reference.smooth(noise(shape), BOX, 9.0), atol=1e-6)
    files = sorted((tmp_path / "cache").iterdir())
    assert len(files) == 2
    with monkeypatch.context() as patch:
        patch.setattr(wisdom, "_fastest", None)
        np.testing.assert_array_equal(run(), first)
    files[0].write_text("[damaged")
    np.testing.assert_allclose(run(), first, atol=1e-6)


def test_fast_sizes():
    assert [lines.fast_size(n) for n in (1, 499, 502, 1021)] == [2, 500, 504, 1024]
    assert lines.fast_size(502, -2) == 500
