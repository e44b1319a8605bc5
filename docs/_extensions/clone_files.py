"""A page on the site for each script or folder of the clone that the manual links to, such as slurm/."""

from collections.abc import Iterator
from html import escape
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_LANGUAGES = {".py": "python", ".sh": "sh", ".toml": "toml", ".cff": "yaml", ".yaml": "yaml", ".md": "text"}
_linked: set[Path] = set()


def _is_shown(path: Path) -> bool:
    """Any other file that a page links to is a download."""
    if path.name.startswith((".", "__pycache__")):
        return False
    return path.is_dir() or (path.is_file() and path.suffix in _LANGUAGES)


def _page_of(app: Sphinx, path: Path) -> str:
    return f"files/{path.relative_to(app.srcdir).as_posix()}"


def redirect_links(app: Sphinx, doctree: nodes.document) -> None:
    folder = Path(app.env.doc2path(app.env.docname)).parent
    for link in [*doctree.findall(addnodes.download_reference), *doctree.findall(addnodes.pending_xref)]:
        if link.get("reftype") != "myst" or link.get("refdomain") == "doc":
            continue
        path = (folder / link["reftarget"]).resolve()
        if path.is_relative_to(app.srcdir) and _is_shown(path):
            _linked.add(path)
            uri = app.builder.get_relative_uri(app.env.docname, _page_of(app, path))
            link.replace_self(nodes.reference("", "", *link.children, refuri=uri, internal=True))


def pages(app: Sphinx) -> Iterator[tuple[str, dict[str, str], str]]:
    inside = {path for folder in _linked for path in folder.rglob("*") if _is_shown(path)}
    for path in sorted(_linked | inside):
        page, title = _page_of(app, path), escape(path.relative_to(app.srcdir).as_posix())
        if path.is_dir():
            children = sorted(filter(_is_shown, path.iterdir()))
            links = {app.builder.get_relative_uri(page, _page_of(app, child)): child for child in children}
            items = (f'<li><a href="{uri}">{escape(child.name)}</a></li>' for uri, child in links.items())
            body = f"<ul>{''.join(items)}</ul>"
        else:
            language = _LANGUAGES[path.suffix]
            code = app.builder.highlighter.highlight_block(path.read_text("utf-8"), language)
            body = f'<div class="highlight-{language}">{code}</div>'
        yield page, {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", redirect_links, priority=400)  # before Sphinx collects the downloads
    app.connect("html-collect-pages", pages)
