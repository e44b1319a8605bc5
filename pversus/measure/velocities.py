"""Velocity profiles round the voids of a box: which voids and tracers they take, and their records."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.catalogues.phase_space import PhaseSpace
from ..inputs.catalogues.stream import StreamedTracers
from ..inputs.record import Files, InMemory, Reading, TracerRecord
from ..inputs.treatment.distortions import Distortions
from .correlation_settings import CorrelationSettings
from .flow_sums import Moments, moments_in_shells
from .region_pairs import chosen_spheres, line_of_sight, records_of
from .reopening import MissingTracers, Reopened
from .sample import Sample
from .velocity_profiles import VelocityProfiles, shell_edges


def measure_velocities(sample: Sample, arguments: Mapping[str, Any]) -> VelocityProfiles:
    """From the arguments of `Measurements.velocity_profiles`. Collective."""
    team, result = sample.team, sample.result
    with team.agreed():
        r_edges = shell_edges(arguments["r_edges"])
        stack = CorrelationSettings(los=arguments["los"], radius_range=arguments["radius_range"])
    team.require_same(r_edges=r_edges, los=stack.los, radius_range=stack.radius_range)
    if (los := line_of_sight(sample, stack) if result.periodic else None) is None:
        raise InputError(
            "velocity profiles are for a periodic box: a survey has no velocities across the sky"
        )
    if r_edges[-1] >= (side := result.boxsize.min()):
        raise InputError(f"r_edges reach {r_edges[-1]:.4g} Mpc/h, and must stay below the box's {side:.4g}")
    _require_real_space(sample)

    with team.meter.phase("velocities"):
        spheres, median = chosen_spheres(sample, stack, arguments)
        moments, counted = _stream(sample, spheres[:, :3], np.array(r_edges), los)
    voids, median = team.broadcast((len(spheres), median))
    unit_vector = tuple((los / np.linalg.norm(los)).tolist())
    settings = {"los": unit_vector, "radius_range": stack.radius_range, "voids": voids}
    settings |= {} if median is None else {"median_radius": (median,)}
    return VelocityProfiles(
        r_edges=np.array(r_edges),
        **moments._asdict(),
        settings=settings,
        _records=records_of(sample, arguments.get("centres"), counted),
        _inputs=result._inputs + sample.files + counted.paths(),
    )


def _require_real_space(sample: Sample) -> None:
    known, log = sample.result.settings, sample.team.log
    removed = (known.get("reconstruct") or "").split("+")
    if known.get("rsd") and "rsd" not in removed:
        raise InputError(
            "these voids were found in redshift space, but velocity profiles are defined in real space: "
            "search the box without `rsd`, or with `reconstruct` = 'rsd' as well"
        )
    if "rsd" in removed and not known.get("rsd") and not {"data_positions", "data_cols"} & {*sample.given}:
        raise InputError(
            "this search reconstructed a catalogue that was already in redshift space, but velocity profiles "
            "need positions in real space: name those with `tracers` or data_cols"
        )
    if "disp" in removed:
        log.warning("these voids were found with the displacements removed, but the tracers keep theirs")
    if (known.get("q_par", 1), known.get("q_perp", 1)) != (1, 1):
        kept = "with as_given, positions and velocities" if sample.pairing.as_given else "velocities"
        log.warning("the search stretched the box: distances are in that frame, but %s are unchanged", kept)


def _stream(
    sample: Sample, centres: np.ndarray, edges: np.ndarray, los: np.ndarray
) -> tuple[Moments, TracerRecord]:
    """With the record of the tracers as they were read here."""
    team, opened, record = sample.team, sample.observed_data(), sample.result._record
    tracers, catalogue = opened.tracers, opened.catalogue
    assert isinstance(tracers, StreamedTracers)  # as those of any box are
    reading = catalogue.reading if catalogue else record.readings["data"]
    treatment = (catalogue or record).treatment
    before = treatment.distortions
    treatment = replace(
        treatment, distortions=Distortions(los=before.los, q_par=before.q_par, q_perp=before.q_perp)
    )
    velocities = _velocities(sample, opened, reading)
    moving = PhaseSpace(tracers, velocities, treatment)
    heaviest = tracers.summary.largest_weight if tracers.weighted else 1.0
    moments = moments_in_shells(sample.result.grid, centres, edges, los, moving.tracers, heaviest)

    source: Any = moving.stream.velocity_columns
    if separate := moving.stream.velocities:
        files = separate.files
        source = team.on_root(lambda: Files.here(files)) if files else InMemory()
    readings = {"data": replace(reading, velocities=source)}
    return moments, TracerRecord(readings, {"data": moving.content()}, treatment)


def _velocities(sample: Sample, opened: Reopened, reading: Reading) -> Any:
    """Those that are given, or else any that the search read with these tracers."""
    if "data_velocities" in sample.given:
        return sample.inputs.data_velocities
    searched, record = reading.velocities, sample.result._record
    if searched is None and opened.is_own and record:  # as_given opens a catalogue without them
        searched = record.readings["data"].velocities
    if isinstance(searched, Files):
        if places := sample.team.on_root(searched.existing):
            return places[0]
    elif not isinstance(searched, InMemory):
        return searched
    elif not searched.lost:
        return searched.share
    raise MissingTracers("the velocities of the search's data cannot be found: give them as data_velocities")
