//! The criteria of the tests that survive weak instruments: for one regressor, and for several.

use std::sync::Arc;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use weakiv_core as core;
use weakiv_core::Moments;

use crate::call::call;
use crate::fitted::{Fitted, analyse, cost};

/// An angle is mostly one thread's work, so it wakes the pool only if it is long.
const ANGLE: f64 = 0.05;

#[pyclass(frozen, module = "weakiv._core")]
struct Nulls {
    fitted: Arc<core::Fitted>,
    nulls: core::Nulls,
}

impl Nulls {
    fn moments(&self) -> &Moments {
        &self.fitted.analysis.moments
    }
}

#[pymethods]
impl Nulls {
    #[staticmethod]
    fn of(py: Python, fitted: &Fitted, impose: bool) -> PyResult<Option<Self>> {
        let fitted = &fitted.0;
        let nulls =
            analyse(py, fitted, 50.0, || core::Nulls::new(&fitted.analysis.moments, impose))?;
        Ok(nulls.map(|nulls| Self { fitted: fitted.clone(), nulls }))
    }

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

    fn radius(&self, py: Python, angle: f64) -> PyResult<Option<f64>> {
        analyse(py, &self.fitted, ANGLE, || Ok(self.nulls.radius(self.moments(), angle)))
    }

    fn crossings(&self, py: Python, level: f64) -> PyResult<Option<Vec<f64>>> {
        analyse(py, &self.fitted, 100.0, || self.nulls.crossings(self.moments(), level))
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
    #[staticmethod]
    fn of(py: Python, fitted: &Fitted, impose: bool) -> PyResult<Option<Self>> {
        let (moments, cost) = (&fitted.0.analysis.moments, cost(&fitted.0));
        let found = call(py, cost, || core::Criterion::new(moments, impose))?;
        Ok(found.map(|criterion| Self { criterion, cost }))
    }

    fn settle(&self, py: Python, regressor: usize, angle: f64) -> PyResult<bool> {
        call(py, f64::INFINITY, || Ok(self.criterion.settle(regressor, angle)))
    }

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

#[pyclass(frozen, module = "weakiv._core")]
struct Bootstrap {
    draws: core::Bootstrap,
    /// The multiplications at one angle.
    cost: f64,
}

#[pymethods]
impl Bootstrap {
    #[new]
    fn new(py: Python, nulls: &Nulls, draws: usize, seed: u64) -> PyResult<Self> {
        let scores = nulls.fitted.cluster_scores.as_ref();
        let scores =
            scores.ok_or_else(|| PyValueError::new_err("this fit has no cluster scores"))?;
        let cost = draws as f64 * (nulls.fitted.sample.k as f64 + 2.0).powi(3);
        let draws = call(py, 100.0 * cost, || {
            Ok(core::Bootstrap::new(scores, draws, seed, nulls.nulls.spread))
        })?;
        Ok(Self { draws, cost })
    }

    fn pvalues(&self, py: Python, angles: Vec<f64>) -> PyResult<Vec<f64>> {
        call(py, self.cost * angles.len() as f64, || Ok(self.draws.pvalues(&angles)))
    }

    fn crossings(&self, py: Python, alpha: f64) -> PyResult<(bool, Vec<f64>)> {
        call(py, 100.0 * self.cost, || Ok(self.draws.crossings(alpha)))
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MOST_CLUSTERS", core::MOST_CLUSTERS)?;
    module.add("MOST_INSTRUMENTS", core::MOST_INSTRUMENTS)?;
    module.add_class::<Bootstrap>()?;
    module.add_class::<Nulls>()?;
    module.add_class::<Criterion>()
}
