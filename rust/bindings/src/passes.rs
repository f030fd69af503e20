//! Models, fits of rows in memory, and the same fit pass by pass for streams.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use weakiv_core::passes::Merge;
use weakiv_core::rows::batch::Batch;
use weakiv_core::setup::Step;
use weakiv_core::{fitter, model, passes};

use crate::arrays::{Codes, Numeric, matrix, with_columns};
use crate::call::{call, from_bytes, from_json, to_bytes, to_json};
use crate::fitted::Fitted;

#[pyclass(frozen, module = "weakiv._core")]
pub struct Model(pub Arc<model::Model>);

#[pymethods]
impl Model {
    #[new]
    fn new(
        json: &str,
        clock: Option<PyReadonlyArray1<i64>>,
        root: Option<PyReadonlyArray2<f64>>,
    ) -> PyResult<Self> {
        let mut model: model::Model = from_json(json)?;
        model.weight_root = root.as_ref().map(matrix);
        if let (model::Covariance::Hac { periods, .. }, Some(clock)) =
            (&mut model.covariance, clock)
        {
            *periods = clock.as_array().to_vec();
        }
        Ok(Self(Arc::new(model)))
    }

    fn fit(&self, py: Python, numeric: Numeric, labels: Codes) -> PyResult<Fitted> {
        self.in_memory(py, (numeric, labels), fitter::fit).map(Fitted::from)
    }

    fn ujive(&self, py: Python, numeric: Numeric, labels: Codes) -> PyResult<(f64, f64, String)> {
        let (estimate, sample) =
            self.in_memory(py, (numeric, labels), weakiv_core::ujive::ujive)?;
        Ok((estimate.coef, estimate.se, to_json(&sample)?))
    }
}

impl Model {
    fn in_memory<R: Send>(
        &self,
        py: Python,
        arrays: (Numeric, Codes),
        work: fn(Arc<model::Model>, &mut Batch) -> weakiv_core::Result<R>,
    ) -> PyResult<R> {
        with_columns(py, &self.0, arrays, |numeric, labels| {
            Batch::fit_with(&self.0, numeric, labels, |batch| work(self.0.clone(), batch))
        })
    }
}

#[pyclass(frozen, module = "weakiv._core")]
struct Fitter(Mutex<fitter::Fitter>);

#[pymethods]
impl Fitter {
    #[new]
    fn new(model: &Model) -> Self {
        Self(Mutex::new(fitter::Fitter::new(model.0.clone())))
    }

    fn advance(&self, py: Python, sums: Option<PyRefMut<Sums>>) -> PyResult<Py<PyAny>> {
        let sums = sums.map(|mut sums| sums.take()).transpose()?;
        let advance = || self.0.lock().unwrap_or_else(PoisonError::into_inner).advance(sums);
        match call(py, f64::INFINITY, advance)? {
            Step::Run(pass) => Pass(pass).into_py_any(py),
            Step::Done(fitted) => Fitted::from(fitted).into_py_any(py),
        }
    }
}

#[pyclass(frozen, module = "weakiv._core")]
struct Pass(passes::Pass);

#[pymethods]
impl Pass {
    #[new]
    fn new(py: Python, bytes: &[u8]) -> PyResult<Self> {
        from_bytes(py, bytes).map(Self)
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyBytes>,)> {
        Ok((to_bytes(py, &self.0)?,))
    }

    #[getter]
    fn whole_label(&self) -> Option<usize> {
        self.0.whole_label()
    }

    fn run(&self, py: Python, numeric: Numeric, labels: Codes) -> PyResult<Sums> {
        with_columns(py, self.0.model(), (numeric, labels), |numeric, labels| {
            let batch = &mut Batch::new(self.0.model(), numeric, labels)?;
            let (rows, fingerprint) = (batch.screening.read, batch.fingerprint());
            Ok(Sums { sums: Some(self.0.run(batch)), rows, fingerprint })
        })
    }
}

#[pyclass(module = "weakiv._core")]
struct Sums {
    sums: Option<passes::Sums>,
    #[pyo3(get)]
    rows: usize,
    #[pyo3(get)]
    fingerprint: u64,
}

impl Sums {
    fn take(&mut self) -> PyResult<passes::Sums> {
        self.sums.take().ok_or_else(|| PyValueError::new_err("these sums were used up"))
    }
}

#[pymethods]
impl Sums {
    #[new]
    fn new(py: Python, bytes: &[u8]) -> PyResult<Self> {
        from_bytes(py, bytes).map(|(sums, rows, fingerprint)| Self { sums, rows, fingerprint })
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        to_bytes(py, &(&self.sums, self.rows, self.fingerprint))
    }

    fn merge(&mut self, py: Python, mut other: PyRefMut<Sums>) -> PyResult<()> {
        let (mut ours, theirs) = (self.take()?, other.take()?);
        self.sums = call(py, 0.0, || {
            ours.merge(theirs);
            Ok(Some(ours))
        })?;
        self.rows += other.rows;
        self.fingerprint = self.fingerprint.wrapping_add(other.fingerprint);
        Ok(())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Model>()?;
    module.add_class::<Fitter>()?;
    module.add_class::<Pass>()?;
    module.add_class::<Sums>()
}
