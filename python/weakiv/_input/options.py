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
from .shown import Shown, read_shown

_VCOVS = {"robust": "robust", "hetero": "robust", "hc1": "robust", "iid": "iid"}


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

    @property
    def covariance(self) -> str:
        """The name of its kind in the core."""
        if self.lags is not None:
            return "hac"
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
    if cluster is not None and not 1 <= len(terms) <= 2:
        listed = ", ".join(f"'{term.name}'" for term in terms) or "none"
        raise InputError(
            f"cluster takes one column or two, but got {listed}. Drop a column that is nested in "
            "another, or combine two as 'a^b'."
        )
    return tuple(dict.fromkeys(terms))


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
    iid = _VCOVS[checks.choice("vcov", vcov, tuple(_VCOVS))] == "iid"
    given = {"vcov='iid'": iid, "cluster": cluster is not None, "lags": lags is not None}
    if sum(given.values()) > 1:
        both = " and ".join(name for name, used in given.items() if used)
        raise InputError(f"{both} ask for different covariances. Keep one of them.")
    root = None
    if weight_matrix is not None:
        root = np.linalg.cholesky(checks.covariance("weight_matrix", weight_matrix)).astype(float)
    return Options(
        iid,
        cluster_terms(cluster, names),
        None if lags is None else checks.whole("lags", lags, 0, 2**30),
        column_option("time", time),
        column_option("panel", panel),
        column_option("weights", weights, categorical=False),
        root,
        checks.flag("small_sample", small_sample),
        checks.flag("drop_singletons", drop_singletons),
        checks.optional_flag("jackknife", jackknife),
        read_shown(show_controls),
    )
