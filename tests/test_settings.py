"""Each setting is declared once: signatures, flags, batches and messages all follow its field."""

import inspect
import re

import numpy as np
import pytest
from routes import command
from test_released_interface import flags

from pversus import InputError, SphericalVoids
from pversus.batch.settings import DEFAULTS
from pversus.batch.table import _ALIASES
from pversus.errors import in_flags
from pversus.measure.correlation_settings import CorrelationSettings, Pairing, PairWeights
from pversus.measure.recounting import COSMOLOGY
from pversus.pipeline.setup import GROUPS
from pversus.voids.settings import SearchSettings

POINTS = np.random.default_rng(0).uniform(0, 100, (2000, 3))
NOT_SETTINGS = {
    SphericalVoids.__init__: {"delta_mesh", "save_mesh", "overwrite", "comm"},
    SphericalVoids.run_voidfinding: {"threads", "checkpoint"},
    SphericalVoids.correlation: {"centres", "radii", "tracers", "weights", "randoms", "comm", "threads"}
    | {"random_weights", "data_cols", "data_velocities", "rsd", "redshift", *COSMOLOGY},
}


@pytest.mark.parametrize(
    ("function", "groups"),
    list(
        zip(
            NOT_SETTINGS, [GROUPS, [SearchSettings], [CorrelationSettings, Pairing, PairWeights]], strict=True
        )
    ),
)
def test_a_signature_has_the_declared_settings_with_their_defaults(function, groups):
    parameters = list(inspect.signature(function).parameters.values())[1:]
    written = {p.name: None if p.default is p.empty else p.default for p in parameters}
    declared = [item for group in groups for item in group.defaults().items()]
    assert len(dict(declared)) == len(declared)
    assert {name: written[name] for name in written.keys() - NOT_SETTINGS[function]} == dict(declared)


def test_every_flag_of_a_batch_s_settings_is_a_column_of_its_table():
    names = {name[2:].replace("-", "_") for name in flags("batch") if name.startswith("--")}
    assert {name for name in names if _ALIASES.get(name, name) not in DEFAULTS} == {
        *("help", "data", "table", "ranks_per_mock", "output", "catalogues", "overwrite", "quiet"),
        *("barycentres", "barycenters"),
    }


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        ({"boxpad": 1.5, "rand_sm_frac": 2, "random_cols": "a b c"}, "random_cols boxpad rand_sm_frac"),
        ({"seed": 3, "redshift": 0.5, "mesh_args": {"r_sep": 3}}, "seed redshift mesh_args"),
        ({"particle_type": 0, "recon_args": {"f": 1}}, "recon_args particle_type"),
        ({"seed": 3, "subsample": 0.9, "los": "x"}, ""),
        (
            {"data_positions": None, "delta_mesh": np.zeros((8, 8, 8)), "length_unit": 2, "cellsize": 9},
            "length_unit cellsize",
        ),
    ],
)
def test_a_setting_that_is_not_used_is_warned_of(arguments, unused):
    finder = SphericalVoids(**{"data_positions": POINTS, "boxsize": 100, "nmesh": 8, **arguments})
    assert [text.split()[0] for text in finder.warnings if "is not used" in text] == unused.split()


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("find --void-merge 2", "--void-merge must"),
        ("find --subsample 2", "--subsample is the share"),
        ("find --number-density -1", "--number-density must"),
        ("find --rank-by col1", "--rank-by needs the --number-density to"),
        ("find --random-weights W", "--random-weights is given without --random"),
        ("find --rsd", "which --rsd needs: give --redshift"),
        ("find --q-par 0", "--q-par must"),
        ("find --columns a b c d e", "--columns takes three"),
        ("find --length-unit furlong", "--length-unit must"),
        ("find --packed --dtype f8", "--packed holds the mesh in 16 bits, so it cannot be used with --dtype"),
        ("find --reconstruct rsd --recon-args {'f':1,'bias':-1}", "bias in --recon-args"),
        ("find --reconstruct rsd --recon-args {'f':1,'bias':1,'los':'w'}", " los in --recon-args"),
        ("batch --nmu 8", "--nmu is for the multipoles, which need --s-edges"),
        ("batch --ranks-per-mock 2", "--ranks-per-mock is 2"),
        ("correlate --s-edges 5 500", "--s-edges reach"),
        ("correlate --radius-range 9 3", "--radius-range must"),
        ("correlate --pair-with reconstructed", "--pair-with is"),
        ("correlate --random data_cols.npy", "takes no --random"),
        ("plot --panels profiles --r-max 0", "--r-max must"),
    ],
)
def test_a_command_s_errors_name_flags(line, flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("data_cols.npy", np.c_[POINTS, POINTS])
    name, *words = line.split()
    search = "--data", "data_cols.npy", "--boxsize", 100, "--nmesh", 10, "--radii", 12, "--void-delta", -0.3
    if name in ("correlate", "plot"):
        command("find", *search)
    if "--rsd" in words:
        words += ["--data-velocities", "4", "5", "6"]
    with pytest.raises(InputError) as caught:
        command(name, *(search if name in ("find", "batch") else ["voids.h5"]), *words)
    message = str(caught.value).splitlines()[-1]
    assert flag in message and not re.search(r"`|[a-z]_[a-z]", message.replace("data_cols.npy", ""))


@pytest.mark.parametrize("name", ["boxpad", "rand_sm_frac", "threshold_randoms", "max_radius", "omega_m"])
def test_text_is_not_taken_for_a_number(name):
    with pytest.raises(InputError, match=f"{name} must be a finite number"):
        SphericalVoids(POINTS, boxsize=100, nmesh=8, **{name: "1"})


def test_the_user_s_words_stay_as_they_are(monkeypatch):
    monkeypatch.setattr("pversus.errors.flags", {"rank_by": "--rank-by", "seed": "--seed"})
    for message in (
        "runs/rank_by has no 'x > rank_by + 1', nor has rank_by.npy a seed. Its columns are: seed x, rank_by",
        "rank_by: no such file",
        "it has no entry 'rank_by'; it takes seed, rank_by, f",
    ):
        assert in_flags(message) == message
    assert (
        in_flags("the search's rank_by and the mock's `seed`")
        == "the search's --rank-by and the mock's --seed"
    )
