"""What casts doubt on the tests, whatever they say."""

from .._inference.statistics import Statistics
from .._support.words import count
from .notes import on_precision

# A robust variance this far below the non-robust one usually rests on a few rows.
_SUSPECT_VARIANCE_RATIO = {"rows": 0.01, "clusters": 0.1}
# The share of the periods from which lags are long, or of the map from which a cutoff is.
_LONG_LAGS = 1 / 3


def variance_is_suspect(fit: Statistics) -> bool:
    if fit.outline.options.by_shocks:
        # Its verdict rests on the regression on the shocks, which is checked in its place.
        return False
    pooled = 0 < fit.clusters < fit.sample.n or fit.outline.panel is not None
    pooled = pooled or fit.outline.options.conley is not None
    return 0 < fit.core.variance_ratio < _SUSPECT_VARIANCE_RATIO["clusters" if pooled else "rows"]


def lags_span_the_instruments(fit: Statistics) -> bool:
    """Whether a panel's HAC covariance comes close to clustering on the judge."""
    lags = fit.outline.options.lags
    return bool(lags and fit.sample.apart and fit.core.bandwidth(lags) > _LONG_LAGS)


def is_untrustworthy(fit: Statistics) -> bool:
    """Whether the F could be far off, in either direction."""
    return lags_span_the_instruments(fit) or any(fate.lost for fate in fit.sample.terms)


def on_variance(fit: Statistics) -> list[str]:
    sample, outline, lags = fit.sample, fit.outline, fit.outline.options.lags
    found = on_precision(outline, sample)
    if sample.confined:
        label, confined, columns = sample.confined
        found.append(
            f"{confined:,} of the {columns:,} instrument columns each lie in a single cluster of "
            f"'{outline.labels[label]}', which inflates the effective F by about "
            f"{confined / columns:.1%}, and the robust F perhaps by far more."
        )
    if outline.panel is not None and lags_span_the_instruments(fit):
        found.append(
            f"Instruments each lie within one unit of '{outline.labels[outline.panel]}', and the "
            "lags span much of its periods. That is close to clustering on the judge, which "
            "inflates every robust F. Use fewer lags, or the default robust covariance."
        )
    elif variance_is_suspect(fit):
        found.append(
            f"The robust first-stage variance is only {fit.core.variance_ratio:.2g} times the "
            "non-robust one, which inflates every robust F. Check that the instruments do not "
            "rest on a few rows or clusters, and do not only tell clusters apart."
        )
    if lags and outline.panel is None and lags >= _LONG_LAGS * sample.periods:
        found.append(
            f"With {count(lags, 'lag')} in {count(sample.periods, 'period')}, the HAC variance "
            "is biased toward zero, which inflates every robust F. Use fewer lags."
        )
    if (conley := outline.options.conley) and sample.reach >= _LONG_LAGS:
        found.append(
            f"A cutoff of {conley.km:g} km is large for this map: it spans {sample.reach:.0%} of "
            "the pairs. The variance is then biased toward zero, which inflates every robust F. "
            "Use a smaller km."
        )
    return found


def on_missing_check(fit: Statistics) -> list[str]:
    small = fit.core.is_small or (fit.outline.options.iid and fit.core.n < 50 * fit.core.k)
    is_checked = fit.core.jackknife("2sls") or fit.outline.options.by_shocks
    if is_checked or not small or not fit.core.full_rank:
        return []
    cause, remedy = fit.why_no_jackknife()
    return [
        "The sample is small enough for these tests to call weak instruments strong too often, "
        f"and the jackknife check did not run, because {cause}. {remedy}"
    ]
