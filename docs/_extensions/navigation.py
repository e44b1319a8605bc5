"""The site's menu, made from the lists of docs/index.md, its anchors and its front door."""

import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

_PART = re.compile(r"^## (.+)\n((?:(?!## ).*\n)*)", re.MULTILINE)
_ENTRY = re.compile(r"^- \[(.+?)\]\(([^)#]+)\)", re.MULTILINE)


def github_anchor(heading: str) -> str:
    """MyST's own rule differs in keeping superscripts, such as that of 4096³."""
    kept = (letter for letter in heading.lower() if letter.isalpha() or letter.isdecimal() or letter in "_- ")
    return "".join(kept).replace(" ", "-")


def add_menu(app: Sphinx, docname: str, source: list[str]) -> None:
    """Each `##` heading is a part of the menu, and each item that starts with a link is a page of it."""
    if docname != app.config.root_doc:
        return
    for part, text in _PART.findall(source[0]):
        if entries := "\n".join(f"{title} <{page}>" for title, page in _ENTRY.findall(text)):
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{entries}\n```\n"


def keep_readmes_aside(app: Sphinx, doctree: nodes.document) -> None:
    """They are built so that links to and from them are checked, but are in neither the menu nor a search."""
    if Path(app.env.docname).name == "README":
        app.env.metadata[app.env.docname].update({"orphan": True, "no-search": True})


def refuse_tex(app: Sphinx, doctree: nodes.document) -> None:
    for node in doctree.findall(lambda node: isinstance(node, nodes.math | nodes.math_block)):
        message = "TeX would make the page fetch MathJax from the network: write it in Unicode"
        logging.getLogger(__name__).warning(message, location=node)


def write_front_door(app: Sphinx, error: Exception | None) -> None:
    target = f"{app.config.root_doc}.html"
    Path(app.outdir, "index.html").write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0; url={target}">'
        f'<title>{app.config.project}</title><a href="{target}">{app.config.project}</a>\n'
    )


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_menu)
    app.connect("doctree-read", keep_readmes_aside)
    app.connect("doctree-read", refuse_tex)
    app.connect("build-finished", write_front_door)
