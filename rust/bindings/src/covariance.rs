//! The covariance that Python's options name.

use numpy::{PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use weakiv_core as core;
use weakiv_core::{Clock, Clustered, Conley, Covariance, Hac, Thompson};

#[derive(FromPyObject)]
struct Cutoff {
    km: f64,
    kernel: String,
}

#[derive(FromPyObject)]
struct Options {
    covariance: String,
    lags: Option<usize>,
    conley: Option<Cutoff>,
}

/// What Python's `Outline` says of it.
#[derive(FromPyObject)]
pub struct Outline {
    options: Options,
    clusters: Vec<usize>,
    time: Option<usize>,
    panel: Option<usize>,
    coordinates: Vec<usize>,
}

/// Python's `Exposures`.
#[derive(FromPyObject)]
pub struct Exposures<'py> {
    starts: Vec<usize>,
    shocks: PyReadonlyArray1<'py, u32>,
    shares: PyReadonlyArray1<'py, f64>,
    names: Vec<String>,
    clusters: Vec<u32>,
    clustered_by: Option<String>,
}

impl Exposures<'_> {
    fn read(self) -> PyResult<core::Shocks> {
        let Self { starts, names, clusters, clustered_by, .. } = self;
        let shares = (starts, self.shocks.to_vec()?, self.shares.to_vec()?);
        Ok(core::Shocks::new(shares, names, clusters, clustered_by))
    }
}

pub fn covariance(
    Outline { options, clusters, time, panel, coordinates }: Outline,
    periods: Vec<i64>,
    exposures: Option<Exposures>,
) -> PyResult<Covariance> {
    let (name, lags) = (&options.covariance[..], options.lags.unwrap_or(0));
    let clock = Clock { lags, time, periods, panel };
    Ok(match (name, options.conley, exposures, time) {
        (_, _, Some(exposures), _) => Covariance::Shocks(exposures.read()?),
        ("iid", ..) => Covariance::Iid,
        ("robust", ..) => Covariance::Robust,
        ("clustered", ..) => Covariance::Clustered(Clustered(clusters)),
        ("hac", ..) => Covariance::Hac(Hac(clock)),
        ("thompson", _, _, Some(time)) => {
            Covariance::Thompson(Thompson { labels: [clusters[0], time], clock })
        }
        ("conley", Some(Cutoff { km, kernel }), ..) => Covariance::Conley(Conley {
            latitude: coordinates[0],
            longitude: coordinates[1],
            km,
            bartlett: kernel == "bartlett",
        }),
        _ => return Err(PyValueError::new_err(format!("no covariance is named {name}"))),
    })
}
