"""The model and its sample, in words."""

from .._core import Sample
from .._input.outline import Outline
from .._support.words import count
from .records import Description


def _covariance(outline: Outline, sample: Sample) -> str:
    lags = outline.options.lags
    if outline.clusters:
        pairs = zip(outline.clusters, sample.clusters, strict=True)
        return "clustered by " + " and ".join(
            f"{outline.labels[i]} ({g:,} clusters)" for i, g in pairs
        )
    if lags is None:
        return "iid" if outline.options.iid else "heteroskedasticity-robust"
    if outline.panel is not None:
        return f"Newey-West within {outline.labels[outline.panel]}, {count(lags, 'lag')}"
    if sample.periods < sample.n:
        return f"Driscoll-Kraay, {count(lags, 'lag')} in {count(sample.periods, 'period')}"
    return f"Newey-West, {count(lags, 'lag')}"


def describe(outline: Outline, sample: Sample) -> Description:
    return Description(
        outcome=outline.numeric[0],
        regressors=outline.regressors,
        instruments=outline.names("instrument"),
        controls=outline.names("control"),
        effects=outline.names("effect"),
        intercept=outline.intercept,
        weights=None if outline.weights is None else outline.numeric[outline.weights],
        covariance=_covariance(outline, sample),
        small_sample=outline.options.small_sample,
        n=sample.n,
        k=sample.k,
    )
