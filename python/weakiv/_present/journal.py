"""Several fits as one table, with a column for each, as journals print them."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence

from .._inference.estimate import Estimate
from .._inference.intervals import format_set
from .._results.records import Entry, RobustSet
from .._support.words import listed
from .document import Document, Panels, Paragraph
from .sections import at_precision, kind_of, number, shortened

Rows = list[list[str]]
_LABEL_WIDTH, _HEAD_WIDTH = 26, 18
# With more, the table has no rows for each instrument.
_MOST_INSTRUMENTS = 6
# What the table's own rows say of a covariance.
_COUNTS = re.compile(r" \([\d,]+ clusters\)|, [\d,]+ lags?( in [\d,]+ periods?)?")


def _union(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for names in lists for name in names))


def _coefficients(columns: Sequence[Mapping[str, Estimate]]) -> Rows:
    rows = []
    for name in _union(columns):
        found = [column.get(name) for column in columns]
        rows.append([name, *(at_precision(e.coef, e.se) if e else "" for e in found)])
        rows.append(["", *(f"({at_precision(e.se, e.se)})" if e else "" for e in found)])
    return rows


def _sets(label: str, sets: Sequence[RobustSet | None]) -> Rows:
    """A line for each piece, which keeps the columns narrow."""
    texts = [
        "" if not s else "undefined" if s.intervals is None else format_set(s.intervals, 3)
        for s in sets
    ]
    pieces = [text.split(" and ") for text in texts]
    return [
        [label if line == 0 else "  and", *(own[line] if line < len(own) else "" for own in pieces)]
        for line in range(max(map(len, pieces)) if any(texts) else 0)
    ]


def _first_stages(entries: Sequence[Entry], several: bool) -> Rows:
    def named(entry: Entry) -> dict[str, Estimate]:
        if entry.model.k > _MOST_INSTRUMENTS:
            return {}
        return {f"{x} on {z}" if several else z: e for (x, z), e in entry.first_stage.items()}

    rows = _coefficients([named(entry) for entry in entries])
    heading = [["First stage:", *[""] * len(entries)]] if rows else []
    return heading + [[f"  {label}".rstrip(), *cells] for label, *cells in rows]


def _tests(entries: Sequence[Entry], regressors: list[str]) -> Rows:
    is_joint = any(entry.model.several for entry in entries)
    verdicts = [
        entry.row.verdict or ("undefined" if entry.row.reject is None else "withheld")
        for entry in entries
    ]
    marks = ["*" if entry.warnings else "" for entry in entries]
    rows = [
        [
            "Effective F (g_min)" if is_joint else "Effective F",
            *(number(entry.row.statistic, 2) for entry in entries),
        ],
        ["Critical value", *(number(entry.row.critical_values[0.1], 2) for entry in entries)],
        ["Verdict", *map(str.__add__, verdicts, marks)],
    ]
    if not is_joint:
        rows += _sets("Anderson-Rubin set", [next(iter(e.sets.values()), None) for e in entries])
    for name in regressors if is_joint else ():
        rows += _sets(f"Anderson-Rubin, {name}", [entry.sets.get(name) for entry in entries])
    return rows + _sets("Bootstrap set", [entry.bootstrap for entry in entries])


def _indicators(label: str, columns: Sequence[list[str]], names: Iterable[str]) -> Rows:
    return [
        [label.format(name), *("yes" if name in own else "no" for own in columns)] for name in names
    ]


def _varying(columns: Sequence[list[str]]) -> list[str]:
    return [name for name in _union(columns) if not all(name in own for own in columns)]


def _joined(names: list[str]) -> str:
    """Controls that come and go together share a row."""
    whole = ", ".join(names)
    return whole if len(whole) <= _LABEL_WIDTH else listed(names, 1)


def _design(entries: Sequence[Entry]) -> Rows:
    models = [entry.model for entry in entries]

    def counts(label: str, found: Iterable[int | None]) -> Rows:
        cells = ["" if count is None else f"{count:,}" for count in found]
        return [[label, *cells]] if any(cells) else []

    controls = [m.controls + ([] if m.intercept or m.effects else ["no constant"]) for m in models]
    instruments = [m.instruments for m in models]
    listed_above = _union(entry.row.controls for entry in entries)
    together: dict[tuple[str, ...], list[str]] = {}
    for name, *cells in _indicators("{}", controls, _varying(controls)):
        if name not in listed_above:
            together.setdefault(tuple(cells), []).append(name)
    rows = [[_joined(names), *cells] for cells, names in together.items()]
    if not all(0 < len(e.first_stage) == e.model.k <= _MOST_INSTRUMENTS for e in entries):
        rows += _indicators("Instrument {}", instruments, _varying(instruments))
        rows += counts("Instruments", (m.k for m in models))
    effects = [model.effects for model in models]
    rows += _indicators("{} effects", effects, _union(effects))
    for name in _union(model.clusters for model in models):
        rows += counts(f"Clusters ({name})", [m.clusters.get(name) for m in models])
    rows += counts("Periods", (m.periods for m in models))
    rows += counts("Lags", (m.lags for m in models))
    return rows + counts("Observations", (m.n for m in models))


def _legend(entries: Sequence[Entry]) -> str:
    models = [entry.model for entry in entries]
    covariances = _union([_COUNTS.sub("", model.covariance)] for model in models)
    sentences = [f"2SLS, with standard errors in parentheses: {' or '.join(covariances)}."]
    for noun, columns in (
        ("instruments", [model.instruments for model in models]),
        ("controls", [model.controls for model in models]),
        ("weights", [[model.weights] if model.weights else [] for model in models]),
    ):
        if common := [name for name in columns[0] if all(name in own for own in columns)]:
            sentences.append(f"{noun.capitalize()} in every model: {listed(common, 6)}.")
    sentences.append(
        "An F above its critical value rules out, at the 5% level, a bias above 10% of the worst "
        "OLS bias. The verdict is strong if a small-sample check agrees, and unconfirmed if not. "
        "The 95% sets hold even with weak instruments."
    )
    if any(not entry.sets for entry in entries):
        sentences.append("A set that is blank would take long: see fit.anderson_rubin().")
    if any(not math.isnan(e.row.statistic) and e.row.verdict is None for e in entries):
        sentences.append("A verdict is withheld where the F cannot be trusted.")
    return " ".join(sentences)


def _by_model(label: str, heads: list[str], sentences: Iterable[list[str]]) -> Paragraph:
    """Of sentences that differ only in names and numbers, the first stands for the others."""
    kinds: dict[str, dict[str, list[str]]] = {}
    for head, own in zip(heads, sentences, strict=True):
        for sentence in own:
            kinds.setdefault(kind_of(sentence), {}).setdefault(sentence, []).append(head)
    lines = []
    for kind in kinds.values():
        (sentence, models), *others = kind.items()
        text = f"{'All models' if models == heads else listed(models, 8)}: {sentence}"
        alike = _union(own for _, own in others)
        lines.append((label, f"{text} Likewise for {listed(alike, 8)}." if alike else text))
    return lines


def _lines(name: str) -> list[str]:
    """A long name takes several, and is broken at a space or an underscore where it has one."""
    lines = [""]
    for piece in re.findall(rf"[^ _]{{0,{_HEAD_WIDTH}}}[ _]?", name):
        if len(lines[-1] + piece.rstrip()) > _HEAD_WIDTH + 1:
            lines.append("")
        lines[-1] += piece
    return [line.strip() for line in lines]


def _head(label: str, names: list[str]) -> Rows:
    return list(map(list, itertools.zip_longest([label], *map(_lines, names), fillvalue="")))


def _on_bases(entries: Sequence[Entry]) -> list[str]:
    return [
        f"The base level of {term} differs between models, so its rows cannot be compared."
        for term in _union(entry.bases for entry in entries)
        if len({tuple(entry.bases[term]) for entry in entries if term in entry.bases}) > 1
    ]


def _on_sets(entry: Entry) -> list[str]:
    """Why a set is wide, unless the bootstrap's stands in for it."""
    return [] if entry.bootstrap else _union(own.notes for own in entry.sets.values())


def journal_table(
    entries: Sequence[Entry], heads: list[list[str]], remarks: list[str], with_notes: bool
) -> Document:
    """`heads` are the rows above the outcomes. The first tells the models apart."""
    named = [["Outcome", *(entry.model.outcome for entry in entries)], *heads[1:]]
    head = [heads[0], *(row for label, *names in named for row in _head(label, names))]
    regressors = _union(entry.model.regressors for entry in entries)
    estimates = [dict(zip(e.model.regressors, e.row.estimates, strict=True)) for e in entries]
    sections = [
        _coefficients(estimates) + _coefficients([entry.row.controls for entry in entries]),
        _first_stages(entries, len(regressors) > 1) + _tests(entries, regressors),
        _design(entries),
    ]
    labels = _union([row[0] for row in section] for section in [head, *sections])
    cut = dict(zip(labels, shortened(labels, _LABEL_WIDTH), strict=True))
    head, *sections = ([[cut[row[0]], *row[1:]] for row in own] for own in [head, *sections])
    names = [f"{heads[0][0]} {name}".strip() for name in heads[0][1:]]
    closing = [("Notes", _legend(entries)), *(("Note", remark) for remark in remarks)]
    closing += [("Note", note) for note in _on_bases(entries)]
    closing += [
        ("Note", f"{short.strip()} is {name.strip()}.")
        for name, short in cut.items()
        if short != name
    ]
    closing += _by_model("Note", names, map(_on_sets, entries))
    closing += _by_model("* Warning", names, (entry.warnings for entry in entries))
    if with_notes:
        closing += _by_model("Note", names, (entry.notes for entry in entries))
    return [Panels(head, sections), closing]
