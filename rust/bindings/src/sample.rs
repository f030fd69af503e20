//! What became of the rows and columns, as Python reads it. `_core.pyi` describes the fields.

use pyo3::prelude::*;
use weakiv_core as core;

#[pyclass(frozen, get_all, module = "weakiv._core")]
#[derive(Clone)]
pub struct TermFate {
    columns: usize,
    collinear: usize,
    absorbed: usize,
    dropped_codes: Vec<u32>,
    rough: bool,
    lost: bool,
}

#[pyclass(frozen, get_all, module = "weakiv._core")]
pub struct Sample {
    read: usize,
    missing: usize,
    missing_by_column: Vec<usize>,
    zero_weight: usize,
    singletons: usize,
    n: usize,
    k: usize,
    partialled: usize,
    covariance: String,
    rank_assumed: bool,
    terms: Vec<TermFate>,
    clusters: Vec<usize>,
    confined: Option<(usize, usize, usize)>,
    grouped: bool,
    periods: usize,
    windows: usize,
    apart: bool,
    reach: f64,
}

impl From<&core::Sample> for Sample {
    fn from(sample: &core::Sample) -> Self {
        let fate = |fate: &core::TermFate| TermFate {
            columns: fate.columns,
            collinear: fate.collinear,
            absorbed: fate.absorbed,
            dropped_codes: fate.dropped_codes.clone(),
            rough: fate.rough,
            lost: fate.lost,
        };
        Self {
            read: sample.screening.read,
            missing: sample.screening.missing,
            missing_by_column: sample.screening.missing_by_column.clone(),
            zero_weight: sample.screening.zero_weight,
            singletons: sample.singletons,
            n: sample.n,
            k: sample.k,
            partialled: sample.partialled,
            covariance: sample.covariance.clone(),
            rank_assumed: sample.rank_assumed,
            terms: sample.terms.iter().map(fate).collect(),
            clusters: sample.clusters.clone(),
            confined: sample.confined,
            grouped: sample.grouped,
            windows: sample.windows,
            apart: !sample.apart.is_empty(),
            reach: sample.reach.share,
            periods: sample.periods,
        }
    }
}
