"""A document of paragraphs and tables, as text in 80 columns, as HTML and as LaTeX."""

import html
import math
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

_WIDTH, _GAP = 80, 2
_HTML_WIDTH = 120
# What fits the page of an article, in a footnote's size.
_LATEX_WIDTH, _LATEX_HEIGHT = 76, 46
# A hyphen in these is a minus sign.
_SIGNED = re.compile(r"-[\d.]+|[\[(][-\d.inf]+, [-\d.inf]+[\])]")


class Grid(NamedTuple):
    rows: list[list[str]]
    """The header, and then the body."""
    text_columns: int
    caption: str = ""


def _says_something(row: list[str]) -> bool:
    """A row is blank in a panel whose models lack its term. A heading ends in a colon."""
    return any(row[1:]) or row[0].endswith(":")


class Panels(NamedTuple):
    """A table with labels in its first column, and a rule after each section. Wide ones wrap."""

    head: list[list[str]]
    sections: list[list[list[str]]]

    def wrapped(self, width: int) -> Iterator["Panels"]:
        """About equal in size, and within `width` characters unless one column is wider."""
        rows = [row for section in (self.head, *self.sections) for row in section]
        label, *widths = (_GAP + max(map(len, column)) for column in zip(*rows, strict=True))
        start = 0
        while rest := widths[start:]:
            fitting = max(
                1, sum(label + sum(rest[: i + 1]) <= width + _GAP for i in range(len(rest)))
            )
            end = start + math.ceil(len(rest) / math.ceil(len(rest) / fitting))
            head, *sections = (
                [[row[0], *row[1 + start : 1 + end]] for row in section]
                for section in (self.head, *self.sections)
            )
            yield Panels(head, [list(filter(_says_something, section)) for section in sections])
            start = end

    def paged(self, height: int) -> Iterator["Panels"]:
        """Each with at most about so many rows. One with no label stays with the row above it."""
        page: list[list[list[str]]] = []
        for section in self.sections:
            page.append([])
            for row in section:
                if row[0] and sum(map(len, page)) >= height:
                    yield Panels(self.head, list(filter(None, page)))
                    page = [[]]
                page[-1].append(row)
        yield Panels(self.head, page)


# Lines, each a label and a text.
Paragraph = list[tuple[str, str]]
Document = list[Paragraph | Grid | Panels]


def _grid_lines(grid: Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid.rows, strict=True)]
    gap = " " * max(1, min(3, (_WIDTH - sum(widths)) // (len(widths) - 1)))
    pads = [str.ljust if i < grid.text_columns else str.rjust for i in range(len(widths))]
    lines = [
        gap.join(pad(cell, w) for pad, cell, w in zip(pads, row, widths, strict=True))
        for row in grid.rows
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]


def _panel_lines(panel: Panels) -> list[str]:
    sections = [panel.head, *panel.sections]
    rows = [row for section in sections for row in section]
    label, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    rule, lines = "-" * (label + sum(widths) + _GAP * len(widths)), []
    for section in sections:
        for first, *cells in section:
            padded = [first.ljust(label), *map(str.rjust, cells, widths)]
            lines.append((" " * _GAP).join(padded).rstrip())
        lines.append(rule)
    return lines


def as_text(document: Document) -> str:
    blocks = []
    for section in document:
        if isinstance(section, Panels):
            blocks += ["\n".join(_panel_lines(panel)) for panel in section.wrapped(_WIDTH)]
            continue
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


def _with_captions(document: Document) -> Iterator[Paragraph | Grid | Panels]:
    for section in document:
        if isinstance(section, Grid) and section.caption:
            yield [("", section.caption)]
        yield section


def _html_panel(panel: Panels) -> str:
    def block(tag: str, cell: str, rows: list[list[str]]) -> str:
        lines = (
            f'<tr><{cell} style="text-align:left;white-space:pre">{html.escape(first)}</{cell}>'
            + "".join(f'<{cell} style="text-align:center">{html.escape(c)}</{cell}>' for c in cells)
            + "</tr>"
            for first, *cells in rows
        )
        return f'<{tag} style="border-bottom:1px solid">{"".join(lines)}</{tag}>'

    body = "".join(block("tbody", "td", section) for section in panel.sections)
    style = "border-collapse:collapse;white-space:nowrap;margin-bottom:1em"
    return f'<table style="{style}">{block("thead", "th", panel.head)}{body}</table>'


def as_html(document: Document) -> str:
    def cell(tag: str, text: str, left: bool) -> str:
        return (
            f'<{tag} style="text-align:{"left" if left else "right"}">{html.escape(text)}</{tag}>'
        )

    parts: list[str] = []
    for section in _with_captions(document):
        if isinstance(section, Panels):
            parts += map(_html_panel, section.wrapped(_HTML_WIDTH))
        elif isinstance(section, Grid):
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
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_GREEK += " upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True))
_SYMBOLS |= {"≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "∆": "Delta"}
_LATEX |= {char: f"$\\{name}$" for char, name in _SYMBOLS.items()}
_ESCAPES = str.maketrans(_LATEX)
# At the usual size and spacing, the tests are wider than an article's text.
_TABULAR = r"{\footnotesize\setlength{\tabcolsep}{3pt}\begin{tabular}{@{}"


def latex_row(cells: list[str]) -> str:
    row = " & ".join(cell.translate(_ESCAPES) for cell in cells)
    # The end of the row before would read [ as the start of a length, and swallow *.
    return ("{}" if row.lstrip().startswith(("[", "*")) else "") + row + r" \\"


def _latex_panel(panel: Panels) -> str:
    def line(first: str, *cells: str) -> str:
        label = latex_row([first.lstrip()]).removesuffix(r" \\")
        texts = (
            "$" + cell.replace("inf", r"\infty") + "$"
            if _SIGNED.fullmatch(cell)
            else cell.translate(_ESCAPES)
            for cell in cells
        )
        return " & ".join([r"\quad " + label if first.startswith(" ") else label, *texts]) + r" \\"

    lines = [_TABULAR + "l" + "c" * (len(panel.head[0]) - 1) + "@{}}", r"\hline"]
    for section in (panel.head, *panel.sections):
        lines += [*(line(*row) for row in section), r"\hline"]
    return "\n".join([*lines, r"\end{tabular}}"])


def as_latex(document: Document) -> str:
    parts: list[str] = []
    for section in _with_captions(document):
        if isinstance(section, Panels):
            pages = (p for own in section.wrapped(_LATEX_WIDTH) for p in own.paged(_LATEX_HEIGHT))
            parts += map(_latex_panel, pages)
        elif isinstance(section, Grid):
            head, *body = map(latex_row, section.rows)
            sides = ("l" * section.text_columns).ljust(len(section.rows[0]), "r")
            start = _TABULAR + sides + "@{}}"
            lines = [start, head, r"\hline", *body, r"\end{tabular}}"]
            parts.append("\n".join(lines))
        else:
            lines = [
                (rf"\textbf{{{label}:}} " if label else "") + text.translate(_ESCAPES)
                for label, text in section
            ]
            parts.append(r"{\raggedright " + "\\newline\n".join(lines) + r"\par}")
    return "\n\n\\medskip\n".join(rf"\noindent {part}" for part in parts)
