//! Grouped data, simulations and stacks of samples.

use numpy::ndarray::Axis;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray2};
use pyo3::prelude::*;
use weakiv_core::experiments::many::{self, Outcome};
use weakiv_core::experiments::simulate::Simulation;
use weakiv_core::experiments::summaries::{self, Summary};
use weakiv_core::experiments::{FIELDS, chebyshev};
use weakiv_core::stats::moments::Pair;

use crate::arrays::{Numeric, push_columns};
use crate::call::{call, from_json};
use crate::fitted::{Fitted, benchmark};
use crate::passes::Model;

#[pyfunction]
fn fit_summaries(
    py: Python,
    sizes: Vec<usize>,
    groups: Vec<[f64; 5]>,
    intercept: bool,
    small_sample: bool,
) -> PyResult<Fitted> {
    let summary = |(n, [y, x, yy, xy, xx]): (usize, [f64; 5])| Summary {
        n,
        y,
        x,
        covariance: Pair { yy, xy, xx },
    };
    let groups: Vec<Summary> = sizes.into_iter().zip(groups).map(summary).collect();
    let cost = (groups.len() as f64).powi(3);
    call(py, cost, || summaries::fit_summaries(groups, intercept, small_sample)).map(Fitted::from)
}

#[pyfunction]
fn simulate(
    py: Python,
    json: &str,
    first: usize,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<(usize, Vec<f64>)> {
    let (simulation, out): (Simulation, _) =
        (from_json(json)?, out.as_slice_mut()?.as_chunks_mut().0);
    call(py, f64::INFINITY, || Ok(simulation.run(first, out)))
}

/// Returns the number of samples that lost a column, and the first refusal with its sample.
#[pyfunction]
fn fit_many(
    py: Python,
    model: &Model,
    stacks: Numeric,
    test: (f64, String),
    first: usize,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<(usize, Option<(usize, String)>)> {
    let (stacks, out) = (Vec::from_iter(stacks.iter().map(|s| s.as_array())), out.as_slice_mut()?);
    let columns = |sample: usize| {
        let mut columns = Vec::with_capacity(model.0.numeric.len());
        stacks
            .iter()
            .for_each(|s| push_columns(&mut columns, &s.clone().index_axis_move(Axis(0), sample)));
        columns
    };
    let (test, out) = ((test.0, benchmark(&test.1)), out.as_chunks_mut().0);
    let outcomes = call(py, f64::INFINITY, || many::fit_many(&model.0, columns, test, first, out))?;
    let reduced = outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Reduced)).count();
    let refusal = |(sample, outcome)| {
        if let Outcome::Refused(reason) = outcome { Some((sample, reason)) } else { None }
    };
    Ok((reduced, (first..).zip(outcomes).find_map(refusal)))
}

#[pyfunction]
fn evaluate_tiles<'py>(
    py: Python<'py>,
    tiles: PyReadonlyArray1<f64>,
    which: PyReadonlyArray1<i64>,
    u: PyReadonlyArray1<f64>,
    w: PyReadonlyArray1<f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (tiles, which, u, w) = (tiles.as_slice()?, which.as_slice()?, u.as_slice()?, w.as_slice()?);
    let values = call(py, 200.0 * u.len() as f64, || Ok(chebyshev::evaluate(tiles, which, u, w)))?;
    Ok(values.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("FIELDS", FIELDS)?;
    module.add("STREAM_LENGTH", weakiv_core::experiments::STREAM_LENGTH)?;
    module.add("TILE_ORDER", chebyshev::ORDER)?;
    module.add_function(wrap_pyfunction!(fit_summaries, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(fit_many, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate_tiles, module)?)
}
