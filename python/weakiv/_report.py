"""The report, as text in 80 columns, as HTML and as LaTeX."""

import html
import math
import textwrap
from typing import TYPE_CHECKING, NamedTuple

from ._core import InputError
from ._inference import format_set
from ._notes import count, variance_is_suspect
from ._stock_yogo import stock_yogo

if TYPE_CHECKING:
    from ._fit import Fit

ESTIMATORS = {"ols": "OLS", "2sls": "2SLS", "liml": "LIML", "gmmf": "GMMf", "gmm": "GMM"}
STATISTICS = {
    "2sls": "effective F",
    "liml": "effective F",
    "gmmf": "robust F",
    "gmm": "generalized F",
}
TAUS = (0.05, 0.1, 0.2, 0.3)
_WIDTH = 80
# The Anderson-Rubin set costs an eigenvalue problem of size 2k.
_MOST_INSTRUMENTS_FOR_SET = 200


class Grid(NamedTuple):
    rows: list[list[str]]
    """The header, and then the body."""
    text_columns: int


# A paragraph of lines, each a label and a text, or a table.
Section = list[tuple[str, str]] | Grid


def _number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if abs(value) < 10 ** (7 - decimals) else f"{value:.2e}"


def _listed(names: list[str], most: int = 4) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def covariance(fit: "Fit") -> str:
    outline, sample = fit._outline, fit._sample
    lags = outline.options.lags
    if outline.clusters:
        pairs = zip(outline.clusters, sample["clusters"], strict=True)
        return "clustered by " + " and ".join(
            f"{outline.labels[i]} ({g:,} clusters)" for i, g in pairs
        )
    if lags is None:
        return "iid" if outline.options.iid else "heteroskedasticity-robust"
    if outline.panel is not None:
        return f"Newey-West within {outline.labels[outline.panel]}, {count(lags, 'lag')}"
    if sample["periods"] < fit.n:
        return f"Driscoll-Kraay, {count(lags, 'lag')} in {count(sample['periods'], 'period')}"
    return f"Newey-West, {count(lags, 'lag')}"


def _header(fit: "Fit") -> Section:
    outline = fit._outline
    effects, controls = outline.names("Effect"), outline.names("Control")
    parts = [count(fit.n, "row")]
    parts += [f"controls {_listed(controls, 3)}"] * bool(controls)
    parts += [f"effects {_listed(effects)}"] * bool(effects)
    parts += ["no constant"] * (not outline.intercept and not effects)
    parts += [f"weights {outline.numeric[outline.weights]}"] if outline.weights else []
    corrected = "" if outline.options.small_sample else "; no small-sample factors"
    return [
        ("Model", f"{outline.numeric[0]} on {outline.numeric[1]}"),
        ("Instruments", f"{_listed(outline.names('Instrument'))} (k = {fit.k:,})"),
        ("Sample", "; ".join(parts)),
        ("Covariance", covariance(fit) + corrected),
    ]


def _estimates(fit: "Fit") -> Section:
    size = fit.estimates["2sls"].se
    decimals = max(2, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 4

    def shown(value: float) -> str:
        if math.isnan(value):
            return "-"
        return (
            f"{value:.{decimals}f}"
            if decimals <= 7 and abs(value) < 10 ** (9 - decimals)
            else f"{value:.5g}"
        )

    rows = [["Estimator", "Coefficient", "Std. error", "p-value", "95% low", "95% high"]]
    for name, e in fit.estimates.items():
        pvalue = "<0.001" if e.pvalue < 0.001 else _number(e.pvalue, 3)
        rows.append(
            [ESTIMATORS[name], shown(e.coef), shown(e.se), pvalue, *map(shown, e.conf_int())]
        )
    return Grid(rows, 1)


def rejects(fit: "Fit", estimator: str) -> bool | None:
    """The default test's decision, or None where it is undefined."""
    undefined = math.isnan(fit._core.statistic(estimator))
    return None if undefined else fit.test(estimator).reject


def _tests(fit: "Fit") -> Section:
    rows = [["Estimator", "Its own F", "Value", *(f"tau={tau:.0%}" for tau in TAUS), "At 10%"]]
    for name in list(fit.estimates)[1:]:
        cells = ["-"] * (1 + len(TAUS)) + ["undefined"]
        if (strong := rejects(fit, name)) is not None:
            tests = [fit.test(name, tau=tau) for tau in TAUS]
            cells = [_number(tests[0].statistic, 3), *(_number(t.critical_value, 3) for t in tests)]
            cells.append("strong" if strong else "weak")
        rows.append([ESTIMATORS[name], STATISTICS[name], *cells])
    return Grid(rows, 2)


def _anderson_rubin_set(fit: "Fit") -> str | None:
    if fit.k > _MOST_INSTRUMENTS_FOR_SET and not fit._outline.options.iid:
        return None
    try:
        test = fit.anderson_rubin()
        pieces = format_set(test.intervals)
    except InputError:
        return "undefined"
    remark = (
        "valid even with weak instruments" if test.intervals else "no beta fits every instrument"
    )
    return " ".join([f"95% set {pieces}; {remark}", *test.notes])


def _other_statistics(fit: "Fit", robust_set: str | None) -> Section:
    plain = f"{_number(fit.f, 3)}; it assumes iid errors, so it tests nothing here"
    if fit._outline.options.iid:
        limits = [f"{stock_yogo(fit.k, bias=0.1):.2f} for 10% bias"] if fit.k > 1 else []
        limits.append(f"{stock_yogo(fit.k, size=0.1):.2f} for 10% size")
        plain = f"{_number(fit.f, 3)}; Stock-Yogo: {', '.join(limits)}"
    lines = [("Non-robust F", plain)]
    if not (j := fit.hansen_j).reason:
        lines.append(
            ("Hansen J", f"{_number(j.statistic, 3)}, p-value {j.pvalue:.3f}, chi2({j.df})")
        )
    return lines + ([("Anderson-Rubin", robust_set)] if robust_set else [])


def _verdict(fit: "Fit", robust_set: str | None) -> str:
    tsls, gmmf = rejects(fit, "2sls"), rejects(fit, "gmmf")
    if (tsls or gmmf) and variance_is_suspect(fit._core, fit._sample):
        return "Do not trust these tests until you have checked the warning on the variance."
    if tsls:
        text = (
            "The instruments are strong enough for 2SLS: the effective F rules out a bias above "
            "10% of the worst OLS bias. Report it with its critical value."
        )
        return text + " They may be weak for GMMf, so keep 2SLS." * (gmmf is False)
    text = "The instruments may be weak for 2SLS: the effective F is below its critical value."
    if tsls is None:
        text = "The instruments cannot be tested for 2SLS: see the notes."
    if gmmf:
        return (
            f"{text} The robust F passes its own test, which speaks only for GMMf and not for "
            "2SLS. Consider reporting GMMf, with both statistics."
        )
    text += " They may be weak for GMMf too." if gmmf is False else ""
    if robust_set == "undefined":
        return f"{text} Next, use fewer instruments, so that the Anderson-Rubin test exists."
    step = "the Anderson-Rubin set above" if robust_set else "the set from fit.anderson_rubin()"
    text += f" Next, report {step}{' or fit.clr()' * (fit.k > 1)}, not the Wald intervals."
    many = fit._sample["groups"] and fit.k >= 10 and not fit._outline.clusters
    return text + " With many judges, consider weakiv.ujive." * bool(many)


def _sections(fit: "Fit") -> list[Section]:
    robust_set = _anderson_rubin_set(fit)
    caption = (
        "Weak-instrument tests at the 5% level. An F above a critical value in its own row rules "
        "out a bias of tau times the worst OLS bias, for that estimator only."
    )
    closing = [("Verdict", _verdict(fit, robust_set))]
    closing += [("Warning", warning) for warning in fit._warnings]
    closing += [("Note", note) for note in fit.notes if note not in fit._warnings]
    return [
        _header(fit),
        _estimates(fit),
        [("", caption)],
        _tests(fit),
        _other_statistics(fit, robust_set),
        closing,
    ]


def _grid_lines(grid: Grid) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid.rows, strict=True)]
    gap = " " * max(1, min(3, (_WIDTH - sum(widths)) // (len(widths) - 1)))
    pads = [str.ljust if i < grid.text_columns else str.rjust for i in range(len(widths))]
    lines = [
        gap.join(pad(cell, w) for pad, cell, w in zip(pads, row, widths, strict=True))
        for row in grid.rows
    ]
    return [lines[0], "-" * len(lines[0]), *lines[1:]]


def as_text(fit: "Fit") -> str:
    blocks = []
    for section in _sections(fit):
        if isinstance(section, Grid):
            blocks.append("\n".join(_grid_lines(section)))
            continue
        indent = max(len(label) + 2 if label else 0 for label, _ in section)
        wrapper = textwrap.TextWrapper(
            _WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False
        )
        lines = [(f"{label}:" if label else "").ljust(indent) + text for label, text in section]
        blocks.append("\n".join(map(wrapper.fill, lines)))
    return "\n\n".join(blocks)


def as_html(fit: "Fit") -> str:
    def cell(tag: str, text: str, left: bool) -> str:
        return (
            f'<{tag} style="text-align:{"left" if left else "right"}">{html.escape(text)}</{tag}>'
        )

    parts = []
    for section in _sections(fit):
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
                f"<strong>{label}:</strong> " * bool(label) + html.escape(text)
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
}


def as_latex(fit: "Fit") -> str:
    escapes, parts = str.maketrans(_LATEX), []
    for section in _sections(fit):
        if isinstance(section, Grid):
            head, *body = (
                " & ".join(cell.translate(escapes) for cell in row) + r" \\" for row in section.rows
            )
            sides = ("l" * section.text_columns).ljust(len(section.rows[0]), "r")
            lines = [rf"\begin{{tabular}}{{{sides}}}", head, r"\hline", *body, r"\end{tabular}"]
            parts.append("\n".join(lines))
        else:
            lines = [
                rf"\textbf{{{label}:}} " * bool(label) + text.translate(escapes)
                for label, text in section
            ]
            parts.append("\\newline\n".join(lines))
    return "\n\n\\medskip\n".join(rf"\noindent {part}" for part in parts)
