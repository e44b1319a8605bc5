"""How the tracers in pairs may differ from the search's: by their weights, or by being in redshift space."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import checked
from ..data.findings import Findings
from ..data.tracers import Chunk, Tracers
from ..errors import InputError
from ..inputs.arguments import ONLY_DATA_WEIGHED
from ..inputs.treatment.distortions import Distortions
from ..inputs.treatment.steps import Treatment
from ..mesh.options import MeshOptions
from ..parallel.team import Team
from .correlation_settings import Pairing

PAIR_WEIGHTS = {"data": "pair_weights", "randoms": "random_pair_weights"}
COSMOLOGY = "omega_m", "w0", "wa", "cosmology"
_ONLY_RANDOMS_WEIGHED = (
    "random_pair_weights weighs only the randoms, and the data keep the search's weights. A weight that "
    "varies over the survey, as FKP weights do, must be on both: give pair_weights too"
)


@dataclass(frozen=True)
class Recounting:
    weights: dict[str, Any] = field(default_factory=dict)  # by role, where they are given on any rank
    treatment: Treatment | None = None  # the search's, with the move to redshift space added

    @classmethod
    def of(cls, team: Team, result: Findings, arguments: Mapping[str, Any], pairing: Pairing) -> "Recounting":
        """From the arguments of a measurement. Only a correlation has any of these. Collective."""
        if "pair_weights" not in arguments:
            return cls()
        given = {role: arguments.get(name) for role, name in PAIR_WEIGHTS.items()}
        weights = {role: value for role, value in given.items() if team.any(value is not None)}
        if result.periodic and "randoms" in weights:
            raise InputError("these voids are in a periodic box, which takes no random_pair_weights")
        if not result.periodic and len(weights) == 1 and not arguments.get("auto"):
            if "data" in weights:
                team.log.warning(ONLY_DATA_WEIGHED, "pair_weights", "random_pair_weights")
            else:
                team.log.warning(_ONLY_RANDOMS_WEIGHED)
        return cls(weights, _in_redshift_space(team, result, arguments, pairing))

    def __bool__(self) -> bool:
        return bool(self.weights or self.treatment)

    def changes(self, role: str) -> bool:
        return role in self.weights or self.treatment is not None

    def of_reading(self, role: str, asked: dict[str, Any]) -> dict[str, Any]:
        """The parts of a `Reading` for `reopen`. Velocities count as asked for, since the search had none."""
        changed = {"weights": self.weights[role]} if role in self.weights else {}
        return ({"velocities": None} if self.treatment else {}) | asked | changed


def _in_redshift_space(
    team: Team, result: Findings, arguments: Mapping[str, Any], pairing: Pairing
) -> Treatment | None:
    own = {name: arguments.get(name) for name in ("redshift", *COSMOLOGY)}
    with team.agreed():
        options = MeshOptions.of(own)
        wanted = Distortions.of({**own, **vars(options), "rsd": arguments.get("rsd", False)})
    team.require_same(**vars(wanted) | {"cosmology": options.cosmology_name}, sight=arguments.get("los"))
    if not wanted.rsd:
        for name in (name for name, value in own.items() if value is not None):
            team.log.warning("`%s` is not used without `rsd`", name)
        return None
    searched = result._record.treatment if result._record else Treatment()
    before = searched.distortions
    if not result.periodic:
        raise InputError(
            "`rsd` moves the tracers of a periodic box: a survey's are already in redshift space"
        )
    if before.rsd:
        raise InputError("`rsd` is for voids found in real space: this search had already moved its tracers")
    if pairing.as_given or pairing.pair_with == "reconstructed":
        other = "as_given" if pairing.as_given else "pair_with 'reconstructed'"
        raise InputError(f"`rsd` moves the observed tracers, so it cannot be used with {other}")
    axis = _axis(result.settings.get("los", "z") if arguments.get("los") is None else arguments["los"])
    if before.q_par != before.q_perp and axis != before.los:
        raise InputError(f"`los` must be {before.los}, the axis along which the search stretched the box")
    box = {  # that the tracers wrap in, before the stretch
        name: getattr(result, name) * before.q
        for name in ("boxsize", "boxcenter")
        if getattr(searched, name) is None
    }
    moved = replace(wanted, los=axis, q_par=before.q_par, q_perp=before.q_perp)
    return replace(searched, distortions=moved, **box)


def _axis(los: Any) -> str:
    along = np.flatnonzero(checked.direction("los", los))
    if len(along) > 1:
        raise InputError("`rsd` moves the tracers along an axis, so `los` must be 'x', 'y' or 'z'")
    return "xyz"[along[0]]


def with_weights_of(weighed: Tracers, moved: Tracers) -> Tracers:
    """The positions of `moved`, with the weights of the same rows in `weighed`. Collective."""
    team = moved.team
    rows = [sum(tracers.each(lambda _, chunk: len(chunk.positions))) for tracers in (weighed, moved)]
    if team.any(rows[0] != rows[1]):
        raise InputError(
            f"the weights for the pairs of {moved.name} are not shared among the ranks as its rows were in "
            "the search. Give these weights and the search's both as columns or files, or both as arrays "
            "with the same rows on each rank"
        )

    def read() -> Iterator[Chunk]:
        others, held = iter(weighed.read()), np.empty(0)
        for positions, _ in moved.read():
            while len(held) < len(positions):
                rows, weights = next(others)
                held = np.append(held, np.ones(len(rows)) if weights is None else weights)
            weights, held = np.split(held, [len(positions)])
            yield Chunk(positions, weights if weighed.weighted else None)

    return Tracers(team, read, moved.name, weighed.weighted)
