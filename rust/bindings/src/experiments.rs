//! Grouped data, simulations and stacks of samples.

use numpy::ndarray::Axis;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArray2};
use pyo3::prelude::*;
use weakiv_core as core;
use weakiv_core::{Fate, Pair, Population, Summary};

use crate::arrays::{Codes, push_columns};
use crate::call::call;
use crate::fitted::{Fitted, benchmark};
use crate::model::Model;

/// Python's `Simulation`.
#[derive(FromPyObject)]
struct Simulation {
    pi: Vec<f64>,
    sigma: Vec<[[f64; 2]; 2]>,
    shares: Vec<f64>,
    beta: f64,
    binary: bool,
    intercept: bool,
    n: usize,
    sizes: Option<Vec<usize>>,
    seed: u64,
    tau: f64,
    benchmark: String,
    small_sample: bool,
}

impl TryFrom<Simulation> for core::Simulation {
    type Error = PyErr;

    fn try_from(given: Simulation) -> PyResult<Self> {
        let Simulation { beta, binary, intercept, n, sizes, seed, tau, small_sample, .. } = given;
        let population = |g: usize| {
            let [[yy, xy], [_, xx]] = given.sigma[g];
            Population { pi: given.pi[g], covariance: Pair { yy, xy, xx }, share: given.shares[g] }
        };
        let groups = (0..given.pi.len()).map(population).collect();
        let benchmark = benchmark(&given.benchmark)?;
        Ok(Self { groups, beta, binary, intercept, n, sizes, seed, tau, benchmark, small_sample })
    }
}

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
    call(py, cost, || core::fit_summaries(groups, intercept, small_sample)).map(Fitted::from)
}

#[pyfunction]
fn simulate(
    py: Python,
    simulation: Simulation,
    first: usize,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<(usize, Vec<f64>)> {
    let (simulation, out) =
        (core::Simulation::try_from(simulation)?, out.as_slice_mut()?.as_chunks_mut().0);
    call(py, f64::INFINITY, || Ok(simulation.run(first, out)))
}

/// Returns the number of samples that lost a column, and the first refusal with its sample.
#[pyfunction]
fn fit_many(
    py: Python,
    model: &Model,
    stacks: Vec<PyReadonlyArrayDyn<f64>>,
    labels: Codes,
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
    let (test, out) = ((test.0, benchmark(&test.1)?), out.as_chunks_mut().0);
    let labels = labels.iter().map(|codes| codes.as_slice()).collect::<Result<Vec<_>, _>>()?;
    let fit = || core::fit_many(&model.0, columns, &labels, test, first, out);
    let fates = call(py, f64::INFINITY, fit)?;
    let reduced = fates.iter().filter(|fate| matches!(fate, Fate::Reduced)).count();
    let refusal = |(sample, fate)| {
        if let Fate::Refused(reason) = fate { Some((sample, reason)) } else { None }
    };
    Ok((reduced, (first..).zip(fates).find_map(refusal)))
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
    let values = call(py, 200.0 * u.len() as f64, || Ok(core::evaluate_tiles(tiles, which, u, w)))?;
    Ok(values.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("FIELDS", core::FIELDS)?;
    module.add("STREAM_LENGTH", core::STREAM_LENGTH)?;
    module.add("TILE_ORDER", core::TILE_ORDER)?;
    module.add_function(wrap_pyfunction!(fit_summaries, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(fit_many, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate_tiles, module)?)
}
