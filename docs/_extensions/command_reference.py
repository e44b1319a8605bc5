"""The command-line reference: every command's flags, from the parser that `--help` prints."""

import argparse
import re
from collections.abc import Iterator
from importlib import import_module

from sphinx.application import Sphinx

from pversus.cli import COMMANDS

MARK = "<!-- The site inserts the command-line reference here. -->"


def _markdown(text: str) -> str:
    """Help is plain text, in which only backticks are markup."""
    parts = re.split(r"(`[^`]+`)", text)
    parts[::2] = (re.sub(r"([\\*_<>\[\]#|&])", r"\\\1", part) for part in parts[::2])
    parts[::2] = (re.sub(r"(?<![\w-])--[a-z][a-z0-9-]*", r"`\g<0>`", part) for part in parts[::2])
    return "".join(parts)


def _option(action: argparse.Action, formatter: argparse.HelpFormatter) -> str:
    value = formatter._format_args(action, action.dest.upper())
    names = ", ".join(action.option_strings)
    words = names if action.nargs == 0 else f"{names} {value}" if names else value
    text = formatter._expand_help(action) if action.help else ""
    # Sphinx takes a comma and a space for the start of another name, and a positional for a flag.
    directive = "option" if names else "describe"
    return f"```{{{directive}}} {words}\n{_markdown(text)}\n```\n"


def _command(name: str) -> Iterator[str]:
    module = import_module(f"pversus.cli.{name}")
    parser = argparse.ArgumentParser(f"pversus {name}", add_help=False)
    module.add_arguments(parser)
    formatter = argparse.HelpFormatter(parser.prog)
    positional = [
        formatter._format_args(action, action.dest.upper()) for action in parser._get_positional_actions()
    ]
    yield f"## `pversus {name}`\n\n{_markdown(module.__doc__ or '')}\n"
    yield f"```text\n{' '.join([parser.prog, *positional, '[FLAGS]'])}\n```\n"
    yield f"```{{program}} pversus {name}\n```\n"
    for group in parser._action_groups:
        actions = [action for action in group._group_actions if action.help != argparse.SUPPRESS]
        if actions and group not in (parser._positionals, parser._optionals):
            title = group.title or ""
            yield f"```{{rubric}} {_markdown(title[:1].upper() + title[1:])}\n```\n"
            yield f"{_markdown(group.description or '')}\n"
        yield from (_option(action, formatter) for action in actions)


def reference() -> str:
    rows = [f"| [`{name}`](#pversus-{name}) | {_markdown(summary)} |" for name, summary in COMMANDS.items()]
    table = ["## The commands\n", "| Command | Use it to |", "|---|---|", *rows, ""]
    return "\n".join([*table, *(part for name in COMMANDS for part in _command(name))])


def insert(app: Sphinx, docname: str, source: list[str]) -> None:
    if MARK in source[0]:
        source[0] = source[0].replace(MARK, reference())


def setup(app: Sphinx) -> None:
    app.connect("source-read", insert)
