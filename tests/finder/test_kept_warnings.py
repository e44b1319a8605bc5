"""A run's warnings outlive its log."""

import io
from pathlib import Path

import numpy as np
from launch import TESTS, on_ranks

from pversus import SphericalVoids, load
from pversus.cli import main
from pversus.log import setup_logging

POSITIONS = np.random.default_rng(5).uniform(0, 100, (900, 3))


def warned_in_silence(path):
    setup_logging("error", printed := io.StringIO())
    finder = SphericalVoids(POSITIONS, nmesh=16)
    seen = [finder.warnings]
    for radius in (25, 10):
        finder.run_voidfinding([10])
        finder.run_voidfinding([radius])
        seen.append(finder.warnings)
    finder.save(path)
    assert not printed.getvalue()
    return seen


def test_they_are_kept_at_any_log_level_and_on_every_rank(tmp_path, capsys):
    first, second = on_ranks(2, warned_in_silence, path := tmp_path / "voids.h5")
    built, quiet_search, noisy_search = first
    assert second == first and quiet_search == built
    assert [text[:10] for text in noisy_search] == ["no boxsize", "shot noise"]
    assert load(path).warnings == noisy_search
    assert load(TESTS / "data" / "result-v1.h5").warnings == []

    np.save(data := Path(tmp_path, "data.npy"), POSITIONS)
    for command in (["info", path], ["find", "--data", data, "--nmesh", 16, "--radii", 10, "--dryrun"]):
        assert main(list(map(str, command))) == 0
        lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
        shown = [text for label, text in lines if label == "warning"]
        assert [text.replace("--boxsize", "boxsize") for text in shown] == noisy_search
