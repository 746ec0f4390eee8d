"""What the site needs beyond Sphinx and MyST, so that the pages also read well as plain files."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

DOCS = Path(__file__).parent
_LINK_TO_A_TABLE = re.compile(r"(?<=\n\n)\[[^]]+\]\((tables/\w+\.md)\)$", re.M)
_MARKDOWN_TABLE = re.compile(r"(?:^\|.*\|\n)+", re.M)


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", convert_docstring, priority=400)  # before napoleon
    app.connect("autodoc-skip-member", skip_internal)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))


def complete_page(app: Sphinx, name: str, source: list[str]) -> None:
    """Begin the home page with the README. Put each table in place of a paragraph that links it."""

    def read(path: Path) -> str:
        app.env.note_dependency(path)
        return path.read_text("utf-8")

    if name == "index":
        readme = read(DOCS.parent / "README.md")
        readme = readme.replace("](docs/", "](").replace("](CITATION", "](../CITATION")
        source[0] = f"{readme}\n{source[0]}"
    source[0] = _LINK_TO_A_TABLE.sub(lambda link: read(DOCS / link[1]), source[0])


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, with no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def skip_internal(
    app: Sphinx, kind: str, name: str, thing: object, skip: bool, options: object
) -> bool:
    """Leave out pydantic's members, and those whose docstring says that they are not public."""
    return skip or name.startswith("model_") or str(thing.__doc__).startswith("Not public")


def convert_docstring(
    app: Sphinx, kind: str, name: str, thing: object, options: object, lines: list[str]
) -> None:
    """Turn a docstring's Markdown headings, tables and formulas into reStructuredText."""
    text = "\n".join(lines) + "\n"
    text = re.sub(r"^## (.*)", r".. rubric:: \1", text, flags=re.M)
    text = re.sub(r"^(\S.*):\n\n(?=    )", r"\1::\n\n", text, flags=re.M)
    text = text.replace(", **", r", \*\*")  # as in "seed, **fields: ..."
    lines[:] = _MARKDOWN_TABLE.sub(_list_table, text).split("\n")


def _list_table(table: re.Match[str]) -> str:
    header, _rule, *rows = table[0].splitlines()
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in (header, *rows):
        first, *others = (cell.strip() for cell in row.strip("|").split("|"))
        lines += [f"   * - {first}", *(f"     - {cell}" for cell in others)]
    return "\n".join(lines) + "\n"
