"""Models for property tests: each as a formula with options, and as the dense reference."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from datasets import sample
from hypothesis import strategies as st
from reference import Reference, Several, dummies, kernel
from reference.model import spanning

import weakiv

COLUMNS = {
    "C(judge)": lambda d: dummies(d.judge),
    "C(c)": lambda d: dummies(d.c),
    "C(b):C(c)": lambda d: dummies(d.b, d.c),
    "C(a):C(c)": lambda d: dummies(d.a, d.c),
    "C(judge):z1": lambda d: dummies(d.judge) * d[["z1"]].to_numpy(),
    "C(b):w2": lambda d: dummies(d.b) * d[["w2"]].to_numpy(),
    "z1:z2": lambda d: d.z1 * d.z2,
    "x:weight": lambda d: d.x * d.weight,
    "I(x**2)": lambda d: d.x**2,
    "I(z2**2 + t / 99)": lambda d: d.z2**2 + d.t / 99,
}
INSTRUMENTS = [
    ("z1",),
    ("z1", "z2"),
    ("z1", "z2", "z3", "z1:z2"),
    ("C(judge)",),
    ("C(judge)",),
    ("C(b):C(c)",),
    ("z2", "C(judge):z1"),
    ("C(judge)", "C(a):C(c)", "z3"),
]
CONTROLS = [(), ("w1",), ("w1", "w2"), ("C(c)", "w1"), ("w1", "C(b):w2")]
EFFECTS = [(), (), ("a",), ("g",), ("a", "b"), ("a^b",), ("g", "h", "b")]
ORDER_FREE = [
    {},
    {"vcov": "iid"},
    {"cluster": "g"},
    {"cluster": "t"},
    {"cluster": ["g", "period"]},
]
HAC = [
    {"lags": 3},
    {"lags": 4, "time": "t"},
    {"lags": 2, "time": "period"},
    {"lags": 2, "panel": "unit"},
    {"lags": 5, "time": "period", "panel": "unit"},
]


@dataclass
class Case:
    seed: int
    n: int
    judges: int
    instruments: tuple
    controls: tuple
    effects: tuple
    intercept: bool
    options: dict
    regressors: tuple = ("x",)

    @property
    def data(self):
        return sample(self.n, self.seed, self.judges)

    @property
    def formula(self):
        controls = " + ".join(["1" if self.intercept else "0", *self.controls])
        effects = f" | {' + '.join(self.effects)}" if self.effects else ""
        stage = " ~ ".join(map(" + ".join, (self.regressors, self.instruments)))
        return f"y ~ {controls}{effects} | {stage}"

    def fit(self, data=None):
        return weakiv.fit(self.formula, self.data if data is None else data, **self.options)

    @property
    def instrument_labels(self):
        parts = [name.split(":") for name in self.instruments if "C(" in name]
        return [[part[2:-1] for part in term if part.startswith("C(")] for term in parts]

    def without_singletons(self, data):
        labels = [name.split("^") for name in self.effects] + self.instrument_labels
        while True:
            sizes = [data.groupby(label).y.transform("size") for label in labels]
            alone = np.logical_or.reduce([size == 1 for size in sizes])
            if not np.any(alone):
                return data
            data = data[~alone]

    def reference(self, data=None):
        data, options = self.without_singletons(self.data if data is None else data), self.options

        def matrix(names):
            parts = [COLUMNS[name](data) if name in COLUMNS else data[name] for name in names]
            return np.column_stack([np.empty((len(data), 0)), *parts])

        def rank(parts):
            columns = np.hstack(parts)
            return len(spanning(columns)) if columns.size else 0

        constant = np.ones((len(data), int(self.intercept or bool(self.effects))))
        effects = [dummies(*data[name.split("^")].to_numpy().T) for name in self.effects]
        clusters = [data[name] for name in np.atleast_1d(options.get("cluster", []))]
        free = [
            effect
            for effect in effects
            if not any(
                (((effect.T @ pd.get_dummies(c).to_numpy()) > 0).sum(axis=1) == 1).all()
                for c in clusters
            )
        ]
        everything = [constant, *effects, matrix(self.controls)]
        counted = None
        if len(free) < len(effects) or len(self.regressors) > 1:
            counted = rank(everything) - rank([constant, *effects]) + rank([constant, *free])
        named = {key: data[options[key]] for key in ("time", "panel") if key in options}
        pairs = kernel(len(data), clusters, options.get("lags"), **named)
        return (Reference if len(self.regressors) == 1 else Several)(
            data.y,
            matrix(self.regressors),
            matrix(self.instruments),
            np.hstack(everything),
            None if options.get("vcov") == "iid" else pairs,
            weights=data[options["weights"]] if "weights" in options else None,
            clusters=min((labels.nunique() for labels in clusters), default=None),
            counted=counted,
            small_sample=options.get("small_sample", True),
            omega=options.get("weight_matrix"),
        )


@st.composite
def cases(draw, covariances=ORDER_FREE + HAC, weight_matrix=True):
    seed, instruments = draw(st.integers(0, 2**30)), draw(st.sampled_from(INSTRUMENTS))
    options = {**draw(st.sampled_from(covariances)), "small_sample": draw(st.booleans())}
    if draw(st.booleans()):
        options["weights"] = "weight"
    if weight_matrix and "C(" not in "".join(instruments) and draw(st.booleans()):
        root = np.random.default_rng(seed).normal(size=(len(instruments), 9))
        options["weight_matrix"] = root @ root.T
    return Case(
        seed,
        draw(st.sampled_from([401, 530])),
        draw(st.sampled_from([3, 8, 22])),
        instruments,
        draw(st.sampled_from(CONTROLS)),
        draw(st.sampled_from(EFFECTS)),
        draw(st.booleans()),
        options,
    )


REGRESSORS = [("x", "x:weight"), ("I(x**2)", "x"), ("x", "I(z2**2 + t / 99)", "x:weight")]


@st.composite
def cases_with_several(draw, covariances=ORDER_FREE + HAC):
    case, regressors = draw(cases(covariances)), draw(st.sampled_from(REGRESSORS))
    extra = tuple(z for z in ("z1", "z2", "z3") if z not in case.instruments)
    if "C(judge):z1" not in case.instruments and extra:
        case.instruments += extra
        case.options.pop("weight_matrix", None)
    return replace(case, regressors=regressors, judges=min(case.judges, 8))
