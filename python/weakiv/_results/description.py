"""The model and its sample, in words."""

from .._core import Sample
from .._input.outline import Outline
from .records import Description


def describe(outline: Outline, sample: Sample) -> Description:
    return Description(
        outcome=outline.numeric[0],
        regressors=outline.regressors,
        instruments=outline.names("instrument"),
        controls=outline.names("control"),
        effects=outline.names("effect"),
        intercept=outline.intercept,
        weights=None if outline.weights is None else outline.numeric[outline.weights],
        covariance=sample.covariance,
        small_sample=outline.options.small_sample,
        n=sample.n,
        k=sample.k,
        clusters={
            outline.labels[i]: g for i, g in zip(outline.clusters, sample.clusters, strict=False)
        },
        lags=outline.options.lags,
        periods=sample.periods
        if outline.time is not None and outline.panel is None and sample.periods < sample.n
        else None,
    )
