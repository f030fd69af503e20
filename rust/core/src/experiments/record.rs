//! What is kept of each replication.

use crate::stats::analysis::{Analysis, Estimator};
use crate::stats::strength::Benchmark;

/// The numbers that `record` gives. A threshold and its degrees of freedom fix a critical value.
pub const FIELDS: [&str; 12] = [
    "f",
    "f_effective",
    "f_robust",
    "coef_ols",
    "coef_2sls",
    "coef_gmmf",
    "se_2sls",
    "se_gmmf",
    "threshold_2sls",
    "df_2sls",
    "threshold_gmmf",
    "df_gmmf",
];

pub type Record = [f64; FIELDS.len()];
pub const DEGENERATE: Record = [f64::NAN; FIELDS.len()];

pub fn record(analysis: &Analysis, tau: f64, benchmark: Benchmark) -> Record {
    let test = |estimator| {
        let threshold = analysis.bias_bound(estimator, benchmark)? / tau;
        Some((threshold, analysis.shares(estimator)?.effective_df(threshold)))
    };
    let both = [Estimator::Tsls, Estimator::Gmmf];
    let [f_effective, f_robust] = both.map(|estimator| analysis.f_for(estimator));
    let [tsls, gmmf] = both.map(|estimator| analysis.estimates(estimator)[0]);
    let [a, b] = both.map(|estimator| test(estimator).unwrap_or((f64::NAN, f64::NAN)));
    let (f, ols) = (analysis.f(), analysis.estimates(Estimator::Ols)[0].coef);
    [f, f_effective, f_robust, ols, tsls.coef, gmmf.coef, tsls.se, gmmf.se, a.0, a.1, b.0, b.1]
}
