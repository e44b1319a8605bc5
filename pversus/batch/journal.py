"""What a batch has finished so far: a small file a mock in OUTPUT.parts, until the output holds them all."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.outcome import Outcome, Provenance
from ..errors import InputError
from ..output.batch import read_batch
from ..output.record import read_record
from ..output.result import is_result, read_result
from ..output.writing import atomic, check_writable, require_apart
from .settings import difference

AFRESH = "or pass --overwrite to start afresh, or choose another output"


@dataclass
class Journal:
    """All is local: `add` on each group's first rank, and the rest on the job's."""

    output: str
    identity: dict[str, Any]
    catalogues: dict[str, list[str]]  # by the mocks' names: for each region in turn, one for each β
    tickets: str = ""  # this run's folder of them

    @property
    def folder(self) -> Path:
        return Path(self.output + ".parts")

    @property
    def _note(self) -> Path:
        """What the parts were made with. Without it they do not count."""
        return self.folder / "batch.json"

    @property
    def _all_catalogues(self) -> list[str]:
        return [path for paths in self.catalogues.values() for path in paths]

    def finished(self, inputs: list[str], overwrite: bool) -> dict[str, Outcome]:
        """What earlier runs left, by name. Whatever flags they had, only `overwrite` lets any of it go."""
        require_apart([self.output, *self._all_catalogues], inputs)
        check_writable(self.output, overwrite=True)
        if overwrite:
            return {}
        parts = list(map(_read_part, self.folder.glob("mock-*.json"))) if self._note.exists() else []
        if parts:
            self._require_same(self.folder, _read(self._note)["identity"], parts, f"or delete it, {AFRESH}")
        remedy = f"or move it away to go on with {self.folder}" if parts else AFRESH
        return {outcome.name: outcome for outcome in [*parts, *self._read_output(remedy)]}

    def start(self, finished: dict[str, Outcome], overwrite: bool) -> None:
        """If it refuses, nothing is lost."""
        note = {} if overwrite or not self._note.exists() else _read(self._note)
        folders = {os.path.realpath(folder) for folder in set(map(os.path.dirname, self._all_catalogues))}
        for folder in folders:
            _make_folder(folder)
        # A run of format version 1 that was killed may have saved a catalogue without its part.
        is_left = note.get("catalogues") in folders and not note.get("replaces")
        for name, paths in {}.items() if overwrite or is_left else self.catalogues.items():
            for index, path in enumerate(paths):
                if os.path.exists(path) and not _holds(path, finished.get(name), index):
                    raise InputError(
                        f"{path} exists, and is not of this batch: move it, or pass --overwrite to replace it"
                    )
        for stale in self.folder.glob("tickets-*"):
            shutil.rmtree(stale, ignore_errors=True)
        if not note:
            for part in self.folder.glob("mock-*.json"):
                part.unlink()
        self.tickets = str(self.folder / f"tickets-{os.urandom(4).hex()}")
        _make_folder(self.tickets)
        _write(self._note, note | {"identity": self.identity})

    def add(self, outcome: Outcome) -> None:
        """Before its catalogue is saved: one that is missing is made again, and a stale one must not stay."""
        for path in self.catalogues.get(outcome.name, []):
            Path(os.path.realpath(path)).unlink(missing_ok=True)
        measured = {name: row.tolist() for name, row in outcome.measured.items()}
        part = vars(outcome) | {"measured": measured, "regions": list(map(vars, outcome.regions))}
        _write(self.folder / f"mock-{os.urandom(8).hex()}.json", part)

    def close(self) -> None:
        """Once the output is written."""
        self._note.unlink()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _read_output(self, remedy: str) -> list[Outcome]:
        if not os.path.exists(self.output):
            return []
        try:
            saved = read_batch(self.output)
        except InputError as error:
            raise InputError(f"{error}: choose another name, or pass --overwrite to replace it") from None
        outcomes = [outcome for outcome in saved.outcomes if not outcome.error]
        self._require_same(self.output, saved.settings, outcomes, remedy)
        return outcomes

    def _require_same(
        self, where: object, saved: dict[str, Any], outcomes: list[Outcome], remedy: str
    ) -> None:
        # Format version 1 does not say, and counted the tracers that it searched.
        if "s_edges" in saved and not saved.get("auto"):
            is_moved = any((saved | outcome.regions[0].origin).get("reconstruct") for outcome in outcomes)
            saved = {"pair_with": "reconstructed" if is_moved else "observed"} | saved
        by_content = all(outcome.is_recorded for outcome in outcomes)
        if different := difference(saved, self.identity, by_content):
            raise InputError(f"{where} was made with {different}: repeat those settings, {remedy}")


def _holds(catalogue: str, outcome: Outcome | None, index: int) -> bool:
    """Whether this file has the voids of that finished mock, from its search of that number."""
    if outcome is None or not is_result(catalogue):
        return False
    result, counts = read_result(catalogue), outcome.measured.get("region_counts", outcome.measured["counts"])
    counts = counts.reshape(-1, counts.shape[-1])
    text = outcome.regions[index * len(outcome.regions) // len(counts)].tracer_record
    record = text and read_record(text, catalogue)
    is_of_its_tracers = not record or (result._record and result._record.contents == record.contents)
    return bool(is_of_its_tracers) and np.array_equal(result.counts, counts[index])


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged or unreadable ({error}): delete it, {AFRESH}") from None


def _read_part(path: Path) -> Outcome:
    part = _read(path)
    if "regions" not in part:  # of format versions 1 and 2
        part["regions"] = [{name: part.pop(name) for name in ("origin", "tracer_record") if name in part}]
    part["regions"] = [Provenance(**region) for region in part["regions"]]
    part["measured"] = {name: np.array(row) for name, row in part["measured"].items()}
    return Outcome(**part)


def _write(path: Path, content: dict[str, Any]) -> None:
    with atomic(None, path) as temporary:
        temporary.write_text(json.dumps(content))


def _make_folder(path: str) -> None:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
