"""The Python reference: all of `__all__`, and the classes that those names return, from their docstrings."""

import dataclasses
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from sphinx.application import Sphinx

import pversus

MARK = "<!-- The site inserts the Python reference here. -->"
_MODULES = pversus, pversus.theory


def _is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").startswith("pversus.")


def _members(cls: type) -> dict[str, Any]:
    """The functions behind the public methods and properties, the class's own first, then the inherited."""
    found = {}
    for name in (name for base in cls.__mro__ for name in vars(base)):
        member = inspect.getattr_static(cls, name)
        member = member.fget if isinstance(member, property) else member
        member = member.func if isinstance(member, cached_property) else getattr(member, "__func__", member)
        if inspect.isfunction(member) and _is_ours(member) and not name.startswith("_"):
            found[name] = inspect.unwrap(member)
    return found


def _return_type(function: Any) -> str:
    """As the source has it, without the private modules that the classes are in."""
    annotation = function.__annotations__.get("return")
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"\bpversus\.(\w+\.)+", "", text)


def _returned(thing: Any) -> Iterator[type]:
    for function in _members(thing).values() if inspect.isclass(thing) else [thing]:
        for name in re.findall(r"\w+", _return_type(function)):
            found = vars(sys.modules[function.__module__]).get(name)
            if inspect.isclass(found) and _is_ours(found):
                yield found


def _entry(module: str, thing: Any) -> str:
    path = f"{module}.{thing.__name__}"
    if inspect.isclass(thing):
        methods = [name for name in _members(thing) if callable(getattr(thing, name))]
        properties = [name for name in _members(thing) if name not in methods]
        directive = f".. auto{'exception' if issubclass(thing, Exception) else 'class'}:: {path}\n"
        directive += "".join(f"\n   .. automethod:: {name}\n" for name in methods)
        directive += "".join(f"\n   .. autoproperty:: {name}\n" for name in properties)
    else:
        directive = f".. autofunction:: {path}\n"
    return f"```{{eval-rst}}\n{directive}```\n"


def reference() -> str:
    sections, listed = [], []
    for module in _MODULES:
        things = [thing for name in module.__all__ if callable(thing := getattr(module, name))]
        things.sort(key=lambda thing: inspect.isclass(thing) and issubclass(thing, Exception))
        sections += [f"## `{module.__name__}`\n", *(_entry(module.__name__, thing) for thing in things)]
        listed += things
    sections.append("## Returned objects\n\nThe calls above make these. A script never constructs one.\n")
    for thing in listed:  # which grows, as a returned class may return another
        for cls in dict.fromkeys(_returned(thing)):
            if cls not in listed:
                listed.append(cls)
                sections.append(_entry(cls.__module__, cls))
    return "\n".join(sections)


def insert(app: Sphinx, docname: str, source: list[str]) -> None:
    if MARK in source[0]:
        source[0] = source[0].replace(MARK, reference())


def show_signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str, str] | None:
    """With the return type, which links to its class. Plain data has no constructor for users."""
    if what == "class" and (dataclasses.is_dataclass(thing) or issubclass(thing, tuple)):
        return "", ""
    if what in ("function", "method") and (kind := _return_type(inspect.unwrap(thing))) != "None":
        return signature or "()", kind
    return None


def join_names(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Napoleon needs the names that share a text to be on one line."""
    for number in reversed(range(len(lines) - 1)):
        if re.fullmatch(r" +(\w+, )*\w+,", lines[number]):
            lines[number] += " " + lines.pop(number + 1).strip()


def end_names(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """reStructuredText needs an invisible space in a plural such as `region`s."""
    lines[:] = [re.sub(r"(`\w+`)(?=\w)", r"\1\\ ", line) for line in lines]


def use_dashes(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Napoleon puts two hyphens after a name, and counts on smart quotes, which are off, to join them."""
    lines[:] = [line.replace("** -- ", "** – ", 1) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", insert)
    app.connect("autodoc-process-signature", show_signature)
    app.connect("autodoc-process-docstring", join_names, priority=400)  # before Napoleon
    app.connect("autodoc-process-docstring", end_names, priority=600)
    app.connect("autodoc-process-docstring", use_dashes, priority=600)
