"""The sections that reports share."""

import math
import re
from collections.abc import Mapping, Sequence

from .._inference.estimate import Estimate
from .._results.records import Description, ShockSummary
from .._support.words import count, listed
from .document import Grid, Paragraph

_NAME = re.compile(r"(?<!\w)'.+?'(?!\w)")
# Names, counts, lists in brackets, and code such as I(w * w).
_PARTICULARS = re.compile(rf"{_NAME.pattern}|\S*\(.*?\)+|\d[\d,.]*")


def number(value: float, decimals: int) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.{decimals}f}" if abs(value) < 10 ** (7 - decimals) else f"{value:.2e}"


def _shocks(shocks: ShockSummary) -> Paragraph:
    text = f"{shocks.shocks:,}; effective number {shocks.effective:.1f}"
    if shocks.clusters:
        text += f", or {shocks.clusters:.1f} clusters"
    if shocks.method == "bhj":
        text += "; fitted by shock"
    largest = ", ".join(f"{name} ({number(size, 3)})" for name, size in shocks.largest.items())
    return [("Shocks", text), ("Largest", f"{shocks.kind}: {largest}")]


def header(model: Description) -> Paragraph:
    sample = [count(model.shocks.regions if model.shocks else model.n, "row")]
    if model.controls:
        sample.append(f"controls {listed(model.controls, 3)}")
    if model.effects:
        sample.append(f"effects {listed(model.effects)}")
    elif not model.intercept:
        sample.append("no constant")
    if model.weights:
        sample.append(f"weights {model.weights}")
    corrected = "" if model.small_sample else "; no small-sample factors"
    return [
        ("Model", f"{model.outcome} on {listed(model.regressors)}"),
        ("Instruments", f"{listed(model.instruments)} (k = {model.k:,})"),
        ("Sample", "; ".join(sample)),
        *(_shocks(model.shocks) if model.shocks else []),
        ("Covariance", model.covariance + corrected),
    ]


def pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value, 3)


def at_precision(value: float, size: float) -> str:
    """With the decimals that give a standard error of `size` three digits."""
    if math.isnan(value):
        return "-"
    decimals = max(2, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 4
    plain = decimals <= 7 and abs(value) < 10 ** (9 - decimals)
    digits = 8 if 0.1 < abs(value) < 1e5 else 5
    return f"{value:.{decimals}f}" if plain else f"{value:#.{digits}g}"


def shortened(names: Sequence[str], most: int) -> list[str]:
    """Each cut to `most` characters. Names that would then collide keep what tells them apart."""
    cut = [name if len(name) <= most else f"{name[: most - 7]}...{name[-4:]}" for name in names]
    for short in {short for short in cut if cut.count(short) > 1}:
        alike = [i for i, other in enumerate(cut) if other == short]
        letters = enumerate(zip(*(names[i] for i in alike), strict=False))
        start = max(next((j for j, found in letters if len(set(found)) > 1), 0) - 3, 3)
        for i in alike:
            rest = names[i][start:]
            rest = rest if len(rest) <= most - 6 else f"{rest[: most - 9]}..."
            cut[i] = f"{names[i][:3]}...{rest}"
    return [
        short if cut.count(short) == 1 else name for short, name in zip(cut, names, strict=True)
    ]


def estimates(
    by_label: Mapping[str, Estimate], size: float | None, head: str = "Estimator"
) -> Grid:
    """`size` is the standard error that sets the decimals. Without it, each row's own does."""
    rows = [[head, "Coefficient", "Std. error", "p-value", "95% low", "95% high"]]
    for label, e in by_label.items():
        own = e.se if size is None else size
        coef, se, *ends = (at_precision(value, own) for value in (e.coef, e.se, *e.conf_int()))
        rows.append([label, coef, se, pvalue(e.pvalue), *ends])
    return Grid(rows, 1)


def kind_of(sentence: str) -> str:
    """It is equal for sentences that differ only in names and numbers."""
    return _PARTICULARS.sub("", sentence)


def grouped(sentences: Sequence[str]) -> list[str]:
    """Of those that differ only in names and numbers, the first, and the others' subjects."""
    kinds: dict[str, list[str]] = {}
    for sentence in sentences:
        kinds.setdefault(kind_of(sentence), []).append(sentence)
    found = []
    for first, *others in kinds.values():
        if len(others) < 2:
            found += [first, *others]
            continue
        shared = _NAME.findall(first)
        names = [next((n for n in _NAME.findall(own) if n not in shared), "") for own in others]
        subjects = listed(names, 3) if all(names) else f"{len(others)} more"
        found.append(f"{first} Likewise for {subjects}: see .notes.")
    return found


def closing(verdict: str, warnings: Sequence[str], notes: Sequence[str]) -> Paragraph:
    lines = [("Verdict", verdict)] + [("Warning", warning) for warning in grouped(warnings)]
    return lines + [("Note", note) for note in grouped(notes)]
