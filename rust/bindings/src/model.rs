//! The model, read from Python's `Outline`, and its fits of rows in memory.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use weakiv_core as core;
use weakiv_core::{Batch, Label, Role};

use crate::arrays::{Codes, Numeric, matrix, with_columns};
use crate::covariance::{Exposures, covariance};
use crate::fitted::Fitted;
use crate::judges::JudgeAnalysis;
use crate::sample::Sample;

#[derive(FromPyObject)]
struct Term {
    name: String,
    role: String,
    label: Option<usize>,
    numeric: Option<usize>,
}

#[derive(FromPyObject)]
struct Options<'py> {
    weight_root: Option<PyReadonlyArray2<'py, f64>>,
    small_sample: bool,
    drop_singletons: bool,
    jackknife: Option<bool>,
}

#[derive(FromPyObject)]
struct Outline<'py> {
    numeric: Vec<String>,
    labels: Vec<String>,
    terms: Vec<Term>,
    shown: Option<Vec<usize>>,
    intercept: bool,
    options: Options<'py>,
    weights: Option<usize>,
    endogenous: usize,
    outcomes: usize,
}

fn term(Term { name, role, label, numeric }: Term) -> PyResult<core::Term> {
    let role = match role.as_str() {
        "effect" => Role::Effect,
        "control" => Role::Control,
        "instrument" => Role::Instrument,
        _ => return Err(PyValueError::new_err(format!("no role is named {role}"))),
    };
    Ok(core::Term { name, role, label, numeric })
}

#[pyclass(frozen, module = "weakiv._core")]
pub struct Model(pub Arc<core::Model>);

#[pymethods]
impl Model {
    #[new]
    fn new(
        outline: &Bound<PyAny>,
        levels: Vec<usize>,
        clock: Option<PyReadonlyArray1<i64>>,
        exposures: Option<Exposures>,
        memory: Option<u64>,
        sparse: Option<bool>,
    ) -> PyResult<Self> {
        let periods = clock.map_or(Vec::new(), |clock| clock.as_array().to_vec());
        let covariance = covariance(outline.extract()?, periods, exposures)?;
        let outline: Outline = outline.extract()?;
        let options = outline.options;
        let labels = outline.labels.into_iter().zip(levels);
        Ok(Self(Arc::new(core::Model {
            numeric: outline.numeric,
            endogenous: outline.endogenous,
            outcomes: outline.outcomes,
            labels: labels.map(|(name, levels)| Label { name, levels }).collect(),
            terms: outline.terms.into_iter().map(term).collect::<PyResult<_>>()?,
            shown: outline.shown,
            intercept: outline.intercept,
            weights: outline.weights,
            covariance,
            small_sample: options.small_sample,
            drop_singletons: options.drop_singletons,
            jackknife: options.jackknife,
            weight_root: options.weight_root.as_ref().map(matrix),
            sparse,
            memory,
        })))
    }

    fn fit(&self, py: Python, numeric: Numeric, labels: Codes) -> PyResult<Vec<Fitted>> {
        let each = self.in_memory(py, (numeric, labels), core::fit)?;
        Ok(each.into_iter().map(Fitted::from).collect())
    }

    fn automatic_lags(&self, py: Python, numeric: Numeric, labels: Codes) -> PyResult<usize> {
        self.in_memory(py, (numeric, labels), core::automatic_lags)
    }

    fn partialled<'py>(
        &self,
        py: Python<'py>,
        numeric: Numeric,
        labels: Codes,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, Sample)> {
        let (columns, sample) = self.in_memory(py, (numeric, labels), core::partialled)?;
        Ok((columns.data.into_pyarray(py), Sample::from(&sample)))
    }

    fn ujive(
        &self,
        py: Python,
        numeric: Numeric,
        labels: Codes,
    ) -> PyResult<([(f64, f64); 2], Sample)> {
        let (estimates, sample) = self.in_memory(py, (numeric, labels), core::ujive)?;
        Ok((estimates.map(|estimate| (estimate.coef, estimate.se)), Sample::from(&sample)))
    }

    fn fit_judges(
        &self,
        py: Python,
        numeric: Numeric,
        labels: Codes,
        covariates: Vec<usize>,
    ) -> PyResult<JudgeAnalysis> {
        let found = with_columns(py, &self.0, (numeric, labels), |numeric, labels| {
            core::fit_judges(
                self.0.clone(),
                &mut Batch::new(&self.0, numeric, labels)?,
                &covariates,
            )
        })?;
        JudgeAnalysis::new(py, found)
    }
}

impl Model {
    fn in_memory<R: Send>(
        &self,
        py: Python,
        arrays: (Numeric, Codes),
        work: fn(Arc<core::Model>, &mut Batch) -> core::Result<R>,
    ) -> PyResult<R> {
        with_columns(py, &self.0, arrays, |numeric, labels| {
            Batch::fit_with(&self.0, numeric, labels, |batch| work(self.0.clone(), batch))
        })
    }
}
