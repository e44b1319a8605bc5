"""The examples of the README and docs/ run as typed.

A page's `sh`, `console` and `python` blocks run in order, in a folder of what examples/write_inputs.py
writes, and its Python blocks share their variables. `<!-- not run: REASON -->` above a block exempts it.
"""

import json
import re
import shutil
import sys

import pytest
from launch import TESTS, python

TOP = TESTS.parent
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *<!-- not run: [^\n]+ -->\n+)?( *)```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

# One process runs a page. Its shell blocks get the environment from before MPI was started.
RUNNER = """
import json, os, subprocess, sys
environment, variables = dict(os.environ), {"__name__": "__main__"}
for language, code in json.loads(sys.argv[1]):
    print("-----", code, sep="\\n", file=sys.stderr, flush=True)
    if language == "python":
        exec(code, variables)
    elif subprocess.run(["bash", "-eo", "pipefail", "-c", code], env=environment).returncode:
        sys.exit("that block failed")
"""


def examples(text):
    """The language and the code of each block that should run."""
    for exempt, indent, language, code in BLOCK.findall(text):
        code = re.sub(f"(?m)^{indent}", "", code)
        if language == "console":
            language, code = "sh", "".join(re.findall(r"(?m)^\$ ((?:.*\\\n)*.*\n)", code))
        if not exempt and language in ("sh", "bash", "python"):
            yield language, code


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    done = python(None, TOP / "examples" / "write_inputs.py", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder


def run_page(text, folder):
    for name in "benchmarks", "examples", "slurm":
        (folder / name).symlink_to(TOP / name)
    (folder / ".venv").symlink_to(sys.prefix)
    blocks = json.dumps(list(examples(text)))
    return python(None, "-c", RUNNER, blocks, cwd=folder, timeout=600, env={"PVERSUS_CACHE": str(folder)})


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(page.read_text()))], ids=lambda page: page.stem
)
def test_the_examples_run(page, inputs, tmp_path):
    done = run_page(page.read_text(), shutil.copytree(inputs, tmp_path / "page"))
    assert done.returncode == 0, done.stderr[-4000:]


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("```sh\nfalse\ntrue\n```\n", False),
        ("```console\n$ false\noutput\n```\n", False),
        ("```python\nx = 0\n```\n\n```python\n1 / x\n```\n", False),
        ("<!-- not run: it fails -->\n```sh\nfalse\n```\n\n```sh\nfalse\n```\n", False),
        ("<!-- not run: it fails -->\n```sh\nfalse\n```\n\n```console\n$ true\noutput\n```\n", True),
    ],
)
def test_a_broken_example_is_noticed_unless_it_is_exempt(text, passes, tmp_path):
    assert (run_page(text, tmp_path).returncode == 0) == passes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_names_only_files_of_the_clone(page):
    text = page.read_text()
    scripts = re.findall(r"(?<![\w/])(?:benchmarks|examples|scripts|slurm|tests)/[\w/.-]+\.(?:py|sh)\b", text)
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text))
    links = [link for link in re.findall(r"\]\(([^)#\s]+)[^)]*\)", prose) if "://" not in link]
    paths = [TOP / name for name in scripts] + [page.parent / link for link in links]
    assert [path for path in paths if not path.exists()] == []
    assert "../shared" not in text
