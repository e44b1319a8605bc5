"""The time that `pversus plan` predicts, against counts made by hand. A benchmark shows its accuracy."""

import re
from dataclasses import replace

import pytest

from pversus import cli
from pversus.cluster.layout import Layout
from pversus.cluster.timing import Forecast, Rates, overlap_in
from pversus.cluster.workload import Workload

BOX = Workload((4096,) * 3)


def phases(workload=BOX, nodes=16, **rates):
    return Forecast(Layout(workload, nodes, 8, 16), Rates(**rates)).phases


def test_a_slow_network_sets_the_time_of_the_search():
    wire = 19 * 4 * 4096**3 / 16 * (15 / 16) / 1e8
    assert wire < phases(network=1e8)["search"] < 1.1 * wire  # it idles for two rounds in 32
    assert 0.53 * wire < phases(replace(BOX, packed=True), network=1e8)["search"] < 0.62 * wire
    assert phases(nodes=1, network=1e8) == phases(nodes=1)


def test_slow_cores_set_it_through_the_thickest_slab():
    computing = 19 * 2.5 * 4096**3 * 36 / 2048 / 1e8
    assert phases(core=1e8)["search"] == pytest.approx(computing, rel=0.02)
    assert phases(nodes=500, core=1e7)["search"] == pytest.approx(10 * computing * 2 / 32, rel=0.02)


@pytest.mark.parametrize("network", [3e9, 1e11])
@pytest.mark.parametrize("overlap", [0, 0.5, 1])
def test_the_overlap_that_doctor_would_measure_is_the_one_given(network, overlap):
    one, two = (
        Forecast(Layout(replace(BOX, radii=radii), 16, 1, 128), Rates(network=network, overlap=overlap))
        for radii in ((61, 25), (61, 40, 25))
    )
    radius = two.total - one.total
    assert max(one.wire, one.computing) * 0.999 < radius < (one.wire + one.computing) * 1.001
    assert overlap_in(radius, one.computing, one.wire) == pytest.approx(overlap, abs=1e-6)


def test_a_slow_disk_sets_the_time_of_reading_and_writing():
    slow = phases(replace(BOX, given_tracers=1e11, membership=True), file_system=1e8)
    assert slow["reading"] == pytest.approx(2 * 12 * 1e11 / 1e8, rel=0.02)
    assert slow["output"] == pytest.approx(4 * 4096**3 / 1e8, rel=0.02)


def test_more_nodes_do_not_shorten_the_aggregation():
    assert phases(nodes=64)["aggregation"] == phases()["aggregation"]
    assert phases(replace(BOX, radii=(61, 12.5)))["aggregation"] > 8 * phases()["aggregation"]


def test_a_survey_takes_many_more_transforms_to_reconstruct():
    box, survey = (
        phases(replace(BOX, reconstruct=True, survey=survey, given_tracers=1), network=1e7)
        for survey in (False, True)
    )
    assert phases()["reconstruction"] == 0
    assert box["reconstruction"] == pytest.approx(4 / 19 * box["search"], rel=0.02)
    assert survey["reconstruction"] == pytest.approx(29 / 19 * survey["search"], rel=0.02)


def test_the_job_gets_its_limit_and_its_warning_from_the_prediction(capsys, tmp_path):
    job = tmp_path / "job.sh"
    run = "--nmesh 4096 --site lumi --nodes 16 --packed --membership --network-rate 0.02 --job"
    assert cli.main(["plan", *run.split(), str(job)]) == 0
    report, text = capsys.readouterr().out, job.read_text()
    predicted = int(re.search(r"time +(\d+) min; the search is limited by the network", report)[1])
    limit, hours, minutes = re.search(r"--time=((\d+):(\d+):00)", text).groups()
    warning = int(re.search(r"--signal=B:USR1@(\d+)", text)[1]) / 60
    assert re.search(f"time limit +{limit}", report)
    assert predicted / 19 < warning < predicted / 4
    assert 2 * predicted < 60 * int(hours) + int(minutes) - warning < 4 * predicted
    assert "--nmesh 4096 --packed --membership" in text
