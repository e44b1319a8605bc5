"""Packages import downwards only, also inside functions and for types."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pversus

LAYERS = """
    _version _ext errors checked settings log signals progress parallel data inputs output plots theory fft
    cluster mesh survey voids direct measure mocks pipeline measurements result regions finder batch fit
    doctor cli __main__
""".split()  # noqa: SIM905
ROOT = Path(pversus.__file__).parent


def imports(path):
    """The top-level parts of pversus that a file imports."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{name}" for name in names]
        yield from (name.split(".")[1] for name in names if name.startswith("pversus."))


def test_no_package_imports_from_one_above_it():
    files = [path for path in ROOT.rglob("*.py") if path != ROOT / "__init__.py"]
    edges = {(path, part) for path in files for part in imports(path)}
    assert (ROOT / "result.py", "measure") in edges  # one that is inside a function
    upwards = [
        f"{path.relative_to(ROOT)} imports {part}"
        for path, part in edges
        if LAYERS.index(part) > LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
    ]
    assert upwards == []
