"""The site's own extensions: the references miss nothing, and a broken link fails the build.

`make docs` builds the real site. These tests build a small one, with the same settings.
"""

import html
import re
import shutil
from importlib.util import find_spec

import pytest
from launch import TESTS, python, unavailable
from test_public_help import PUBLIC, members

from pversus.cli import COMMANDS, main

TOP = TESTS.parent
INDEX = (
    "# Manual\n\n## Reference\n\n- [Python](api.md): a\n- [Flags](commands.md): b\n- [Links](links.md): c\n"
)
LINKS = """# Links in 3³

[A script](../slurm/batch.sh), [a folder](../slurm) and [a heading](#links-in-3) are there.

[A script](../slurm/absent.sh), [a page](absent.md) and [a heading](api.md#absent) are not.

```{math}
x^2
```
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not find_spec("myst_nb"):
        unavailable("the site's tools are not installed: run `make docs`")
    top = tmp_path_factory.mktemp("site")
    shutil.copytree(TOP / "slurm", top / "slurm", ignore=shutil.ignore_patterns("README.md"))
    (top / "docs").mkdir()
    pages = {"index": INDEX, "links": LINKS, "unlisted": "# Unlisted\n"}
    for name in "api", "commands":
        mark = re.search("<!-- The site .* -->", (TOP / "docs" / f"{name}.md").read_text())[0]
        pages[name] = f"# {name}\n\n{mark}\n"
    for name, text in pages.items():
        (top / "docs" / f"{name}.md").write_text(text)
    done = python(None, "-m", "sphinx", "-q", "-W", "--keep-going", "-c", TOP / "docs", top, top / "build")
    return done, top / "build" / "docs"


def test_each_fault_of_a_page_fails_the_build(built):
    done, _ = built
    warnings = [line for line in done.stderr.splitlines() if "WARNING" in line]
    faults = "absent.sh", "'absent'", "'docs/api': 'absent'", "MathJax", "unlisted.md"
    assert done.returncode != 0
    assert [fault for fault in faults if not any(fault in line for line in warnings)] == []
    assert len(warnings) == len(faults), warnings


def test_links_to_the_clone_lead_to_its_files(built):
    _, docs = built
    script, folder = re.findall(r'href="(\.\./files/[^"]+)"', (docs / "links.html").read_text())
    shown = html.unescape(re.sub("<[^>]+>", "", (docs / script).read_text()))
    assert (TOP / "slurm" / "batch.sh").read_text().strip() in shown
    listed = re.findall(r'<li><a href="([^"]+)"', (docs / folder).read_text())
    assert len(listed) == len(list((docs.parents[1] / "slurm").iterdir()))
    assert all(((docs / folder).parent / name).is_file() for name in listed)


def test_the_python_reference_has_all_that_is_public(built):
    described = re.findall(
        r'<dt class="sig sig-object py" id="([\w.]+)"', (built[1] / "api.html").read_text()
    )
    wanted = set(PUBLIC)
    for name, thing in PUBLIC.items():
        if isinstance(thing, type):
            wanted |= {f"{name}.{member}" for member, _ in members(thing) if member != "__init__"}
    assert [name for name in wanted if not any(path.endswith(f".{name}") for path in described)] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_command_reference_has_the_flags_of_the_help(built, command, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10000")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    entries = re.findall(r"(?m)^  (-.*?)(?:  |$)", capsys.readouterr().out)
    in_help = set(re.findall(r"--[\w-]+", " ".join(entries))) - {"--help"}
    page = (built[1] / "commands.html").read_text()
    section = page.split(f'<section id="pversus-{command}">')[1].split("</section>")[0]
    assert set(re.findall(r'descname"><span class="pre">(--[\w-]+)', section)) == in_help
