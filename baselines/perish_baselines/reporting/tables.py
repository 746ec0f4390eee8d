"""A table as terminal text, CSV, Markdown or LaTeX.

Cells may hold a user's own names, so each writer escapes what its format would obey.
"""

import csv
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_NOTE_WIDTH = 100
_FORMULA_STARTS = ("=", "+", "-", "@")
_MARKDOWN_SPECIAL = re.compile(r"([\\`*_\[\]<>|&~$])")
_LATEX_ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[*"},  # they would join the \\ before them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Column(NamedTuple):
    """One column of a `Table`. Numbers are aligned to the right, and text to the left."""

    key: str  # of its value in each row
    title: str
    style: str = ""  # a format for numbers, such as ".2f"; empty for text


class Table(NamedTuple):
    """Rows of values under their columns' keys. A value that is absent or None is left blank."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, object]]
    notes: Sequence[str] = ()

    def cells(self) -> list[list[str]]:
        """The headings, and then each row, as printable text."""
        headings = [printable(column.title) for column in self.columns]
        body = [
            [formatted(row.get(column.key), column.style) for column in self.columns]
            for row in self.rows
        ]
        return [headings, *body]


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(
        character if character.isprintable() else repr(character).strip("'") for character in text
    )


def formatted(value: object, style: str) -> str:
    """A value as text. A number that rounds to zero has no minus sign."""
    if value is None:
        return ""
    if isinstance(value, str) or not style:
        return printable(str(value))
    text = format(value, style)
    rounds_to_zero = not text.strip("-0.,%")
    return text.lstrip("-") if rounds_to_zero else text


def as_text(table: Table) -> str:
    """The title, the aligned rows and the notes, with a blank line between them."""
    lines = [printable(table.title), ""]
    if table.rows:
        lines += _aligned_lines(table)
    if table.rows and table.notes:
        lines.append("")
    for note in map(printable, table.notes):
        is_for_pasting = " --" in note  # a flag must stay on one line
        wrapped = textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ")
        lines.append(note if is_for_pasting else wrapped)
    return "\n".join(lines) + "\n"


def _aligned_lines(table: Table) -> list[str]:
    from rich.cells import cell_len  # the width on a terminal, where a Chinese character takes two

    headings, *body = table.cells()
    widths = [max(map(cell_len, texts)) for texts in zip(headings, *body)]
    rule = ["-" * width for width in widths]
    lines = []
    for row in [headings, rule, *body]:
        padded = []
        for text, width, column in zip(row, widths, table.columns):
            padding = " " * (width - cell_len(text))
            padded.append(padding + text if column.style else text + padding)
        lines.append("  ".join(padded).rstrip())
    return lines


def as_csv(table: Table) -> str:
    """The columns' keys, and then the rows with their numbers in full."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_csv_cell(column.key) for column in table.columns)
    for row in table.rows:
        writer.writerow(_csv_cell(row.get(column.key)) for column in table.columns)
    return text.getvalue()


def _csv_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith(_FORMULA_STARTS):
        return "'" + printable(value)
    return printable(value)


def as_markdown(table: Table) -> str:
    """A pipe table, with each note as a paragraph after it."""

    def escaped(text: str) -> str:
        return _MARKDOWN_SPECIAL.sub(r"\\\1", text)

    headings, *body = ([escaped(text) for text in row] for row in table.cells())
    rule = ["--:" if column.style else "---" for column in table.columns]
    lines = [f"| {' | '.join(row)} |" for row in [headings, rule, *body]]
    for note in table.notes:
        lines += ["", escaped(printable(note))]
    return "\n".join(lines) + "\n"


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package. The notes follow as comments."""
    escapes = str.maketrans(_LATEX_ESCAPES)
    headings, *body = (
        " & ".join(text.translate(escapes) for text in row) + r" \\" for row in table.cells()
    )
    alignment = "".join("r" if column.style else "l" for column in table.columns)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        headings,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
        *(f"% {printable(note)}" for note in table.notes),
    ]
    return "\n".join(lines) + "\n"


def as_latex_float(table: Table) -> str:
    """A `table` for a paper, with its title and notes as the caption. It needs booktabs.

    A rule parts the rows wherever their `group` changes, and the cells that a row names under
    `best` are bold. A table that is too wide for the page is scaled down, which needs graphicx.
    """
    escapes = str.maketrans(_LATEX_ESCAPES)
    headings, *body = ([text.translate(escapes) for text in row] for row in table.cells())
    lines = []
    for number, (row, cells) in enumerate(zip(table.rows, body)):
        if number and row.get("group") != table.rows[number - 1].get("group"):
            lines.append(r"\midrule")
        best: Any = row.get("best", ())
        for place, column in enumerate(table.columns):
            if column.style:
                cells[place] = cells[place].replace("-", "$-$")
            if column.key in best:
                cells[place] = rf"\textbf{{{cells[place]}}}"
        lines.append(" & ".join(cells) + r" \\")
    caption = " ".join(printable(text) for text in (f"{table.title}.", *table.notes))
    alignment = "".join("r" if column.style else "l" for column in table.columns)
    opening = [
        r"% Needs \usepackage{booktabs,graphicx}.",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption.translate(escapes)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\midrule",
    ]
    closing = [r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
    return "\n".join([*opening, *lines, *closing]) + "\n"


WRITERS = {"text": as_text, "csv": as_csv, "markdown": as_markdown, "latex": as_latex}
