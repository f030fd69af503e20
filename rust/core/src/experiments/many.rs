//! The general fit on each of a stack of samples.

use std::sync::Arc;

use super::record::{DEGENERATE, Record, record};
use crate::fit::fitter::Fitter;
use crate::fit::setup::drive;
use crate::rows::batch::Batch;
use crate::rows::column::Column;
use crate::rows::copies::Gathered;
use crate::rows::model::Model;
use crate::stats::strength::Benchmark;
use crate::support::error::{Result, refuse};
use crate::support::work;

/// What became of a sample.
pub enum Fate {
    /// Fitted as it is.
    Whole,
    /// Fitted after dropping a collinear column.
    Reduced,
    /// With the reason.
    Refused(String),
}

/// Fills `out` with the samples from `first` on, whose numeric columns `columns` gives. All have
/// the same `labels`, of which none is missing.
pub fn fit_many<'a>(
    model: &Arc<Model>,
    columns: impl Fn(usize) -> Vec<Column<'a>> + Sync,
    labels: &[&[u32]],
    (tau, benchmark): (f64, Benchmark),
    first: usize,
    out: &mut [Record],
) -> Result<Vec<Fate>> {
    let fit_one = |sample: usize, out: &mut Record| {
        let columns = Gathered::new(columns(sample));
        let mut batch = Batch::new(model, columns.columns(), labels.to_vec())?;
        if let Some(j) = batch.screening.missing_by_column.iter().position(|&count| count > 0) {
            return refuse!(
                "'{}' has a missing value in sample {sample}. Samples must be complete: fill the \
                 value, or use fit_arrays on each sample.",
                model.numeric[j]
            );
        }
        // As for a stream, this leaves out the check and the bootstrap.
        let mut fitter = Fitter::new(model.clone());
        let fitted = drive(&mut batch, |sums| fitter.advance(sums)).map(|mut each| each.remove(0));
        *out =
            fitted.as_ref().map_or(DEGENERATE, |fitted| record(&fitted.analysis, tau, benchmark));
        Ok(match fitted {
            Ok(fitted) if fitted.sample.terms.iter().any(|term| term.collinear > 0) => {
                Fate::Reduced
            }
            Ok(_) => Fate::Whole,
            Err(error) => Fate::Refused(error.0),
        })
    };
    let fit_serially = |(out, sample)| work::serial(|| fit_one(sample, out));
    work::map(out.iter_mut().zip(first..), fit_serially).into_iter().collect()
}
