//! Labels to codes, written into an array that NumPy owns.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use weakiv_core as core;

use crate::call::call;

#[pyfunction]
fn encode<'py>(
    py: Python<'py>,
    values: PyReadonlyArray1<i64>,
    mut codes: PyReadwriteArray1<u32>,
) -> PyResult<Bound<'py, PyArray1<i64>>> {
    let (values, codes) = (values.as_slice()?, codes.as_slice_mut()?);
    Ok(call(py, 20.0 * codes.len() as f64, || Ok(core::encode(values, codes)))?.into_pyarray(py))
}

#[pyfunction]
fn encode_text(
    py: Python,
    offsets: PyReadonlyArray1<i64>,
    bytes: PyReadonlyArray1<u8>,
    mut codes: PyReadwriteArray1<u32>,
) -> PyResult<Vec<String>> {
    let (offsets, bytes, codes) = (offsets.as_slice()?, bytes.as_slice()?, codes.as_slice_mut()?);
    let levels =
        call(py, 20.0 * codes.len() as f64, || Ok(core::encode_text(offsets, bytes, codes)))?;
    Ok(levels.into_iter().map(|level| String::from_utf8_lossy(level).into_owned()).collect())
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(encode, module)?)?;
    module.add_function(wrap_pyfunction!(encode_text, module)?)
}
