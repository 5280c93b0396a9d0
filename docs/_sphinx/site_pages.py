"""Makes a site of pages that are written to be read as plain files.

The README, CONTRIBUTING.md and the examples lie outside `docs`, so each build copies them in as
`.myst` files, which git ignores. The navigation follows the README's two tables of pages, so a new
page needs a row there, and no change here.
"""

import html
import os
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
EXAMPLES = ROOT / "examples"
LANGUAGES = {".py": "python", ".yml": "yaml", ".toml": "toml"}
LISTED = sorted(path for path in EXAMPLES.rglob("*") if path.suffix in LANGUAGES)

# The page that stands for each file or folder outside `docs`.
PAGES = {
    ROOT / "README.md": "index",
    ROOT / "CONTRIBUTING.md": "contributing",
    ROOT / "CHANGELOG.md": "changelog",
    **{path.parent: "examples/index" for path in LISTED},
    **{path: "examples/" + "-".join(path.relative_to(EXAMPLES).parts) for path in LISTED},
}
TABLE_OF_PAGES = re.compile(r"^\| (Guide|Reference) \|.*\n((?:\|.*\n)+)", re.M)
FIRST_SENTENCE = re.compile(r'(?:"""|# )(.*?[.?])[\s"]')  # of a file's docstring or comment
LONG_WORD = 28  # characters of code that fit on a phone's most indented line
# Code comes first, so that nothing in it is taken for a link.
LINK = re.compile(r'```.*?```|`[^`]*`|(?P<before>\]\(|<img src=")(?P<path>[^)"#:]+)(?=[)"#])', re.S)


def with_site_links(text: str, folder: Path) -> str:
    """Turn links that lead from `folder` to files into links from `docs` to their pages."""

    def relink(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        target = (folder / found["path"]).resolve()
        path = f"{PAGES[target]}.myst" if target in PAGES else os.path.relpath(target, DOCS)
        return found["before"] + Path(path).as_posix()

    return LINK.sub(relink, text)


def contents(entries: list[str], *options: str) -> str:
    """Return a table of contents."""
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def write_pages(app: Sphinx) -> None:
    """Write the pages that are not in `docs`."""
    texts = {
        page: with_site_links(path.read_text(encoding="utf-8"), ROOT)
        for path, page in PAGES.items()
        if path.suffix == ".md"
    }
    for caption, rows in TABLE_OF_PAGES.findall(texts["index"]):
        entries = re.findall(r"^\| \[.*?\]\(([\w-]+)\.", rows, re.M)
        entries += ["examples/index", "api/index"] if caption == "Reference" else []
        texts["index"] += contents(entries, ":hidden:", f":caption: {caption}")
    texts["examples/index"] = "# Examples\n\n"
    for path in LISTED:
        title, code = path.relative_to(EXAMPLES).as_posix(), path.read_text(encoding="utf-8")
        texts[PAGES[path]] = f"# {title}\n\n````{LANGUAGES[path.suffix]}\n{code}````\n"
        summary = re.findall(FIRST_SENTENCE, code)[0]
        texts["examples/index"] += f"- [{title}](/{PAGES[path]}.myst): {summary}\n"
    texts["examples/index"] += contents([f"/{PAGES[path]}" for path in LISTED], ":hidden:")
    for stale in list(DOCS.rglob("*.myst")):
        stale.unlink()
    for page, text in texts.items():
        (DOCS / page).parent.mkdir(exist_ok=True)
        (DOCS / f"{page}.myst").write_text(text, encoding="utf-8")


def relink_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Mend the links of one of the pages in `docs`."""
    if (DOCS / f"{page}.md").exists():
        source[0] = with_site_links(source[0], DOCS)


def keep_formulas(app: Sphinx, tree: nodes.document) -> None:
    """Stop Sphinx from wrapping a formula of several lines in `split`, where a tag is an error."""
    for formula in tree.findall(nodes.math_block):
        if not formula.get("label"):
            formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]
            formula["no-wrap"] = formula["nowrap"] = True


def label_cells(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Give each cell its column's name, which a phone shows where the row has to wrap."""
    for table in tree.findall(nodes.table):
        head, *rows = table.findall(nodes.row)
        if len(head) <= 2:
            continue
        table["classes"].append("labelled")
        for row in rows:
            for name, cell in zip(head[1:], row[1:], strict=True):
                if cell.astext():
                    label = f'<span data-column="{html.escape(name.astext())}"></span>'
                    cell[0].insert(0, nodes.raw("", label, format="html"))


def mark_long_code(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Mark the code that has a word too long for a phone, so that only such code breaks."""
    for code in tree.findall(nodes.literal):
        if any(len(word) > LONG_WORD for word in code.astext().split()):
            code["classes"].append("long")


def setup(app: Sphinx) -> None:
    """Register this extension."""
    app.connect("builder-inited", write_pages)
    app.connect("source-read", relink_page)
    app.connect("doctree-read", keep_formulas)
    app.connect("doctree-resolved", label_cells)
    app.connect("doctree-resolved", mark_long_code)
