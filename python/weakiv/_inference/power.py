"""Why a robust set is wide or may cover too rarely, and which other set can serve."""

from collections.abc import Callable

from .._core import InputError
from .._support.words import count
from . import bootstrap
from .bootstrap import WildDraws
from .statistics import Statistics

# Whether the set is bounded, with the null imposed or without. None where there is no such set.
IsBounded = Callable[[bool], bool | None]
# A test has little power if its statistic cannot pass this many times its critical value.
_LITTLE_POWER = 1.5
# The independent terms for each instrument that the form without the null needs to cover.
_ENOUGH_WITHOUT_NULL = 50
# With more of the instruments' squares in one cluster, the bootstrap covers too rarely.
_LARGEST_SHARE = 1 / 3
_WITHOUT_NULL = "With impose_null=False the set {} bounded, but may cover too rarely."


def is_powerless(fit: Statistics, critical: float) -> bool:
    """With the null imposed."""
    return not fit.may_be_indefinite and fit.ceiling() <= critical


def one_cluster_dominates(fit: Statistics) -> bool:
    return (fit.core.largest_cluster_share or 0) > _LARGEST_SHARE


def _bootstrap_helps(fit: Statistics, alpha: float, hopeless: bool) -> bool:
    if bootstrap.why_no_bootstrap(fit) or (draws := WildDraws(fit)).least_pvalue > alpha:
        return False
    try:
        return hopeless or (bootstrap.is_quick(fit) and draws.is_bounded(alpha))
    except InputError:
        return False


def on_width(
    fit: Statistics, name: str, alpha: float, critical: float, is_bounded: IsBounded
) -> list[str]:
    """For a test with the null imposed, whose `critical` value is on the chi-square scale."""
    if fit.outline.options.iid:
        return []
    powerless, thin = is_powerless(fit, critical), fit.ceiling() <= _LITTLE_POWER * critical
    other = None
    if powerless or is_bounded(True) is False:
        if _bootstrap_helps(fit, alpha, thin):
            other = f"{bootstrap.CALL} can be bounded."
        elif (bounded := is_bounded(False)) or (thin and bounded is not None):
            other = _WITHOUT_NULL.format("is" if bounded else "can be")
    start = f"With {fit.independent_terms()[1]} and {count(fit.core.k, 'instrument')}, the {name}"
    if powerless:
        cause = f"{start} test cannot reject: its set is the whole line whatever the data."
    elif thin:
        cause = f"{start} test has little power, so a wide set need not mean a weak first stage."
    elif other:
        cause = (
            "The set is unbounded because the first stage adds to its own variance, which happens "
            f"when it rests on few {fit.unit}s."
        )
    else:
        return []
    return [f"{cause} {other}" if other else cause]


def on_coverage_without_null(fit: Statistics, is_bounded: IsBounded) -> list[str]:
    terms, named = fit.independent_terms()
    if terms < _ENOUGH_WITHOUT_NULL * fit.core.k:
        cause = f"with {named} and {count(fit.core.k, 'instrument')}"
    elif not fit.outline.options.iid and is_bounded(False) and is_bounded(True) is False:
        cause = "here, where imposing it makes the set unbounded"
    else:
        return []
    return [f"Without the null imposed, the test can reject too often {cause}."]


def on_bootstrap(
    fit: Statistics, draws: WildDraws, alpha: float, without_null: Callable[[], bool | None]
) -> list[str]:
    if draws.least_pvalue > alpha:
        if 2.0 ** (1 - fit.clusters) <= alpha:
            return [f"With {count(draws.count, 'draw')}, the bootstrap cannot reject. Use more."]
        return [
            f"With {count(fit.clusters, 'cluster')}, no p-value is below {draws.least_pvalue:.2g}, "
            f"so the bootstrap cannot reject. {_WITHOUT_NULL.format('can be')}"
        ]
    notes = []
    if one_cluster_dominates(fit):
        notes.append(
            f"One cluster holds {fit.core.largest_cluster_share:.0%} of the instruments' "
            "variance, so the set may cover too rarely."
        )
    if not draws.is_bounded(alpha) and without_null():
        cause = "That also leaves it unbounded" if notes else "Few clusters leave the set unbounded"
        notes.append(f"{cause}, unlike the less reliable set of impose_null=False.")
    return notes
