import math
import sys

import numpy as np
import pytest
from launch import SHARED, needs_shared, python
from scipy.integrate import quad, trapezoid
from spectra import K, toy_power

from pversus import InputError, theory

PAPER_POWER = SHARED / "data" / "abacus_c000_pk_z0.5.txt"


def test_theory_does_not_start_mpi():
    done = python(None, "-c", "import sys, pversus.theory; assert 'mpi4py.MPI' not in sys.modules")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("model", ["vdn", "svdw"])
def test_a_stretched_box_has_the_same_voids_with_other_radii(model):
    radii, dilation, power = np.array([10.0, 20, 30]), 0.9**2 * 1.2, (K, 7 / K**2)
    stretched = theory.size_function(radii / np.cbrt(dilation), *power, model=model, q_par=1.2, q_perp=0.9)
    true = theory.size_function(radii, *power, model=model)
    assert true.all()
    np.testing.assert_allclose(stretched / dilation, true, rtol=1e-9)


def test_sigma_of_a_power_law_is_analytic():
    radii = np.array([[2.0, 10.0], [30.0, 60.0]])
    # The integral of W(x)² over x is 3π/5.
    exact = np.sqrt(7 / radii * 3 * np.pi / 5 / (2 * np.pi**2))
    np.testing.assert_allclose(theory.sigma(radii, K, 7 / K**2), exact, rtol=1e-5)


def test_sigma_is_the_plain_integral():
    def integrand(k):
        x = 12 * k
        return k**2 * toy_power(k) * (3 * (math.sin(x) - x * math.cos(x)) / x**3) ** 2 / (2 * np.pi**2)

    exact = quad(integrand, 1e-4, 20, limit=2000, points=[0.01, 0.1, 1])[0] ** 0.5
    assert theory.sigma(12, K, toy_power()) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("delta_linear", [-0.5, -2.71])
def test_multiplicity_is_the_converged_series(delta_linear):
    d = -delta_linear / (1.69 - delta_linear)
    for x in (d / 5, 0.2, 0.599, 0.601, 2.0):
        modes = np.pi * np.arange(1, 2000)
        series = math.fsum(2 * np.exp(-((modes * x) ** 2) / 2) * modes * x**2 * np.sin(modes * d))
        assert theory.multiplicity(x * -delta_linear / d, delta_linear) == pytest.approx(series, rel=1e-9)


def test_multiplicity_sums_to_the_chance_of_reaching_the_void_barrier_first():
    ln_sigma = np.linspace(-6, 4, 4000)
    f = theory.multiplicity(np.exp(ln_sigma))
    assert (f >= 0).all()
    assert trapezoid(f, ln_sigma) == pytest.approx(1.69 / (1.69 + 2.71), rel=1e-9)


def test_thresholds():
    assert theory.nonlinear_threshold(-2.71) == pytest.approx(-0.795, abs=1e-3)
    deltas = np.array([-0.9, -0.3, 0.5])
    np.testing.assert_allclose(theory.nonlinear_threshold(theory.linear_threshold(deltas)), deltas)


def test_models_follow_from_their_parts():
    radii, matter, pk = np.array([15.0, 30.0]), -0.7 / 2, toy_power()
    linear = radii * (1 + matter) ** (1 / 3)
    slope = np.log(theory.sigma(linear * 0.999, K, pk) / theory.sigma(linear / 0.999, K, pk)) / np.log(
        0.999**-2
    )
    f = theory.multiplicity(theory.sigma(linear, K, pk), theory.linear_threshold(matter), 1.2)
    for model, volume in (("vdn", radii**3), ("svdw", linear**3)):
        found = theory.size_function(radii, K, pk, -0.7, 2, 1.2, model)
        np.testing.assert_allclose(found, f * slope / (4 * np.pi / 3 * volume), rtol=1e-4)


@needs_shared
def test_the_papers_abundance():
    k, pk = theory.load_power(PAPER_POWER)
    bias = theory.void_bias(2.1)
    found = theory.size_function([20, 30, 40, 50], k, pk, void_bias=bias)
    np.testing.assert_allclose(found, [1.0388e-5, 1.5979e-6, 1.7800e-7, 1.1325e-8], rtol=1e-3)
    radii = np.geomspace(35, 55, 200)
    count = 2000**3 * trapezoid(theory.size_function(radii, k, pk, void_bias=bias), np.log(radii))
    assert count == pytest.approx(486, rel=0.02)


@needs_shared
def test_camb_gives_the_papers_spectrum():
    pytest.importorskip("camb")
    np.testing.assert_allclose(theory.camb_power(0.5), theory.load_power(PAPER_POWER), rtol=3e-3)


def test_camb_scales_to_sigma8():
    pytest.importorskip("camb")
    assert theory.sigma(8, *theory.camb_power(0, sigma8=0.7, m_nu=0)) == pytest.approx(0.7, rel=1e-3)


def test_missing_camb_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "camb", None)
    with pytest.raises(InputError, match="pip install camb"):
        theory.camb_power(0.5)


def test_power_files(tmp_path):
    table = np.column_stack([K, toy_power()])
    np.savetxt(tmp_path / "a.txt", np.column_stack([table, K]), header="k P other")
    np.savetxt(tmp_path / "b.csv", table, delimiter=",")
    rows = "".join(f"{k!r};{pk!r}\r\n" for k, pk in table.tolist())
    (tmp_path / "excel.csv").write_text("k;P\r\n" + rows.replace(".", ","), "utf-16", newline="")
    np.save(tmp_path / "c.npy", table)
    np.save(tmp_path / "d.npy", table.T)
    np.savez(tmp_path / "e.npz", k=K, pk=toy_power())
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(theory.load_power(path), table.T)


@pytest.mark.parametrize("text", [None, "", "1\n2\n", "k P\n1 2\n", "2 1\n1 1\n", "1 1\n2 -1\n"])
@pytest.mark.parametrize("name", ["pk.txt", "pk.npy", "pk.npz"])
def test_bad_power_files_are_named(tmp_path, name, text):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=name):
        theory.load_power(tmp_path / name)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"radii": [10, -1]}, "radii must be finite and above 0, not -1"),
        ({"radii": "big"}, "radii must be numeric"),
        ({"k": K[::-1]}, "increasing"),
        ({"pk": toy_power()[1:]}, "one value for each"),
        ({"pk": toy_power() * np.nan}, "pk must be finite"),
        ({"k": K[:200], "pk": toy_power()[:200]}, "too short a range"),
        ({"void_delta": 1.0}, "not peaks"),
        ({"void_bias": 0.5}, "matter threshold"),
        ({"model": "ps"}, "'vdn' or 'svdw'"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        theory.size_function(**{"radii": [20], "k": K, "pk": toy_power(), **change})


def cubic(r):
    """A profile that meets -0.8 at r = R."""
    return np.minimum(-0.9 + 0.1 * r**3, 0)


def measured(*profiles, counts=(30, 10)):
    edges, radii = np.linspace(0, 2, 201), np.array([30.0, 50.0])
    enclosed = np.array([profile(edges[1:]) for profile in profiles])
    unused = np.zeros_like(enclosed)
    return theory.Profiles(
        edges, np.array([20.0, 40, 60]), radii, np.array(counts), unused, unused, enclosed, unused, 2e-3
    )


def test_measured_void_bias_weighs_bins_by_their_voids():
    tracers, matter = measured(cubic, cubic), measured(lambda r: cubic(r) / 2, lambda r: cubic(r) / 4)
    assert theory.measured_void_bias(tracers, matter) == pytest.approx(2.5)
    with pytest.raises(InputError, match="same voids"):
        theory.measured_void_bias(tracers, measured(cubic, cubic, counts=(1, 2)))


def test_size_bias_follows_poisson_counts():
    density, radius, input_radii = 0.01, 40.0, np.array([38.0, 44, 40, 36, 42])
    uniform = density * 4 * np.pi / 3 * input_radii**3
    draws = np.random.default_rng(0).poisson(uniform * (1 + cubic(input_radii / radius)), (40_000, 5))
    passes = draws <= 0.2 * uniform
    model = theory.SizeBias(cubic, density)
    np.testing.assert_allclose(model.pass_probability(input_radii, radius), passes.mean(0), atol=0.02)
    found = (passes * input_radii).max(1)[:, None] == input_radii
    np.testing.assert_allclose(model.bin_probability(input_radii, radius), found.mean(0), atol=0.02)


def test_convolution_is_a_binning_without_noise_and_a_shift_up_with_it():
    edges, radii = np.arange(25.0, 62, 2), np.geomspace(10, 90, 30)
    binned = -np.diff(edges**-6 / 6) / np.diff(np.log(edges))
    centres, sharp = theory.SizeBias(cubic, 1e3).convolve(edges[::-1], radii, radii**-6)
    np.testing.assert_allclose(centres, np.sqrt(edges[1:] * edges[:-1]))
    np.testing.assert_allclose(sharp, binned, rtol=2e-3)
    assert (theory.SizeBias(cubic, 1e-4).convolve(edges, radii, radii**-6)[1, :-3] > 1.2 * binned[:-3]).all()


def test_measured_profiles_are_rescaled_and_used_by_radius():
    profiles = measured(lambda r: cubic(r / 1.1), lambda r: cubic((r / 0.9) ** 2))
    r = np.linspace(0.8, 1.2, 9)
    for radius, profile in ((25, cubic), (55, lambda r: cubic(r**2))):
        given = theory.SizeBias(profile, 2e-3).pass_probability(r * radius, radius)
        np.testing.assert_allclose(
            theory.SizeBias(profiles).pass_probability(r * radius, radius), given, atol=1e-4
        )
    assert theory.SizeBias(profiles, rescale=False).pass_probability(33, 30) == pytest.approx(0.5)
    with pytest.raises(InputError, match="does not rise through -0.95"):
        theory.SizeBias(profiles, void_delta=-0.95)
