"""What a batch has finished so far: a small file a mock in OUTPUT.parts, until the output holds them all."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.outcome import Outcome
from ..errors import InputError
from ..output.batch import read_batch
from ..output.writing import atomic, check_writable
from .mocks import Mock

_AFRESH = "or pass --overwrite to start afresh, or choose another output"


@dataclass
class Journal:
    """All is local: `add` on each group's first rank, and the rest on the job's."""

    output: str
    identity: dict[str, Any]
    catalogues: dict[str, str]  # by the mocks' names
    tickets: str = ""  # this run's folder of them

    @property
    def folder(self) -> Path:
        return Path(self.output + ".parts")

    @property
    def _note(self) -> Path:
        """What the parts were made with. Without it they do not count."""
        return self.folder / "batch.json"

    def start(self, mocks: list[Mock], overwrite: bool) -> tuple[dict[str, Outcome], list[Mock]]:
        """The finished mocks by name, and those still to do. If it refuses, nothing is lost."""
        check_writable(self.output, overwrite=True)
        note = {} if overwrite or not self._note.exists() else _read(self._note)
        # A run with --overwrite leaves the old output until it ends, so resuming that run must ignore it.
        replaces = overwrite or note.get("replaces", False)
        finished = {} if replaces or not os.path.exists(self.output) else self._read_output()
        if note and (parts := {part.name: part for part in map(_read_part, self.folder.glob("mock-*.json"))}):
            self._require_same(self.folder, note["identity"])
            finished |= parts
        _require_unchanged(self.output, finished, mocks)
        lost = {name for name, path in self.catalogues.items() if not os.path.exists(path)}
        waiting = [mock for mock in mocks if mock.name not in finished or mock.name in lost]
        kept_in = self._check_catalogues(mocks, waiting, note.get("catalogues"), overwrite)

        for stale in self.folder.glob("tickets-*"):
            shutil.rmtree(stale, ignore_errors=True)
        if not note:
            for part in self.folder.glob("mock-*.json"):
                part.unlink()
        self.tickets = str(self.folder / f"tickets-{os.urandom(4).hex()}")
        _make_folder(self.tickets)
        note = {"identity": self.identity, "replaces": replaces, "catalogues": kept_in}
        _write(self._note, note)
        return finished, waiting

    def add(self, outcome: Outcome) -> None:
        measured = {name: row.tolist() for name, row in outcome.measured.items()}
        _write(self.folder / f"mock-{os.urandom(8).hex()}.json", {**vars(outcome), "measured": measured})

    def close(self) -> None:
        """Once the output is written."""
        self._note.unlink()
        shutil.rmtree(self.folder, ignore_errors=True)

    def _read_output(self) -> dict[str, Outcome]:
        try:
            identity, outcomes = read_batch(self.output)
        except InputError as error:
            raise InputError(f"{error}: choose another name, or pass --overwrite to replace it") from None
        self._require_same(self.output, identity)
        return {outcome.name: outcome for outcome in outcomes if not outcome.error}

    def _require_same(self, where: object, saved: dict[str, Any]) -> None:
        if difference := _difference(saved, self.identity):
            raise InputError(f"{where} was made with {difference}: repeat those settings, {_AFRESH}")

    def _check_catalogues(
        self, mocks: list[Mock], waiting: list[Mock], killed_in: str | None, overwrite: bool
    ) -> str | None:
        """Their folder. A mock that is still to do has one only if a run that wrote there was killed."""
        outputs = {os.path.realpath(path): path for path in [self.output, *self.catalogues.values()]}
        if len(outputs) <= len(self.catalogues):
            raise InputError(f"cannot write {self.output}: it is also a mock's catalogue")
        for mock in mocks:
            if path := outputs.get(os.path.realpath(mock.file)):
                raise InputError(f"cannot write {path}: it is also an input")
        if not self.catalogues:
            return killed_in
        folder = os.path.realpath(os.path.dirname(self.catalogues[mocks[0].name]))
        _make_folder(folder)
        for mock in waiting:
            if not overwrite and folder != killed_in and os.path.exists(path := self.catalogues[mock.name]):
                raise InputError(f"{path} exists: choose another folder, or pass --overwrite to replace it")
        return folder


def _require_unchanged(output: str, finished: dict[str, Outcome], mocks: list[Mock]) -> None:
    by_name = {mock.name: mock for mock in mocks}
    for name, outcome in finished.items():
        if name not in by_name:
            raise InputError(f"{output} has the mock {name}, which would be lost: list it again, {_AFRESH}")
        now = by_name[name].origin()
        now["content"] = now["content"] or outcome.origin["content"]  # a finished mock may be deleted
        if difference := _difference(outcome.origin, now):
            raise InputError(f"{output} has the mock {name} with {difference}: put that back, {_AFRESH}")


def _difference(saved: dict[str, Any], now: dict[str, Any]) -> str | None:
    for name in sorted(saved | now, key=lambda name: name == "content"):
        there, here = (json.dumps(side.get(name, "the default"), sort_keys=True) for side in (saved, now))
        if there != here:
            return f"different {name} ({there} there, {here} now)".replace('"', "")
    return None


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text()))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged or unreadable ({error}): delete it, {_AFRESH}") from None


def _read_part(path: Path) -> Outcome:
    part = _read(path)
    return Outcome(**{**part, "measured": {name: np.array(row) for name, row in part["measured"].items()}})


def _write(path: Path, content: dict[str, Any]) -> None:
    with atomic(None, path) as temporary:
        temporary.write_text(json.dumps(content))


def _make_folder(path: str) -> None:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from None
