"""What has been released keeps working: names, signatures, flags and exit statuses.

data/interface.json lists them. A release may add to it, and never takes from it.
"""

import argparse
import inspect
import json
import re
from importlib import import_module

import pytest
from launch import TESTS

import pversus
from pversus import cli

RELEASED = json.loads((TESTS / "data" / "interface.json").read_text())
RESULT = TESTS / "data" / "result-v1.h5"


def find(name):
    """`Result` stands for what `load` returns."""
    first, *rest = name.split(".")
    found = pversus.load(RESULT) if first == "Result" else getattr(pversus, first)
    for part in rest:
        fields = getattr(found, "__dataclass_fields__", {}) if isinstance(found, type) else {}
        found = fields[part] if part in fields else getattr(found, part)
    return found


def parameters(function):
    """Rows of name, kind and default."""
    rows = inspect.signature(function).parameters.values()
    return [
        [row.name, row.kind.name, None if row.default is row.empty else repr(row.default)]
        for row in rows
        if row.name not in ("self", "cls")
    ]


def flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"pversus.cli.{command}").add_arguments(parser)
    return {
        name: {
            "nargs": action.nargs,
            "default": repr(action.default),
            "choices": action.choices and list(action.choices),
            "required": action.required,
        }
        for action in parser._actions
        for name in action.option_strings or [action.dest]
    }


def test_names():
    for name in RELEASED["names"]:
        find(name)
    assert set(RELEASED["pversus.__all__"]) <= set(pversus.__all__)
    assert set(RELEASED["theory.__all__"]) <= set(pversus.theory.__all__)
    assert issubclass(pversus.InputError, ValueError) and issubclass(pversus.Stopped, RuntimeError)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures(name):
    released, now = RELEASED["signatures"][name], parameters(find(name))
    positional = [row for row in released if row[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert [row for row in released if row not in now] == []
    assert [row for row in now if row not in released and row[2] is None and "VAR" not in row[1]] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command):
    assert command in cli.COMMANDS
    released, now = RELEASED["flags"][command], flags(command)
    for name, flag in released.items():
        assert now[name]["nargs"] == flag["nargs"] and now[name]["default"] == flag["default"], name
        assert now[name]["required"] <= flag["required"], name
        assert not now[name]["choices"] or set(flag["choices"]) <= set(now[name]["choices"]), name
    assert [name for name in now if name not in released and now[name]["required"]] == []


@pytest.mark.parametrize(
    ("error", "status"),
    [(None, 0), (ZeroDivisionError(), 1), (pversus.InputError("x"), 2), (pversus.Stopped("x"), 75)]
    + [(KeyboardInterrupt(), 130)],
)
def test_exit_statuses(error, status, monkeypatch):
    def run(args):
        if error:
            raise error

    monkeypatch.setattr("pversus.cli.info.run", run)
    assert cli.main(["info", str(RESULT)]) == status


def test_the_environment_variables_are_still_documented():
    text = "".join(page.read_text() for page in (TESTS.parent / "docs").glob("*.md"))
    assert set(RELEASED["environment"]) <= set(re.findall(r"PVERSUS_\w+", text))
