//! What serves any number of regressors: the first stages, and Lewis and Mertens's test.

use std::sync::Arc;

use pyo3::prelude::*;
use weakiv_core as core;

use crate::call::call;
use crate::fitted::{Fitted, benchmark, estimator};

#[pyclass(frozen, module = "weakiv._core")]
struct Joint {
    fitted: Arc<core::Fitted>,
    analysis: Arc<core::JointAnalysis>,
}

/// For y and then each regressor, a coefficient and its standard error for each term.
type FirstStages = (Vec<usize>, Vec<Vec<(f64, f64)>>);

impl Joint {
    /// The multiplications in a root of each block.
    fn cost(&self) -> f64 {
        let w = &self.analysis.moments.w;
        3.0 * w.at(1, 1).root_cost() * (w.rows * w.cols) as f64
    }

    fn run<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&core::JointAnalysis) -> R + Send,
    ) -> PyResult<R> {
        call(py, self.cost(), || Ok(work(&self.analysis)))
    }
}

#[pymethods]
impl Joint {
    #[new]
    fn new(py: Python, fitted: &Fitted) -> Self {
        let fitted = &fitted.0;
        Self { analysis: py.detach(|| fitted.joint()), fitted: fitted.clone() }
    }

    fn kleibergen_paap(&self, py: Python) -> PyResult<[Option<f64>; 2]> {
        self.run(py, |analysis| analysis.kleibergen_paap())
    }

    fn strength(&self, py: Python) -> PyResult<Vec<[f64; 3]>> {
        self.run(py, |analysis| analysis.strength())
    }

    fn first_stages(&self, py: Python) -> PyResult<FirstStages> {
        let stages = self.run(py, |analysis| analysis.first_stages(&self.fitted.loadings))?;
        let stages =
            stages.into_iter().map(|stage| stage.into_iter().map(|e| (e.coef, e.se)).collect());
        Ok((self.fitted.loadings.terms.clone(), stages.collect()))
    }

    fn weakest(&self, py: Python, name: &str) -> PyResult<Option<Vec<f64>>> {
        let estimator = estimator(name)?;
        self.run(py, |analysis| analysis.weakest(estimator))
    }

    fn simplified_bounds(
        &self,
        py: Python,
        name: &str,
        against: &str,
    ) -> PyResult<Option<[f64; 2]>> {
        let estimator = estimator(name)?;
        self.run(py, |analysis| analysis.simplified_bounds(estimator, benchmark(against)))
    }

    fn searched_bound(
        &self,
        py: Python,
        name: &str,
        against: &str,
        seed: u64,
    ) -> PyResult<Option<f64>> {
        let (estimator, moments) = (estimator(name)?, &self.analysis.moments);
        let cost = if moments.iid && name != "gmm" { self.cost() } else { f64::INFINITY };
        call(py, cost, || Ok(self.analysis.searched_bound(estimator, benchmark(against), seed)))
    }

    fn tolerances(&self, py: Python, name: &str) -> PyResult<Option<Vec<f64>>> {
        let estimator = estimator(name)?;
        self.run(py, |analysis| analysis.tolerances(estimator))
    }

    fn cumulant_terms(&self, py: Python, name: &str) -> PyResult<Option<[f64; 3]>> {
        let estimator = estimator(name)?;
        self.run(py, |analysis| analysis.cumulant_terms(estimator))
    }

    fn criterion(&self, py: Python, impose: bool, two_way: bool) -> PyResult<Option<Criterion>> {
        let found =
            call(py, self.cost(), || core::Criterion::new(&self.analysis, impose, two_way))?;
        Ok(found.map(|criterion| Criterion { criterion, cost: self.cost() }))
    }
}

#[pyclass(frozen, module = "weakiv._core")]
struct Criterion {
    criterion: core::Criterion,
    cost: f64,
}

/// About the steps in one search.
const STEPS: f64 = 100.0;

#[pymethods]
impl Criterion {
    #[getter]
    fn repaired(&self) -> bool {
        self.criterion.repaired
    }

    fn joint(&self, py: Python, betas: Vec<f64>) -> PyResult<Option<f64>> {
        call(py, self.cost, || Ok(self.criterion.joint(&betas)))
    }

    fn angle(&self, regressor: usize, beta: f64) -> f64 {
        self.criterion.angle(regressor, beta)
    }

    fn beta(&self, regressor: usize, angle: f64) -> f64 {
        self.criterion.beta(regressor, angle)
    }

    fn best_angles(&self, py: Python, regressor: usize) -> PyResult<Vec<f64>> {
        call(py, STEPS * self.cost, || Ok(self.criterion.best_angles(regressor)))
    }

    fn least(&self, py: Python, regressor: usize, angle: f64) -> PyResult<Option<f64>> {
        call(py, STEPS * self.cost, || Ok(self.criterion.least(regressor, angle)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Joint>()?;
    module.add_class::<Criterion>()
}
