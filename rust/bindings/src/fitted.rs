//! The statistics of a finished fit.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};
use weakiv_core as core;
use weakiv_core::{Analysis, Benchmark, Estimator, Pair, Shares, Square, gmm_bound};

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

pub fn benchmark(name: &str) -> PyResult<Benchmark> {
    match name {
        "ols" => Ok(Benchmark::Ols),
        "mop" => Ok(Benchmark::Mop),
        _ => Err(PyValueError::new_err(format!("no benchmark is named {name}"))),
    }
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
        dimension.and_then(|i| self.0.one_way.get(i)?.as_ref()).unwrap_or(&self.0.analysis)
    }

    /// Runs `work` for the estimator of this `name`. It costs about as much as so many `roots`.
    fn with<R: Send>(
        &self,
        py: Python,
        name: &str,
        roots: f64,
        work: impl FnOnce(&Analysis, Estimator) -> R + Send,
    ) -> PyResult<R> {
        let estimator = estimator(name)?;
        analyse(py, &self.0, roots, || Ok(work(&self.0.analysis, estimator)))
    }
}

fn pairs(estimates: &[core::Estimate]) -> Vec<(f64, f64)> {
    estimates.iter().map(|own| (own.coef, own.se)).collect()
}

/// For y and then each regressor, a coefficient and its standard error for each term.
type FirstStages = (Vec<usize>, Vec<Vec<(f64, f64)>>);

#[pyclass(frozen, get_all, module = "weakiv._core")]
struct Deflated {
    statistic: f64,
    df: f64,
    per_instrument: bool,
    units: usize,
    adjusted: bool,
    is_kernel: bool,
    shares: Vec<(f64, f64)>,
    dimension: usize,
}

#[pyclass(frozen, get_all, module = "weakiv._core")]
struct Influential {
    label: Option<usize>,
    row: usize,
    rows: usize,
    leverage: f64,
    variance: f64,
    coefs_without: Vec<f64>,
}

/// The multiplications in a root of each of the regressors' blocks.
pub fn cost(fitted: &core::Fitted) -> f64 {
    let moments = &fitted.analysis.moments;
    3.0 * moments.w.at(1, 1).root_cost() * moments.regressors().pow(2) as f64
}

/// Runs `work`, which costs about as much as so many `roots` of those.
pub fn analyse<R: Send>(
    py: Python,
    fitted: &core::Fitted,
    roots: f64,
    work: impl FnOnce() -> core::Result<R> + Send,
) -> PyResult<R> {
    call(py, roots * cost(fitted), work)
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
        self.0.analysis.f()
    }

    #[getter]
    fn kappa(&self) -> f64 {
        1.0 + self.0.analysis.kappa_excess()
    }

    #[getter]
    fn variance_ratio(&self) -> f64 {
        self.0.analysis.variance_ratio()
    }

    #[getter]
    fn repair(&self) -> (bool, bool) {
        (self.0.analysis.repair.first_stage, self.0.analysis.repair.schur)
    }

    #[getter]
    fn is_definite(&self) -> bool {
        self.0.analysis.moments.sizes.definite
    }

    #[getter]
    fn full_rank(&self) -> bool {
        self.0.analysis.moments.full_rank
    }

    fn sample(&self) -> Sample {
        Sample::from(&self.0.sample)
    }

    fn degrees_of_freedom(&self, columns: usize) -> Option<usize> {
        self.0.analysis.moments.sizes.degrees_of_freedom(columns)
    }

    fn statistic(&self, py: Python, name: &str) -> PyResult<f64> {
        self.with(py, name, 0.0, Analysis::f_for)
    }

    fn estimates(&self, py: Python, name: &str) -> PyResult<Vec<(f64, f64)>> {
        let found = self.with(py, name, 1e-3, Analysis::estimates)?;
        Ok(pairs(&found))
    }

    fn control_columns(&self) -> Vec<(Option<usize>, Option<u32>, bool)> {
        self.0.controls.columns.iter().map(|own| (own.term, own.code, own.kept)).collect()
    }

    fn controls(&self, name: &str) -> PyResult<Vec<(f64, f64)>> {
        Ok(self
            .0
            .controls
            .estimates
            .get(estimator(name)? as usize)
            .map_or(Vec::new(), |own| pairs(own)))
    }

    fn stage_controls(&self, variable: usize) -> Vec<(f64, f64)> {
        self.0.controls.stages.get(variable).map_or(Vec::new(), |own| pairs(own))
    }

    #[getter]
    fn is_small(&self) -> bool {
        self.0.sample.is_small(self.0.analysis.weighted(Estimator::Gmmf).is_some())
    }

    #[getter]
    fn root_cost(&self) -> f64 {
        self.0.analysis.moments.w.at(1, 1).root_cost()
    }

    #[getter]
    fn is_sparse(&self) -> bool {
        self.0.analysis.moments.w.is_sparse()
    }

    fn bandwidth(&self, lags: usize) -> f64 {
        self.0.sample.bandwidth(lags)
    }

    fn jackknife(&self, name: &str) -> PyResult<Vec<Deflated>> {
        let estimator = estimator(name)?;
        let deflated = self.0.jackknife.iter().enumerate().flat_map(|(dimension, check)| {
            check.of(estimator).iter().cloned().map(move |own| {
                let core::Deflated { statistic, df, per_instrument, shares } = own;
                let (units, adjusted, is_kernel) = (check.units, check.adjusted, check.is_kernel);
                Deflated {
                    statistic,
                    df,
                    per_instrument,
                    units,
                    adjusted,
                    is_kernel,
                    shares,
                    dimension,
                }
            })
        });
        Ok(deflated.collect())
    }

    fn influential(&self) -> Vec<Vec<Influential>> {
        let analysis = &self.0.analysis;
        let unknown = || vec![f64::NAN; analysis.moments.regressors()];
        let each = self.0.jackknife.iter().map(|check| {
            Vec::from_iter(check.influential.iter().map(|unit| {
                Influential {
                    label: unit.label,
                    row: unit.row,
                    rows: unit.rows,
                    leverage: unit.leverage,
                    variance: unit.variance,
                    coefs_without: unit
                        .change
                        .as_ref()
                        .map_or_else(unknown, |own| analysis.coefficients_after(own)),
                }
            }))
        });
        each.collect()
    }

    #[getter]
    fn largest_cluster_share(&self) -> Option<f64> {
        self.0.cluster_scores.as_ref().map(|scores| scores.largest_share)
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
        let benchmark = benchmark(against)?;
        analyse(py, &self.0, 10.0, || Ok(analysis.bias_bound(estimator, benchmark)))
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
            let w2 = self.0.analysis.weighted_w2(estimator).expect("the estimator has a test");
            Ok(core::limit_draws(&w2.eigenvalues()?, draws, seed))
        })?;
        Ok(draws.into_pyarray(py))
    }

    fn hansen_j(&self, py: Python) -> PyResult<Option<f64>> {
        analyse(py, &self.0, 1.0, || Ok(self.0.analysis.hansen_j()))
    }

    fn kleibergen_paap(&self, py: Python) -> PyResult<[Option<f64>; 2]> {
        analyse(py, &self.0, 2.0, || Ok(self.0.analysis.kleibergen_paap()))
    }

    fn partial_r2(&self) -> Vec<f64> {
        self.0.analysis.partial_r2()
    }

    fn strength(&self, py: Python) -> PyResult<Vec<[f64; 3]>> {
        analyse(py, &self.0, 1.0, || Ok(self.0.analysis.strength()))
    }

    fn first_stages(&self, py: Python) -> PyResult<FirstStages> {
        let core::Fitted { analysis, loadings, .. } = &*self.0;
        let stages = analyse(py, &self.0, 2.0, || Ok(analysis.first_stages(loadings)))?;
        Ok((loadings.terms.clone(), stages.iter().map(|own| pairs(own)).collect()))
    }

    fn weakest(&self, py: Python, name: &str) -> PyResult<Option<Vec<f64>>> {
        self.with(py, name, 0.0, Analysis::weakest)
    }

    fn tolerances(&self, py: Python, name: &str) -> PyResult<Option<Vec<f64>>> {
        self.with(py, name, 0.0, Analysis::tolerances)
    }

    fn cumulant_terms(&self, py: Python, name: &str) -> PyResult<Option<[f64; 3]>> {
        self.with(py, name, 10.0, Analysis::cumulant_terms)
    }

    fn simplified_bounds(
        &self,
        py: Python,
        name: &str,
        against: &str,
    ) -> PyResult<Option<[f64; 2]>> {
        let benchmark = benchmark(against)?;
        self.with(py, name, 10.0, |analysis, own| analysis.simplified_bounds(own, benchmark))
    }

    fn searched_bound(
        &self,
        py: Python,
        name: &str,
        against: &str,
        seed: u64,
    ) -> PyResult<Option<f64>> {
        let (benchmark, has_formula) =
            (benchmark(against)?, self.0.analysis.moments.iid && name != "gmm");
        let roots = if has_formula { 0.0 } else { f64::INFINITY };
        self.with(py, name, roots, |analysis, own| analysis.searched_bound(own, benchmark, seed))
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

#[pyfunction]
fn ratio_tail(f: f64, shares: Vec<(f64, f64)>, df: f64, concentration: f64) -> f64 {
    core::ratio_tail(f, &shares, df, concentration)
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
    module.add_class::<Influential>()?;
    module.add_function(wrap_pyfunction!(ratio_tail, module)?)?;
    module.add_function(wrap_pyfunction!(effective_df, module)?)?;
    module.add_function(wrap_pyfunction!(bias_bound, module)?)
}
