"""The examples of the README, docs/ and the tutorials run as typed, and print no warning.

A page's `sh`, `console` and `python` blocks run in order, in a folder of what examples/write_inputs.py
writes, and its Python blocks share their variables. A notebook's code cells count as Python blocks.
Above a block, `<!-- not run: REASON -->` exempts it, and `<!-- warns: REASON -->` requires a warning.
"""

import json
import os
import re
import shutil
import sys
from typing import NamedTuple

import pytest
from launch import ENVIRONMENT, HELPERS, TESTS, python

TOP = TESTS.parent
NOTEBOOKS = sorted(TOP.glob("docs/tutorials/*.ipynb"))
MANUAL = [
    TOP / "README.md",
    *sorted(TOP.glob("docs/*.md")),
    *sorted(TOP.glob("docs/tutorials/*.md")),
    *NOTEBOOKS,
]
# The commands of the contributors' guide build and test the project, so they are not run here.
PAGES = [*MANUAL, *TOP.glob("CONTRIBUTING.md")]
BLOCK = re.compile(
    r"^(?: *<!-- (not run|warns): [^\n]+ -->\n+)?( *)```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL
)
# The warning about more threads than cores is left out: it depends on the machine, not on the example.
WARNING = re.compile(r"\[(?:[\d:]+|pversus[\w.]*)\] warning: (?!\d+ threads a rank are asked for).*")
NEXT_BLOCK = "----- next block -----"

# One process runs a page. Its shell blocks get the environment from before MPI was started.
RUNNER = """
import json, os, subprocess, sys
os.dup2(2, 1)
environment, variables = dict(os.environ), {"__name__": "__main__"}
for language, code in json.loads(sys.argv[1]):
    print(sys.argv[2], flush=True)
    if language == "python":
        exec(code, variables)
    elif status := subprocess.run(["bash", "-eo", "pipefail", "-c", code], env=environment).returncode:
        sys.exit(f"exit status {status}")
"""


class Example(NamedTuple):
    language: str
    code: str
    warns: bool


def name_of(page):
    return f"tutorials-{page.stem}" if page.parent.name == "tutorials" else page.stem


def markdown_of(page):
    """The text of a page, or of a notebook with its code cells as Python blocks."""
    if page.suffix != ".ipynb":
        return page.read_text()
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(page.read_text())["cells"]]
    return "\n\n".join(f"```python\n{text}\n```" if kind == "code" else text for kind, text in cells)


def examples(text):
    """The blocks that should run."""
    for mark, indent, language, code in BLOCK.findall(text):
        code = re.sub(f"(?m)^{indent}", "", code)
        if language == "console":
            language, code = "sh", "".join(re.findall(r"(?m)^\$ ((?:.*\\\n)*.*\n)", code))
        if mark != "not run" and language in ("sh", "bash", "python"):
            yield Example(language, code, warns=mark == "warns")


def faults_of(text, folder):
    """Run a page in `folder`, and say what was wrong with each block."""
    for name in "benchmarks", "examples", "slurm":
        (folder / name).symlink_to(TOP / name)
    (folder / ".venv").symlink_to(sys.prefix)
    blocks = list(examples(text))
    paths = str(HELPERS / "programs" / "marked_warnings"), ENVIRONMENT["PYTHONPATH"]
    env = {"PVERSUS_CACHE": str(folder), "PYTHONPATH": os.pathsep.join(paths), "MPLBACKEND": "agg"}
    program = json.dumps([(block.language, block.code) for block in blocks])
    done = python(None, "-c", RUNNER, program, NEXT_BLOCK, cwd=folder, timeout=600, env=env)
    outputs = done.stderr.split(NEXT_BLOCK)[1:]
    assert outputs, done.stderr

    faults = []
    for number, (block, output) in enumerate(zip(blocks, outputs, strict=False), 1):
        warnings = WARNING.findall(output)
        if done.returncode and number == len(outputs):
            faults.append(f"this block failed:\n{block.code}{output[-4000:]}")
        elif warnings and not block.warns:
            faults.append(f"this block warns:\n{block.code}" + "\n".join(warnings))
        elif block.warns and not warnings:
            faults.append(f"this block should warn, and does not:\n{block.code}")
    if len(outputs) < len(blocks) and not done.returncode:
        faults.append(f"this block ended the page early:\n{blocks[len(outputs) - 1].code}")
    return faults


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    done = python(None, TOP / "examples" / "write_inputs.py", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.parametrize("page", [page for page in MANUAL if any(examples(markdown_of(page)))], ids=name_of)
def test_the_examples_run_without_warnings(page, inputs, tmp_path):
    faults = faults_of(markdown_of(page), shutil.copytree(inputs, tmp_path / "page"))
    assert not faults, "\n\n".join(faults)


def verdicts(text, folder):
    return [fault.split(":")[0].removeprefix("this block ") for fault in faults_of(text, folder)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("```sh\nfalse\ntrue\n```\n", ["failed"]),
        ("```console\n$ false\noutput\n```\n", ["failed"]),
        ("```python\nx = 0\n```\n\n```python\n1 / x\n```\n", ["failed"]),
        ("```python\nraise SystemExit\n```\n\n```sh\nfalse\n```\n", ["ended the page early"]),
        ("<!-- warns: it may not fail -->\n```sh\nfalse\n```\n", ["failed"]),
        ("<!-- not run: it fails -->\n```sh\nfalse\n```\n\n```sh\nfalse\n```\n", ["failed"]),
        ("<!-- not run: it fails -->\n```sh\nfalse\n```\n\n```console\n$ true\noutput\n```\n", []),
    ],
)
def test_a_broken_example_is_noticed_unless_it_is_exempt(text, expected, tmp_path):
    assert verdicts(text, tmp_path) == expected


def test_a_warning_is_noticed_unless_it_is_announced(tmp_path):
    # Without a boxsize, a finder warns that it has guessed one.
    (tmp_path / "guess.py").write_text(
        "import numpy as np, pversus\n"
        "np.save('box.npy', tracers := np.random.default_rng(0).uniform(0, 64, (4000, 3)))\n"
        "pversus.SphericalVoids(tracers)\n"
    )
    in_python = "```python\nexec(open('guess.py').read())\n```"
    blocks = [
        (in_python, "warns"),
        ("```sh\npython guess.py\n```", "warns"),
        ("```sh\npversus find --data box.npy --radii 20 --quiet -o box.h5\n```", "warns"),
        (f"<!-- warns: no boxsize -->\n{in_python}", None),
        ("```python\npversus.SphericalVoids(tracers, boxsize=64)\n```", None),
        ("<!-- warns: it once did -->\n```sh\ntrue\n```", "should warn, and does not"),
        ("```python\nimport sys\npversus.setup_logging(stream=sys.stdout)\n```", None),
        (in_python, "warns"),
    ]
    text = "\n\n".join(block for block, _ in blocks)
    assert verdicts(text, tmp_path) == [verdict for _, verdict in blocks if verdict]


def test_the_cells_of_a_notebook_run_in_order(tmp_path):
    cells = [
        ("code", ["x = 1\n", "x -= 1"]),
        ("markdown", ["```sh\n", "touch ran\n", "```"]),
        ("code", ["1 / x"]),
    ]
    notebook = tmp_path / "page.ipynb"
    notebook.write_text(json.dumps({"cells": [{"cell_type": kind, "source": text} for kind, text in cells]}))
    (fault,) = faults_of(markdown_of(notebook), tmp_path)
    assert "ZeroDivisionError" in fault
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=name_of)
def test_a_notebook_is_stored_with_the_outputs_of_one_clean_run(notebook):
    """The site shows them without running it."""
    cells = [cell for cell in json.loads(notebook.read_text())["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [out for out in outputs if out["output_type"] == "error" or out.get("name") == "stderr"] == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_page_names_only_files_of_the_clone(page):
    text = markdown_of(page)
    scripts = re.findall(
        r"(?<![\w/])(?:benchmarks|docs|examples|scripts|slurm|tests)/[\w/.-]+\.(?:py|sh|ipynb)\b", text
    )
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text))
    links = [link for link in re.findall(r"\]\(([^)#\s]+)[^)]*\)", prose) if "://" not in link]
    paths = [TOP / name for name in scripts] + [page.parent / link for link in links]
    assert [path for path in paths if not path.exists()] == []
    assert "../shared" not in text
