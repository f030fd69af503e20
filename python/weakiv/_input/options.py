"""The options that `fit` and `fit_arrays` share."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core import InputError
from .._formula.parser import label_terms
from .._formula.terms import Term, column_term
from .._support import checks
from .._support.types import Floats
from .._support.words import suggestion
from .conley import Conley, read_conley
from .shown import Shown, read_shown

_VCOVS = {"robust": "robust", "hetero": "robust", "hc1": "robust", "iid": "iid"}
_VCOVS |= {"driscoll-kraay": "driscoll-kraay"}
# What other tools call the covariances that have options of their own here.
_OTHER_OPTIONS = {
    **dict.fromkeys(("hac", "nw", "newey-west", "kernel"), "lags= and time="),
    **dict.fromkeys(("cluster", "clustered", "crv1", "twoway"), "cluster="),
    "conley": "conley=",
}
# Each dimension doubles the passes.
_MOST_DIMENSIONS = 6


class Options(NamedTuple):
    iid: bool = False
    clusters: tuple[Term, ...] = ()
    lags: int | None = None
    time: Term | None = None
    panel: Term | None = None
    weights: Term | None = None
    weight_root: "Floats | None" = None
    small_sample: bool = True
    drop_singletons: bool = True
    jackknife: bool | None = None
    show_controls: Shown = False
    conley: Conley | None = None
    automatic: bool = False
    """Whether the data chooses `lags`, which are zero until then."""
    driscoll_kraay: bool = False
    by_shocks: bool = False
    """Whether the variance is Adao, Kolesar and Morales's."""

    @property
    def covariance(self) -> str:
        """The name of its kind in the core."""
        if self.by_shocks:
            return "akm"
        if self.conley:
            return "conley"
        if self.lags is not None:
            return "thompson" if self.clusters else "hac"
        if self.clusters:
            return "clustered"
        return "iid" if self.iid else "robust"


def column_option(option: str, name: object, categorical: bool = True) -> Term | None:
    if name is None:
        return None
    if not isinstance(name, str):
        raise InputError(
            f"{option} must be the name of a column, not {type(name).__name__}. Add it to the "
            "data, or use weakiv.fit_arrays."
        )
    return column_term(name, categorical)


def cluster_terms(cluster: object, names: Collection[Any]) -> tuple[Term, ...]:
    terms: list[Term] = []
    for name in cluster if isinstance(cluster, (list, tuple)) else [cluster]:
        if isinstance(name, str) and name not in names and set(name) & set("+^:`"):
            terms += label_terms(name)
        elif term := column_option("cluster", name):
            terms.append(term)
    if cluster is not None and not 1 <= len(terms) <= _MOST_DIMENSIONS:
        listed = ", ".join(f"'{term.name}'" for term in terms) or "none"
        raise InputError(
            f"cluster takes 1 to {_MOST_DIMENSIONS} columns, but got {listed}. Drop a column that "
            "is nested in another, or combine two as 'a^b'."
        )
    return tuple(dict.fromkeys(terms))


def _check_covariance(options: Options) -> None:
    given = {
        "vcov='iid'": options.iid,
        "vcov='driscoll-kraay'": options.driscoll_kraay,
        "conley": options.conley,
        "cluster": options.clusters,
        "lags": options.lags is not None,
    }
    named = [name for name, used in given.items() if used]
    if len(named) > 1 and named not in (["cluster", "lags"], ["vcov='driscoll-kraay'", "lags"]):
        raise InputError(f"{' and '.join(named)} ask for different covariances. Keep one of them.")
    if options.driscoll_kraay and (options.lags is None or not options.time):
        raise InputError(
            "vcov='driscoll-kraay' needs time= for the periods, and lags= for how many of them "
            "errors are correlated. lags='auto' chooses that."
        )
    if options.covariance != "thompson":
        return
    if not options.time:
        raise InputError(
            "cluster and lags together need time=, for the periods in which clusters are "
            "correlated. Pass it, or keep one of them."
        )
    if len(options.clusters) > 1:
        raise InputError(
            "With lags, the periods are the second dimension, so cluster takes one column. Keep "
            "the unit, or leave out lags."
        )
    if options.clusters[0].factors == options.time.factors:
        raise InputError(
            f"'{options.time.name}' is both the cluster and the time. Cluster on the unit, or for "
            "periods alone write vcov='driscoll-kraay' without cluster."
        )


def read_options(
    names: Collection[Any],
    /,
    *,
    vcov: Any = "robust",
    cluster: Any = None,
    lags: Any = None,
    time: Any = None,
    panel: Any = None,
    weights: Any = None,
    weight_matrix: Any = None,
    small_sample: Any = True,
    drop_singletons: Any = True,
    jackknife: Any = None,
    show_controls: Any = False,
    conley: Any = None,
    **unknown: Any,
) -> Options:
    for name in unknown:
        hint = suggestion(name, read_options.__kwdefaults__ or ()) or " See weakiv.fit."
        raise InputError(f"There is no option {name!r}.{hint}")
    if isinstance(vcov, Mapping):
        if list(vcov) != ["CRV1"] or cluster is not None:
            raise InputError(
                f"vcov={vcov!r} is not supported. Use {{'CRV1': column}} or cluster=column, and "
                "not both."
            )
        vcov, cluster = "robust", vcov["CRV1"]
    if isinstance(vcov, str) and vcov.lower() in _OTHER_OPTIONS:
        raise InputError(f"For vcov={vcov!r}, pass {_OTHER_OPTIONS[vcov.lower()]} in its place.")
    vcov = _VCOVS[checks.choice("vcov", vcov, tuple(_VCOVS))]
    root = None
    if weight_matrix is not None:
        root = np.linalg.cholesky(checks.covariance("weight_matrix", weight_matrix)).astype(float)
    automatic = isinstance(lags, str) and bool(checks.choice("lags, as text,", lags, ("auto",)))
    options = Options(
        vcov == "iid",
        cluster_terms(cluster, names),
        None if lags is None else checks.whole("lags", 0 if automatic else lags, 0, 2**30),
        column_option("time", time),
        column_option("panel", panel),
        column_option("weights", weights, categorical=False),
        root,
        checks.flag("small_sample", small_sample),
        checks.flag("drop_singletons", drop_singletons),
        checks.optional_flag("jackknife", jackknife),
        read_shown(show_controls),
        read_conley(conley),
        automatic,
        vcov == "driscoll-kraay",
    )
    _check_covariance(options)
    return options
