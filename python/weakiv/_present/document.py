"""A document of paragraphs and tables, as text in 80 columns, as HTML and as LaTeX."""

import html
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

_WIDTH = 80


class Grid(NamedTuple):
    rows: list[list[str]]
    """The header, and then the body."""
    text_columns: int
    caption: str = ""


# Lines, each a label and a text.
Paragraph = list[tuple[str, str]]
Document = list[Paragraph | Grid]


def _grid_lines(grid: Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid.rows, strict=True)]
    gap = " " * max(1, min(3, (_WIDTH - sum(widths)) // (len(widths) - 1)))
    pads = [str.ljust if i < grid.text_columns else str.rjust for i in range(len(widths))]
    lines = [
        gap.join(pad(cell, w) for pad, cell, w in zip(pads, row, widths, strict=True))
        for row in grid.rows
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]


def as_text(document: Document) -> str:
    blocks = []
    for section in document:
        if isinstance(section, Grid):
            blocks.append(
                "\n".join([*textwrap.wrap(section.caption, _WIDTH), *_grid_lines(section)])
            )
            continue
        indent = max(len(label) + 2 if label else 0 for label, _ in section)
        wrapper = textwrap.TextWrapper(
            _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False
        )
        lines = [(f"{label}:" if label else "").ljust(indent) + text for label, text in section]
        blocks.append("\n".join(map(wrapper.fill, lines)))
    return "\n\n".join(blocks)


def _with_captions(document: Document) -> Iterator[Paragraph | Grid]:
    for section in document:
        if isinstance(section, Grid) and section.caption:
            yield [("", section.caption)]
        yield section


def as_html(document: Document) -> str:
    def cell(tag: str, text: str, left: bool) -> str:
        return (
            f'<{tag} style="text-align:{"left" if left else "right"}">{html.escape(text)}</{tag}>'
        )

    parts = []
    for section in _with_captions(document):
        if isinstance(section, Grid):
            rows = [
                "".join(
                    cell("td" if i else "th", text, j < section.text_columns)
                    for j, text in enumerate(row)
                )
                for i, row in enumerate(section.rows)
            ]
            parts.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
        else:
            lines = [
                (f"<strong>{label}:</strong> " if label else "") + html.escape(text)
                for label, text in section
            ]
            parts.append(f"<p>{'<br>'.join(lines)}</p>")
    # Jupyter would otherwise read dollar signs in names as mathematics.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="max-width:48em">{"".join(parts)}</div>'
    )


_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\n": " ",
}
_ESCAPES = str.maketrans(_LATEX)


def latex_row(cells: list[str]) -> str:
    row = " & ".join(cell.translate(_ESCAPES) for cell in cells)
    # The end of the row before would read [ as the start of a length, and swallow *.
    return ("{}" if row.lstrip().startswith(("[", "*")) else "") + row + r" \\"


def as_latex(document: Document) -> str:
    parts = []
    for section in _with_captions(document):
        if isinstance(section, Grid):
            head, *body = map(latex_row, section.rows)
            sides = ("l" * section.text_columns).ljust(len(section.rows[0]), "r")
            # At the usual size and spacing, the tests are wider than an article's text.
            start = r"{\footnotesize\setlength{\tabcolsep}{3pt}\begin{tabular}{@{}" + sides + "@{}}"
            lines = [start, head, r"\hline", *body, r"\end{tabular}}"]
            parts.append("\n".join(lines))
        else:
            lines = [
                (rf"\textbf{{{label}:}} " if label else "") + text.translate(_ESCAPES)
                for label, text in section
            ]
            parts.append("\\newline\n".join(lines))
    return "\n\n\\medskip\n".join(rf"\noindent {part}" for part in parts)
