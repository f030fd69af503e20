//! A fit pass by pass, for streams.

use std::sync::{Mutex, PoisonError};

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use weakiv_core as core;
use weakiv_core::{Batch, Merge, Step};

use crate::arrays::{Codes, Numeric, with_columns};
use crate::call::{call, from_bytes, to_bytes};
use crate::fitted::Fitted;
use crate::model::Model;

#[pyclass(frozen, module = "weakiv._core")]
struct Fitter(Mutex<core::Fitter>);

#[pymethods]
impl Fitter {
    #[new]
    fn new(model: &Model) -> Self {
        Self(Mutex::new(core::Fitter::new(model.0.clone())))
    }

    fn advance(&self, py: Python, sums: Option<PyRefMut<Sums>>) -> PyResult<Py<PyAny>> {
        let sums = sums.map(|mut sums| sums.take()).transpose()?;
        let advance = || self.0.lock().unwrap_or_else(PoisonError::into_inner).advance(sums);
        match call(py, f64::INFINITY, advance)? {
            Step::Run(pass) => Pass(pass).into_py_any(py),
            Step::Done(each) => Vec::from_iter(each.into_iter().map(Fitted::from)).into_py_any(py),
        }
    }
}

#[pyclass(frozen, module = "weakiv._core")]
struct Pass(core::Pass);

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
            let (rows, usable) = (batch.screening.read, batch.screening.usable());
            let fingerprint = batch.fingerprint();
            Ok(Sums { sums: Some(self.0.run(batch)), rows, usable, fingerprint })
        })
    }
}

#[pyclass(module = "weakiv._core")]
struct Sums {
    sums: Option<core::Sums>,
    #[pyo3(get)]
    rows: usize,
    #[pyo3(get)]
    usable: usize,
    #[pyo3(get)]
    fingerprint: u64,
}

impl Sums {
    fn take(&mut self) -> PyResult<core::Sums> {
        self.sums.take().ok_or_else(|| PyValueError::new_err("these sums were used up"))
    }
}

#[pymethods]
impl Sums {
    #[new]
    fn new(py: Python, bytes: &[u8]) -> PyResult<Self> {
        from_bytes(py, bytes).map(|(sums, rows, usable, fingerprint)| Self {
            sums,
            rows,
            usable,
            fingerprint,
        })
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        to_bytes(py, &(&self.sums, self.rows, self.usable, self.fingerprint))
    }

    fn merge(&mut self, py: Python, mut other: PyRefMut<Sums>) -> PyResult<()> {
        let (mut ours, theirs) = (self.take()?, other.take()?);
        self.sums = call(py, 0.0, || {
            ours.merge(theirs);
            Ok(Some(ours))
        })?;
        self.rows += other.rows;
        self.usable += other.usable;
        self.fingerprint = self.fingerprint.wrapping_add(other.fingerprint);
        Ok(())
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Fitter>()?;
    module.add_class::<Pass>()?;
    module.add_class::<Sums>()
}
