"""A table as terminal text, CSV, Markdown or LaTeX. In each of them, text stays text."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

_LATEX = {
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
    key: str
    title: str
    style: str = ""  # a format for numbers; none for text


class Table(NamedTuple):
    title: str
    columns: Sequence[Column]
    rows: Sequence[dict[str, Any]]
    notes: Sequence[str] = ()

    def cells(self) -> list[list[str]]:
        """The headings, and then each row, as printable text."""
        body = [[_cell(row.get(key), style) for key, _, style in self.columns] for row in self.rows]
        return [[printable(column.title) for column in self.columns], *body]


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _cell(value: Any, style: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str) or not style:
        return printable(str(value))
    text = format(value, style)
    return text.lstrip("-") if not text.strip("-0.,%") else text


def as_text(table: Table) -> str:
    import textwrap

    from rich.cells import cell_len

    cells = table.cells()
    widths = [max(map(cell_len, column)) for column in zip(*cells)]
    lines = [printable(table.title), ""]
    for row in [cells[0], ["-" * width for width in widths], *cells[1:]] if table.rows else []:
        gaps = (" " * (width - cell_len(text)) for text, width in zip(row, widths))
        padded = (gap + t if c.style else t + gap for t, gap, c in zip(row, gaps, table.columns))
        lines.append("  ".join(padded).rstrip())
    notes = [textwrap.fill(printable(note), 100, subsequent_indent="  ") for note in table.notes]
    return "\n".join(lines + [""] * bool(notes and table.rows) + notes) + "\n"


def as_csv(table: Table) -> str:
    """Numbers in full. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return "'" * value.lstrip().startswith(tuple("=+-@")) + printable(value)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(cell(column.key) for column in table.columns)
    writer.writerows([cell(row.get(column.key)) for column in table.columns] for row in table.rows)
    return text.getvalue()


def as_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)

    heading, *body = ([escaped(text) for text in row] for row in table.cells())
    rule = ["--:" if column.style else "---" for column in table.columns]
    lines = [f"| {' | '.join(row)} |" for row in [heading, rule, *body]]
    return "\n".join(lines + [f"\n{escaped(printable(note))}" for note in table.notes]) + "\n"


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package; the notes follow as comments."""
    heading, *body = (
        " & ".join("".join(_LATEX.get(c, c) for c in text) for text in row) + r" \\"
        for row in table.cells()
    )
    alignment = "".join("r" if column.style else "l" for column in table.columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline", *body, r"\hline"]
    notes = [f"% {printable(note)}" for note in table.notes]
    return "\n".join([*lines, r"\end{tabular}", *notes]) + "\n"


WRITERS = {"text": as_text, "csv": as_csv, "markdown": as_markdown, "latex": as_latex}
