"""All that is public has real types, and a docstring that stands alone in `help()`."""

import inspect
import re
import sys
from functools import cached_property
from typing import Any

import pytest

import pversus


def own(cls):
    return cls.__module__.startswith("pversus.")


def members(cls):
    """The public methods and properties, and the constructor, by name."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        member = member.fget if isinstance(member, property) else member
        member = member.func if isinstance(member, cached_property) else getattr(member, "__func__", member)
        if inspect.isfunction(member) and own(member) and (name == "__init__" or not name.startswith("_")):
            yield name, inspect.unwrap(member)


def returned(function):
    """Our own classes in its return type."""
    names = re.findall(r"\w+", str(function.__annotations__.get("return")))
    found = (vars(sys.modules[function.__module__]).get(name) for name in names)
    return [cls for cls in found if inspect.isclass(cls) and own(cls)]


def public():
    """The functions and classes in `__all__`, and the classes that they hand out."""
    waiting = [getattr(module, name) for module in (pversus, pversus.theory) for name in module.__all__]
    found = {}
    while waiting:
        if callable(thing := waiting.pop()) and thing not in found.values():
            found[thing.__qualname__] = thing
            functions = [f for _, f in members(thing)] if inspect.isclass(thing) else [thing]
            waiting += [cls for function in functions for cls in returned(function)]
    return found


def untyped(annotation):
    return annotation in (inspect.Signature.empty, Any, "Any", object)


def unmentioned(name, text):
    return not re.search(rf"\b{name}\b", text)


def function_faults(function, text):
    signature = inspect.signature(function)
    if not text:
        yield "has no docstring"
    if untyped(signature.return_annotation):
        yield "has no return type"
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"takes *{name}"
        elif name not in ("self", "cls"):
            if untyped(parameter.annotation) and parameter.kind is not parameter.VAR_KEYWORD:
                yield f"has no type for {name}"
            if unmentioned(name, text):
                yield f"does not explain {name}"


def class_faults(cls):
    text = vars(cls).get("__doc__") or ""
    if not text or text.startswith(f"{cls.__name__}("):  # which is what a dataclass makes up
        yield "has no docstring"
    bases = [base for base in reversed(cls.__mro__) if own(base)]
    types = {name: kind for base in bases for name, kind in inspect.get_annotations(base).items()}
    assigned = re.findall(r"\bself\.([a-z]\w*) = ", "".join(map(inspect.getsource, bases)))
    for name in {*types, *assigned}:
        if not name.startswith("_") and untyped(types.get(name, Any)):
            yield f"has no type for the attribute {name}"
        if not name.startswith("_") and unmentioned(name, text):
            yield f"does not explain the attribute {name}"
    for name, function in members(cls):
        if name != "__init__":
            yield from (f"{name} {fault}" for fault in function_faults(function, function.__doc__ or ""))
        elif not hasattr(cls, "__dataclass_fields__"):
            yield from function_faults(function, text)


PUBLIC = public()


def test_the_classes_that_are_only_returned_are_found():
    assert {"SphericalVoids", "Result", "Profiles", "Spheres", "size_function"} <= set(PUBLIC)


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_types_and_docstrings(name):
    thing = PUBLIC[name]
    faults = class_faults(thing) if inspect.isclass(thing) else function_faults(thing, thing.__doc__ or "")
    assert sorted(faults) == []
