//! The analysis of a judge design, as Python reads it. `_core.pyi` describes the fields.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use weakiv_core as core;

use crate::sample::Sample;

/// The fields of Python's `Ratio`.
type Ratio = [f64; 7];

fn ratio(&core::Ratio { top, bottom, variance, scaling }: &core::Ratio) -> Ratio {
    [top, bottom, variance.yy, variance.xy, variance.xx, scaling.origin, scaling.unit]
}

#[pyclass(frozen, get_all, module = "weakiv._core")]
pub struct JudgeAnalysis {
    sample: Py<Sample>,
    singletons: usize,
    confined: usize,
    full_leverage: usize,
    linking: (usize, usize),
    f: f64,
    conventional: [(f64, f64); 2],
    effect: Ratio,
    means: Vec<f64>,
    balance: Vec<Ratio>,
    joint_balance: Option<f64>,
    compliers: Vec<Ratio>,
    shares: Vec<Ratio>,
    bins: Option<(Vec<f64>, bool)>,
    by_row: [Py<PyArray1<f64>>; 3],
}

impl JudgeAnalysis {
    pub fn new(py: Python, found: core::JudgeAnalysis) -> PyResult<Self> {
        let [balance, compliers, shares] = [&found.balance, &found.compliers, &found.shares]
            .map(|all| all.iter().map(ratio).collect());
        Ok(Self {
            sample: Py::new(py, Sample::from(&found.sample))?,
            singletons: found.dropped.singletons,
            confined: found.dropped.confined,
            full_leverage: found.dropped.full_leverage,
            linking: (found.dropped.linking_clusters, found.dropped.linking),
            f: found.f,
            conventional: [found.ols, found.tsls].map(|estimate| (estimate.coef, estimate.se)),
            effect: ratio(&found.effect),
            means: found.means,
            joint_balance: found.joint_balance,
            bins: found.bins.map(|bins| (bins.ends, bins.by_value)),
            by_row: found.by_row.map(|values| values.into_pyarray(py).unbind()),
            balance,
            compliers,
            shares,
        })
    }
}
