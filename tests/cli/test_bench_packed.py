import json

from launch import cli

from pversus.cli.bench import _table


def test_bench_packs_and_suggests_it_only_where_it_would_help():
    small = "--nmesh", 64, 64, 256, "--radii", 25, "--json"
    plain, packed = (json.loads(cli(2, "bench", *small, *flag).stdout) for flag in ([], ["--packed"]))
    sent = [report["phases"]["transpose"]["bytes"] for report in (plain, packed)]
    assert 0.5 < sent[1] / sent[0] < 0.6
    for report, share, suggested in (plain, 0.5, True), (plain, 0.1, False), (packed, 0.5, False):
        report["phases"]["transpose"]["seconds"] = share * report["seconds"]
        assert ("--packed halves" in _table(report)) == suggested
