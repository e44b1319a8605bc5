"""Counts round void centres, against every pair of a centre and a tracer."""

import dataclasses
import itertools

import numpy as np
import pytest
from launch import on_ranks

from pversus import InputError
from pversus.data.grid import Grid
from pversus.data.tracers import Chunk, Tracers
from pversus.measure.profiles import measure_profiles
from pversus.measure.resizing import resized_radii
from pversus.parallel.team import Team

# Five planes, so that on seven ranks some have none; the largest profile is wider than the box.
GRID = Grid(np.array([5, 8, 6]), np.array([100.0, 64.0, 90.0]), np.array([10.0, -40.0, 0.0]))
VOLUME = GRID.boxsize.prod()
RADIUS_EDGES = [4, 9, 10, 30]
INPUT_RADII = np.array([20.0, 14.0, 11.0, 7.0])
CASES = list(itertools.product(["box", "survey"], ["plain", "weighted"]))


def catalogue(count, seed, weighted):
    rng = np.random.default_rng(seed)
    positions = (GRID.corner + rng.uniform(-0.05, 1.05, (count, 3)) * GRID.boxsize).astype("f4")
    return positions, rng.uniform(0.1, 3, count) if weighted else None


def make(geometry, weights):
    rng = np.random.default_rng(1)
    position = GRID.corner + rng.random((200, 3)) * GRID.boxsize
    position[0] = GRID.corner
    radius = np.append(rng.choice([3, 4, 6.5, 9, 12.3], 199), 30)
    randoms = catalogue(3000, 3, weights == "weighted") if geometry == "survey" else None
    return position, radius, catalogue(1000, 2, weights == "weighted"), randoms


def stream(team, rows):
    """In uneven chunks, of which the last of several ranks has none."""
    if rows is None:
        return None
    positions, weights = rows
    parts = np.split(np.arange(len(positions)), [1, 300, 450, 900])
    mine = parts[team.rank :: team.size - 1] if team.rank < team.size - 1 else parts * (team.size == 1)
    chunks = [Chunk(positions[part], None if weights is None else weights[part]) for part in mine]
    return Tracers(team, lambda: chunks, "test", weights is not None)


def measure(case):
    team = Team()
    position, radius, data, randoms = make(*case)
    if not team.is_root:
        position = radius = None
    tracers = stream(team, data), stream(team, randoms), VOLUME
    profiles = measure_profiles(team, GRID, position, radius, *tracers, radius_bins=RADIUS_EDGES, nbins=7)
    resized = [resized_radii(team, GRID, position, INPUT_RADII, delta, *tracers) for delta in (-0.2, 0.25)]
    return profiles, resized


def weight_within(centres, radii, rows, periodic):
    positions, weights = rows
    positions, weights = positions.astype(float), np.ones(len(positions)) if weights is None else weights
    if periodic:
        shifts = np.array(list(itertools.product(range(-2, 3), repeat=3))) * GRID.boxsize
        positions, weights = (positions + shifts[:, None]).reshape(-1, 3), np.tile(weights, len(shifts))
        near = (np.abs(positions - GRID.boxcenter) < GRID.boxsize / 2 + radii.max()).all(axis=1)
        positions, weights = positions[near], weights[near]
    distances = (np.linalg.norm(positions - centre, axis=1) for centre in centres)
    return np.array([(d <= edges[:, None]) @ weights for d, edges in zip(distances, radii, strict=True)])


def found_and_expected(centres, radii, data, randoms):
    def total(rows):
        return len(rows[0]) if rows[1] is None else rows[1].sum()

    found = weight_within(centres, radii, data, randoms is None)
    if randoms is None:
        return found, total(data) / VOLUME * 4 * np.pi / 3 * radii**3
    return found, total(data) / total(randoms) * weight_within(centres, radii, randoms, False)


@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_profiles_and_resizing_match_brute_force(case):
    position, radius, data, randoms = make(*case)
    profiles, resized = measure(case)
    within = np.array(found_and_expected(position, radius[:, None] * np.arange(1, 8) * 3 / 7, data, randoms))
    for stack, chosen in enumerate([(radius >= 4) & (radius < 9), radius == 9, radius >= 10]):
        assert profiles.counts[stack] == chosen.sum()
        assert profiles.mean_radius[stack] == pytest.approx(radius[chosen].mean())
        for name, weights in (("enclosed", within), ("delta", np.diff(within, prepend=0))):
            found, expected = weights[:, chosen] / radius[chosen, None] ** 3
            ratio = found.sum(0) / expected.sum(0)
            error = (found - ratio * expected).std(0, ddof=1) / expected.mean(0) / chosen.sum() ** 0.5
            np.testing.assert_allclose(getattr(profiles, name)[stack] + 1, ratio, rtol=1e-11)
            np.testing.assert_allclose(getattr(profiles, f"{name}_error")[stack], error, rtol=1e-8)

    found, expected = found_and_expected(position, np.tile(INPUT_RADII, (200, 1)), data, randoms)
    with np.errstate(divide="ignore", invalid="ignore"):
        contrast = np.where(expected > 0, found / expected - 1, 0)
    for radii, passes in zip(resized, (contrast < -0.2, contrast > 0.25), strict=True):
        np.testing.assert_array_equal(radii, np.where(passes.any(1), INPUT_RADII[passes.argmax(1)], 0))
        assert set(radii) == {0, *INPUT_RADII}


def measure_all():
    team = Team()
    position, radius, data, _ = make("box", "plain")
    refusals = []
    for options in ({"nbins": 5 + team.rank}, {"r_max": 3 - 3 * team.rank}, {"r_max": 50}):
        try:
            measure_profiles(team, GRID, position, radius, stream(team, data), None, VOLUME, **options)
        except InputError as error:
            refusals.append(str(error))
    return [measure(case) for case in CASES], refusals


@pytest.mark.parametrize("ranks", [2, 7])
def test_any_ranks_give_the_same_bits_and_the_same_errors(ranks):
    serial = [measure(case) for case in CASES]
    results = on_ranks(ranks, measure_all)
    for rank, (cases, refusals) in enumerate(results):
        assert len(refusals) == 3 and refusals == results[0][1]
        for (profiles, resized), (expected, expected_resized) in zip(cases, serial, strict=True):
            np.testing.assert_equal(dataclasses.asdict(profiles), dataclasses.asdict(expected))
            np.testing.assert_equal(resized, expected_resized if rank == 0 else [np.empty(0)] * 2)


def stacked(position, radius, **options):
    team = Team()
    data = stream(team, catalogue(1000, 2, False))
    return measure_profiles(team, GRID, position, radius, data, None, VOLUME, **options)


def test_a_shell_holds_its_outer_edge_and_the_centre():
    team = Team()
    data = stream(team, (np.array([[0.0, -40, 0], [3, -36, 0], [0, -40, 10]] + [[40, -40, 40]] * 997), None))
    profiles = measure_profiles(team, GRID, [[0.0, -40, 0]] * np.ones(3), [4.0], data, None, VOLUME, nbins=12)
    counts = (1 + profiles.enclosed[0]) * profiles.density * 4 * np.pi / 3 * np.arange(1, 13) ** 3
    np.testing.assert_allclose(counts, [1] * 4 + [2] * 5 + [3] * 3)
    assert np.isnan(profiles.delta_error).all()


def test_radius_bins():
    position, radius, _, _ = make("box", "plain")
    assert stacked(position, radius).counts.tolist() == [200]
    many = stacked(position, radius, radius_bins=50)
    assert many.radius_edges.tolist() == [3, 4, 6.5, 9, 12.3, 30, 30] and many.counts.sum() == 200
    gap = stacked(position, radius, radius_bins=[13, 5.5, 5])
    assert gap.counts[0] == 0 and np.isnan(gap.delta[0]).all() and np.isfinite(gap.delta[1]).all()
    none = stacked(position[:0], radius[:0])
    assert none.counts.tolist() == [0] and np.isnan(none.enclosed).all()


@pytest.mark.parametrize(
    "options",
    [{"nbins": 0}, {"nbins": 2.5}, {"nbins": 10**9}, {"r_max": np.nan}, {"r_max": 150}]
    + [{"radius_bins": bins} for bins in (0, 2.5, "ten", [5], [5, 9, 7], [[1, 2], [3, 4]])],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        stacked(*make("box", "plain")[:2], **options)
