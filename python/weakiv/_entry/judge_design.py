"""The result of `fit_judges`."""

from typing import Any, NamedTuple

from .._core import InputError
from .._inference.estimate import Estimate
from .._inference.ratios import JointBalance, Ratio, RobustTest, robust_test
from .._present import judge_tables
from .._present.document import as_html, as_latex, as_text
from .._present.judge_report import judge_document
from .._present.maketables import MakeTables, TableColumn
from .._results.records import Description, JudgeReport
from .._support.types import Floats


class ByRow(NamedTuple):
    """For each row of the input, or NaN. `weights` is empty where there are none."""

    leniency: Floats
    treatment: Floats
    """With the controls partialled out."""
    weights: Floats


class JudgeDesign(MakeTables):
    """The analysis of a judge design: print it for the report.

    It can be pickled to pass it to another process; to store results, use `to_dict`.

    Example:
        >>> import numpy as np, weakiv
        >>> rng, judge = np.random.default_rng(0), np.arange(6000) % 30
        >>> age, u = rng.normal(size=(2, 6000))
        >>> x = judge / 15 + u > 1
        >>> cases = {"judge": judge, "age": age, "x": x, "y": x + u + age > 1}
        >>> design = weakiv.fit_judges("y ~ 1 | x ~ C(judge)", cases, covariates=["age"])
        >>> [(round(low, 2), round(high, 2)) for low, high in design.robust_test().intervals]
        [(0.3, 0.4)]
        >>> design.balance().pvalue.round(2).to_dict()
        {'age': 0.61}
        >>> design.compliers().coef.round(2).to_dict()
        {'age': -0.01}
        >>> int(design.monotonicity().reject.sum())
        0
        >>> design.to_dict()["n"], "Verdict" in design.to_latex()
        (6000, True)
    """

    _TABLE_LABELS = judge_tables.TABLE_LABELS

    def __init__(self, report: JudgeReport, effect: Ratio, rows: ByRow, index: Any) -> None:
        self._report, self._effect, self._rows, self._index = report, effect, rows, index

    @property
    def n(self) -> int:
        """The rows used."""
        return self._report.model.n

    @property
    def k(self) -> int:
        """The rank of the instruments after partialling out."""
        return self._report.model.k

    @property
    def notes(self) -> list[str]:
        """Sentences on what was dropped or undefined."""
        return self._report.notes + self._report.warnings

    @property
    def estimate(self) -> Estimate:
        """The leave-out estimate. Its Wald inference needs strong judges."""
        return self._report.estimates["ujive"]

    @property
    def strength(self) -> float:
        """The jackknife first-stage t. The 95% robust set is bounded where it is beyond 1.96."""
        return self._report.strength

    def robust_test(self, beta: float = 0.0, alpha: float = 0.05) -> RobustTest:
        """The test that the coefficient is `beta`, and its set, however weak the judges.

        It allows effects to differ. The set is an interval, two rays, or the whole line.
        """
        return robust_test(self._effect, beta, alpha)

    def balance(self) -> Any:
        """A pandas row for each covariate: the estimate with it as the outcome, ideally zero."""
        return judge_tables.balance(self._report)

    @property
    def joint_balance(self) -> JointBalance:
        """The test that every covariate is balanced."""
        return self._report.joint_balance

    def compliers(self) -> Any:
        """A pandas row for each covariate: its `mean`, and that of the compliers as `coef`."""
        self._require_binary("compliers")
        return judge_tables.compliers(self._report)

    def monotonicity(self) -> Any:
        """The shares of the treated and untreated compliers in each value or decile of y.

        `reject` marks a share whose 95% robust set misses [0, 1]. The check has little power, and
        each row is a test of its own.
        """
        self._require_binary("monotonicity")
        return judge_tables.monotonicity(self._report)

    def _require_binary(self, method: str) -> None:
        if not self._report.shares:
            name = self._report.model.regressors[0]
            raise InputError(
                f"{method}() needs a treatment that is 0 or 1, since compliers are those whom a "
                f"judge moves from one to the other, but '{name}' has other values. Use an "
                f"indicator as the treatment, such as I({name} > 0)."
            )

    @property
    def leniency(self) -> Any:
        """For each row of the input, the judge's leniency without the row or its cluster.

        Dropped rows get NaN. It is a Series for pandas input, and otherwise an array. Do not pass
        it to `fit` as a single instrument: that would hide how many judges there are.
        """
        import pandas as pd

        values = self._rows.leniency.copy()
        return values if self._index is None else pd.Series(values, self._index, name="leniency")

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values, ready for JSON. What is undefined or infinite is None."""
        return judge_tables.to_dict(self._report)

    def to_latex(self) -> str:
        """The report as LaTeX, with names escaped. It needs no package."""
        return as_latex(judge_document(self._report))

    def __repr__(self) -> str:
        return as_text(judge_document(self._report))

    def _repr_html_(self) -> str:
        return as_html(judge_document(self._report))

    def _table_column(self) -> TableColumn:
        return judge_tables.table_column(self._report)


def first_stage_of(design: JudgeDesign) -> tuple[Description, ByRow]:
    """A function, so that the class gains no public name."""
    return design._report.model, design._rows
