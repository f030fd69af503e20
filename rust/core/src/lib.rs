//! Weak-instrument tests after Windmeijer, "The Robust F-Statistic as a Test for Weak Instruments".
//!
//! Data flows one way, and a folder imports only from those before it: `support`, `linalg`,
//! `covariance`, `rows`,
//! `products` (the first pass), `solve`, `meats` (the second pass), `leave_out`, `stats`, and then
//! `fit` and `experiments`, which join the stages. What is exported is what the bindings call.

#![deny(missing_docs)]

mod covariance;
mod experiments;
mod fit;
mod leave_out;
mod linalg;
mod meats;
mod products;
mod rows;
mod solve;
mod stats;
mod support;

pub use covariance::any::Covariance;
pub use covariance::clustered::Clustered;
pub use covariance::conley::Conley;
pub use covariance::hac::Hac;
pub use covariance::kind::Clock;
pub use covariance::shocks::Shocks;
pub use covariance::thompson::Thompson;
pub use experiments::chebyshev::{TILE_ORDER, evaluate_tiles};
pub use experiments::many::{Fate, fit_many};
pub use experiments::record::FIELDS;
pub use experiments::simulate::{Population, Simulation};
pub use experiments::summaries::{Summary, fit_summaries};
pub use fit::by_row::{automatic_lags, partialled};
pub use fit::fitted::Fitted;
pub use fit::fitter::{Fitter, fit};
pub use fit::judges::{JudgeAnalysis, fit_judges};
pub use fit::passes::{Pass, Sums};
pub use fit::sample::{Sample, TermFate};
pub use fit::setup::Step;
pub use fit::ujive::ujive;
pub use leave_out::spillovers::{MOST_CLUSTERS, MOST_INSTRUMENTS};
pub use linalg::matrix::Matrix;
pub use linalg::square::Square;
pub use rows::batch::Batch;
pub use rows::column::Column;
pub use rows::copies::Gathered;
pub use rows::encode::{encode, encode_text};
pub use rows::lanes::Merge;
pub use rows::model::{Label, Model, Role, Term};
pub use solve::controls::ControlColumn;
pub use stats::analysis::{Analysis, Estimator};
pub use stats::bias_bound::gmm_bound;
pub use stats::bootstrap::Bootstrap;
pub use stats::controls::Controls;
pub use stats::estimates::Estimate;
pub use stats::jackknife::Deflated;
pub use stats::moments::Moments;
pub use stats::monte_carlo::limit_draws;
pub use stats::pair::Pair;
pub use stats::ratio_tail::ratio_tail;
pub use stats::ratios::Ratio;
pub use stats::robust_tests::Nulls;
pub use stats::strength::{Benchmark, Shares};
pub use stats::subvector::Criterion;
pub use support::error::{InputError, Result};
pub use support::memory::{Counting, OutOfMemory};
pub use support::random::STREAM_LENGTH;
pub use support::work::{pool, set_threads, supervise};
