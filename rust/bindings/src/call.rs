//! Calling the core: without the GIL, with Ctrl-C and progress, and with every error mapped here.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use weakiv_core::OutOfMemory;

pyo3::create_exception!(
    weakiv,
    InputError,
    PyValueError,
    "Input that gives no answer. The message names the cause and the remedy."
);

/// Below this many operations, waking the pool costs more than it saves.
const LIGHT: f64 = 2e6;
/// A call this long gets a progress bar object, which decides for itself when to appear.
const WATCHED_AFTER: f64 = 0.5;

/// Runs `work`, which takes roughly `cost` operations.
pub fn call<R: Send>(
    py: Python,
    cost: f64,
    work: impl FnOnce() -> weakiv_core::Result<R> + Send,
) -> PyResult<R> {
    let outcome = if cost < LIGHT {
        py.detach(|| catch_unwind(AssertUnwindSafe(work)))
    } else {
        supervised(py, work)?
    };
    let result = outcome.map_err(|panic| {
        if let Some(&OutOfMemory { needed, allowed }) = panic.downcast_ref() {
            return InputError::new_err(format!(
                "This would need at least {:.2} GB of memory, and only {:.2} GB can be used. Use fewer \
                 instruments, regressors, covariates, levels or lags, or free some memory.",
                needed as f64 / 1e9,
                allowed as f64 / 1e9
            ));
        }
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        PyRuntimeError::new_err(format!("This is a bug in weakiv; please report it: {text}"))
    })?;
    result.map_err(|error| InputError::new_err(error.0))
}

fn supervised<R: Send>(
    py: Python,
    work: impl FnOnce() -> R + Send,
) -> PyResult<std::thread::Result<R>> {
    // Taken with the GIL held, so that no fork can copy its lock while it is locked.
    let pool = weakiv_core::pool().map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let free = py.import("weakiv._support.memory")?.call_method0("available")?.extract()?;
    let (start, mut bar, mut stopped) = (Instant::now(), None::<Py<PyAny>>, Ok(()));
    let mut watch = |py: Python, stage, done, total| -> PyResult<()> {
        py.check_signals()?;
        if bar.is_none() && start.elapsed().as_secs_f64() > WATCHED_AFTER {
            bar = Some(py.import("weakiv._support.progress")?.call_method0("Progress")?.unbind());
        }
        bar.iter().try_for_each(|bar| bar.call_method1(py, "show", (stage, done, total)).map(drop))
    };
    let outcome = py.detach(|| {
        weakiv_core::supervise(&pool, free, work, |stage, done, total| {
            stopped = Python::attach(|py| watch(py, stage, done, total));
            stopped.is_ok()
        })
    });
    bar.iter().try_for_each(|bar| bar.call_method0(py, "close").map(drop))?;
    stopped.map(|()| outcome)
}

/// Bytes for another process that runs the same version.
pub fn to_bytes<'py>(
    py: Python<'py>,
    value: &(impl Serialize + Sync),
) -> PyResult<Bound<'py, PyBytes>> {
    let bytes = py.detach(|| bincode::serialize(&(env!("CARGO_PKG_VERSION"), value)));
    Ok(PyBytes::new(py, &bytes.map_err(|error| PyValueError::new_err(error.to_string()))?))
}

pub fn from_bytes<T: DeserializeOwned + Send>(py: Python, bytes: &[u8]) -> PyResult<T> {
    let current = bincode::deserialize::<&str>(bytes).is_ok_and(|v| v == env!("CARGO_PKG_VERSION"));
    let value = current.then(|| py.detach(|| bincode::deserialize::<(String, T)>(bytes).ok()));
    value.flatten().map(|(_, value)| value).ok_or_else(|| {
        InputError::new_err(
            "This object comes from another version of weakiv. Pickles only pass results between \
             processes: run the same version in each, and store results with to_dict().",
        )
    })
}
