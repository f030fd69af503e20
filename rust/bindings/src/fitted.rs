//! The statistics of a finished fit.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use weakiv_core as core;
use weakiv_core::Statistics::{One, Several};
use weakiv_core::{Analysis, Benchmark, Estimator, Moments, Pair, Shares, Square, gmm_bound};

use crate::arrays::matrix;
use crate::call::{call, from_bytes, to_bytes};
use crate::sample::Sample;

pub fn estimator(name: &str) -> PyResult<Estimator> {
    Ok(match name {
        "ols" => Estimator::Ols,
        "2sls" => Estimator::Tsls,
        "liml" => Estimator::Liml,
        "gmmf" => Estimator::Gmmf,
        "gmm" => Estimator::Gmm,
        _ => return Err(PyValueError::new_err(format!("no estimator is named {name}"))),
    })
}

pub fn benchmark(name: &str) -> Benchmark {
    if name == "mop" { Benchmark::Mop } else { Benchmark::Ols }
}

#[pyclass(frozen, module = "weakiv._core")]
pub struct Fitted(pub Arc<core::Fitted>);

impl From<core::Fitted> for Fitted {
    fn from(fitted: core::Fitted) -> Self {
        Self(Arc::new(fitted))
    }
}

impl Fitted {
    /// That of the fit, or of one dimension of its two-way clusters.
    fn analysis(&self, dimension: Option<usize>) -> &Analysis {
        let one_way = dimension.and_then(|i| self.0.jackknife.get(i)?.one_way.as_ref());
        one_way.unwrap_or(self.0.analysis())
    }
}

/// Evaluates `$body` with the fit's analysis, whose two kinds have the same methods.
macro_rules! with_either {
    ($fitted:expr, $analysis:ident => $body:expr) => {
        match &$fitted.0.statistics {
            One { analysis: $analysis, .. } => $body,
            Several($analysis) => $body,
        }
    };
}

fn first_stage_block(fitted: &core::Fitted) -> &Square {
    match &fitted.statistics {
        One { analysis, .. } => &analysis.moments.w.xx,
        Several(joint) => joint.moments.w.at(1, 1),
    }
}

#[pyclass(frozen, get_all, module = "weakiv._core")]
struct Deflated {
    statistic: f64,
    df: f64,
    per_instrument: bool,
    units: usize,
    adjusted: bool,
}

/// Runs `work`, which costs about as much as so many `roots` of a block.
fn analyse<R: Send>(
    py: Python,
    fitted: &core::Fitted,
    roots: f64,
    work: impl FnOnce() -> core::Result<R> + Send,
) -> PyResult<R> {
    call(py, roots * 3.0 * first_stage_block(fitted).root_cost(), work)
}

#[pymethods]
impl Fitted {
    #[new]
    fn new(py: Python, bytes: &[u8]) -> PyResult<Self> {
        from_bytes::<core::Fitted>(py, bytes).map(Self::from)
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>,)> {
        Ok((to_bytes(py, &*self.0)?,))
    }

    #[getter]
    fn n(&self) -> usize {
        self.0.sample.n
    }

    #[getter]
    fn k(&self) -> usize {
        self.0.sample.k
    }

    #[getter]
    fn f(&self) -> f64 {
        with_either!(self, analysis => analysis.f())
    }

    #[getter]
    fn kappa(&self) -> f64 {
        1.0 + with_either!(self, analysis => analysis.kappa_excess())
    }

    #[getter]
    fn variance_ratio(&self) -> f64 {
        match &self.0.statistics {
            One { analysis, .. } => analysis.moments.variance_ratio(),
            Several(joint) => joint.variance_ratio(),
        }
    }

    #[getter]
    fn repair(&self) -> (bool, bool) {
        with_either!(self, analysis => (analysis.repair.first_stage, analysis.repair.schur))
    }

    fn sample(&self) -> Sample {
        Sample::from(&self.0.sample)
    }

    fn statistic(&self, py: Python, name: &str) -> PyResult<f64> {
        let estimator = estimator(name)?;
        analyse(py, &self.0, 1e-2, || Ok(with_either!(self, analysis => analysis.f_for(estimator))))
    }

    fn estimates(&self, py: Python, name: &str) -> PyResult<Vec<(f64, f64)>> {
        let estimator = estimator(name)?;
        let found = analyse(py, &self.0, 1e-4, || {
            Ok(match &self.0.statistics {
                One { analysis, .. } => vec![analysis.estimate(estimator)],
                Several(joint) => joint.estimates(estimator),
            })
        })?;
        Ok(found.into_iter().map(|e| (e.coef, e.se)).collect())
    }

    #[getter]
    fn is_small(&self) -> bool {
        self.0
            .sample
            .is_small(with_either!(self, analysis => analysis.root(Estimator::Gmmf).is_some()))
    }

    #[getter]
    fn root_cost(&self) -> f64 {
        first_stage_block(&self.0).root_cost()
    }

    #[getter]
    fn is_sparse(&self) -> bool {
        first_stage_block(&self.0).is_sparse()
    }

    fn bandwidth(&self, lags: usize) -> f64 {
        self.0.sample.bandwidth(lags)
    }

    fn jackknife(&self, name: &str) -> PyResult<Vec<Deflated>> {
        let estimator = estimator(name)?;
        let deflated = self.0.jackknife.iter().map(|check| {
            let core::Deflated { statistic, df, per_instrument } = check.of(estimator);
            Deflated { statistic, df, per_instrument, units: check.units, adjusted: check.adjusted }
        });
        Ok(deflated.collect())
    }

    fn shares(
        &self,
        py: Python,
        name: &str,
        dimension: Option<usize>,
    ) -> PyResult<Option<(f64, f64)>> {
        let (estimator, analysis) = (estimator(name)?, self.analysis(dimension));
        let shares = analyse(py, &self.0, 1.0, || Ok(analysis.shares(estimator)))?;
        Ok(shares.map(|shares| (shares.sum_of_squares, shares.largest)))
    }

    fn bias_bound(
        &self,
        py: Python,
        name: &str,
        against: &str,
        dimension: Option<usize>,
    ) -> PyResult<Option<f64>> {
        let (estimator, analysis) = (estimator(name)?, self.analysis(dimension));
        analyse(py, &self.0, 10.0, || Ok(analysis.bias_bound(estimator, benchmark(against))))
    }

    fn limit_draws<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        draws: usize,
        seed: u64,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let estimator = estimator(name)?;
        let draws = analyse(py, &self.0, f64::INFINITY, || {
            let w2 = self.0.analysis().weighted_w2(estimator).expect("the estimator has a test");
            Ok(core::limit_draws(&w2.eigenvalues()?, draws, seed))
        })?;
        Ok(draws.into_pyarray(py))
    }

    fn hansen_j(&self, py: Python) -> PyResult<Option<f64>> {
        analyse(py, &self.0, 1.0, || Ok(with_either!(self, analysis => analysis.hansen_j())))
    }

    fn nulls(&self, py: Python, impose: bool, two_way: bool) -> PyResult<Option<Nulls>> {
        let nulls =
            analyse(py, &self.0, 50.0, || core::Nulls::new(self.0.analysis(), impose, two_way))?;
        Ok(nulls.map(|nulls| Nulls { fitted: self.0.clone(), nulls }))
    }

    fn groups<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        let (Some(groups), table) = (&self.0.groups, PyDict::new(py)) else { return Ok(None) };
        table.set_item("code", &groups.codes)?;
        table.set_item("n", &groups.n)?;
        let names = ["mean", "variance", "f", "coef", "weight_2sls", "weight_gmmf"];
        let columns = [&groups.mean, &groups.variance, &groups.f, &groups.coef];
        for (name, column) in names.into_iter().zip(columns.into_iter().chain(&groups.weights)) {
            table.set_item(name, column)?;
        }
        Ok(Some(table))
    }
}

/// An angle is mostly one thread's work, so it wakes the pool only if it is long.
const ANGLE: f64 = 0.05;

#[pyclass(frozen, module = "weakiv._core")]
struct Nulls {
    fitted: Arc<core::Fitted>,
    nulls: core::Nulls,
}

impl Nulls {
    fn moments(&self) -> &Moments {
        &self.fitted.analysis().moments
    }
}

#[pymethods]
impl Nulls {
    #[getter]
    fn repaired(&self) -> bool {
        self.nulls.repaired.is_some()
    }

    fn angle(&self, beta: f64) -> f64 {
        self.nulls.angle(self.moments(), beta)
    }

    fn beta(&self, angle: f64) -> f64 {
        self.nulls.beta(self.moments(), angle)
    }

    fn s(&self, py: Python, angle: f64) -> PyResult<Option<f64>> {
        analyse(py, &self.fitted, ANGLE, || Ok(self.nulls.s(self.moments(), angle)))
    }

    fn score(&self, py: Python, angle: f64) -> PyResult<Option<(f64, f64)>> {
        analyse(py, &self.fitted, ANGLE, || Ok(self.nulls.score(self.moments(), angle)))
    }

    fn total(&self, py: Python) -> PyResult<Option<f64>> {
        analyse(py, &self.fitted, 20.0, || Ok(self.nulls.total(self.moments())))
    }

    fn reach(&self, py: Python, angle: f64) -> PyResult<Option<f64>> {
        analyse(py, &self.fitted, ANGLE, || Ok(self.nulls.reach(self.moments(), angle)))
    }

    fn crossings(&self, py: Python, level: f64) -> PyResult<Option<Vec<f64>>> {
        analyse(py, &self.fitted, 100.0, || self.nulls.crossings(self.moments(), level))
    }
}

#[pyfunction]
fn effective_df(shares: (f64, f64), threshold: f64) -> f64 {
    Shares { sum_of_squares: shares.0, largest: shares.1 }.effective_df(threshold)
}

#[pyfunction]
fn bias_bound(
    py: Python,
    w12: PyReadonlyArray2<f64>,
    w2: PyReadonlyArray2<f64>,
    against: [f64; 3],
) -> PyResult<f64> {
    let ([w12, w2], [yy, xy, xx]) = ([w12, w2].map(|block| Square::Dense(matrix(&block))), against);
    let cost = 10.0 * (w2.size() as f64).powi(3);
    call(py, cost, || Ok(gmm_bound(&w12.symmetric_part(), &w2, Pair { yy, xy, xx })))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Fitted>()?;
    module.add_class::<Deflated>()?;
    module.add_class::<Nulls>()?;
    module.add_function(wrap_pyfunction!(effective_df, module)?)?;
    module.add_function(wrap_pyfunction!(bias_bound, module)?)
}
