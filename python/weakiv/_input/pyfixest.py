"""Reading a fitted pyfixest model."""

from typing import Any

import numpy as np

from .._core import InputError
from .._formula.parser import parse
from .._formula.rowwise import is_rowwise
from .._formula.terms import Formula, Term, column_term
from .options import Options
from .other_tools import cannot
from .prepared import Prepared
from .table import Table
from .values import Code


def _small_sample(model: Any, clusters: int) -> bool:
    ssc = model._ssc_dict
    adjusted = bool(ssc["k_adj"])
    same_for_clusters = not clusters or bool(ssc["G_adj"]) == adjusted
    same_for_effects = not (adjusted and model._has_fixef) or ssc["k_fixef"] == "nonnested"
    if not (same_for_clusters and same_for_effects and (clusters < 2 or ssc["G_df"] == "min")):
        raise cannot(
            f"the small-sample settings {ssc}", "Use the defaults, or turn both factors off."
        )
    return adjusted


def _covariance(model: Any) -> Options:
    # IV_Diag() overwrites the detail of an iid model.
    kind = "iid" if model._vcov_type == "iid" else model._vcov_type_detail
    if kind in ("iid", "hetero", "HC1"):
        return Options(iid=kind == "iid")
    if kind == "CRV1" and len(model._clustervar) <= 2:
        return Options(clusters=tuple(column_term(name, True) for name in model._clustervar))
    if kind in ("NW", "DK") and model._lag is not None and model._time_id is not None:
        units = [model._panel_id] if kind == "NW" and model._panel_id is not None else []
        data = model._data
        # pyfixest takes neighbouring periods as one apart, whatever lies between them.
        groups = (
            data.groupby(units, observed=True)[model._time_id]
            if units
            else [(0, data[model._time_id])]
        )
        for _, times in groups:
            steps = np.diff(np.unique(times) if kind == "DK" else np.sort(times))
            if times.dtype.kind not in "iuf" or (steps != 1).any():
                raise cannot(f"a HAC covariance with gaps or repeats in '{model._time_id}'")
        panel = column_term(units[0], True) if units else None
        return Options(lags=int(model._lag), time=column_term(model._time_id, True), panel=panel)
    raise cannot(
        f"the covariance {kind!r} as set", "Use iid, hetero, CRV1, or NW or DK with a lag."
    )


class PyfixestModel:
    def __init__(self, model: Any) -> None:
        if not getattr(model, "_is_iv", False):
            raise cannot(
                "what is not one fitted IV model", "Pass one feols fit with an 'x ~ z' part."
            )
        if getattr(model, "_data", None) is None:
            raise cannot(
                "a model without its data", "Refit it with store_data=True and lean=False."
            )
        self.model, self.n, options = model, model._N, _covariance(model)
        if model._weights_name is not None:
            if model._weights_type != "aweights":
                raise cannot(
                    "frequency weights", "Repeat each row as often as its weight, and refit."
                )
            options = options._replace(weights=column_term(model._weights_name))
        small_sample = _small_sample(model, len(options.clusters))
        self.options = options._replace(small_sample=small_sample, drop_singletons=False)
        self.endogenous = [name for name in model._coefnames if name not in model._coefnames_z]
        self.coefs, self.ses = (
            list(column[self.endogenous]) for column in (model.coef(), model.se())
        )

    def _with_clusters(self, columns: dict[str, Any]) -> tuple[Options, Table]:
        """vcov() can take its clusters from other data than the model's."""
        clusters = []
        for name in (term.name for term in self.options.clusters):
            used = self.model._cluster_df[name].array
            while name in columns and not used.equals(getattr(columns[name], "array", None)):
                name += " (cluster)"
            columns.setdefault(name, used)
            clusters.append(column_term(name, True))
        return self.options._replace(clusters=tuple(clusters)), Table(columns)

    def by_formula(self) -> Prepared | None:
        """Keeps categoricals as codes. None if the stored rows cannot give the same terms."""
        model, context = self.model, self.model._context or {}
        options, table = self._with_clusters(dict(model._data.items()))
        try:
            formula = parse(model._fml)
            formula = formula._replace(intercept=formula.intercept and not model._drop_intercept)
            expressions = Code(formula, options, table.names, context).expressions.values()
            # The stored data lacks the dropped rows, and pyfixest's lag() ignores time and panel.
            if all(map(is_rowwise, expressions)):
                return Prepared(formula, options, table, context)
        except InputError:
            pass
        return None

    def by_matrices(self) -> Prepared:
        """From the columns that the model itself was fitted on."""
        model, roots = self.model, np.sqrt(self.model._weights)
        outcome, regressors = (
            model._depvar,
            dict(zip(model._coefnames, (model._X / roots).T, strict=True)),
        )
        instruments = dict(zip(model._coefnames_z, (model._Z / roots).T, strict=True))
        effects = {} if model._fe is None else {str(name): c.array for name, c in model._fe.items()}
        named = filter(None, (self.options.weights, self.options.time, self.options.panel))
        columns = {term.name: model._data[term.name].array for term in named}
        own = {outcome: model._Y / roots, **regressors, **instruments}
        controls = [name for name in regressors if name not in (*self.endogenous, "Intercept")]

        def term(name: str, is_effect: bool = False) -> Term:
            # A column's name may also be that of the weights or periods, which are not demeaned.
            key = f"{name} (effect)" if is_effect else f"{name} (model)"
            columns[key] = effects[name] if is_effect else own[name]
            return column_term(key, is_effect)._replace(name=name)

        formula = Formula(
            term(outcome),
            tuple(map(term, self.endogenous)),
            tuple(map(term, controls)),
            tuple(term(name, True) for name in effects),
            tuple(term(name) for name in instruments if name not in regressors),
            "Intercept" in regressors,
        )
        return Prepared(formula, *self._with_clusters(columns), {})
