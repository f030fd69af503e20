//! The columns of R = [effects, controls, instruments], with y and x.
//!
//! A raw index counts the sparse columns (one for each level in use, largest effect first) and then
//! the dense ones (the constant, numeric terms, y, each x). R itself is never formed.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::batch::{Batch, MISSING};
use super::model::{Model, Role};
use super::row_map::RowMap;
use crate::linalg::matrix::Matrix;

/// A numeric column, loaded as (value - shift) * scale so that sums neither cancel nor overflow.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Scaled {
    pub column: usize,
    pub shift: f64,
    pub scale: f64,
}

impl Scaled {
    pub fn new(column: usize, (centre, size): (f64, f64), centred: bool) -> Self {
        // A power of two scales exactly.
        let exponent = if size > 0.0 { size.log2().clamp(-1000.0, 1000.0) as i32 } else { 0 };
        Self { column, shift: if centred { centre } else { 0.0 }, scale: 2f64.powi(-exponent) }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct DenseColumn {
    /// None for the constant, y and x.
    pub term: Option<usize>,
    /// None for the constant.
    pub source: Option<Scaled>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SparseTerm {
    pub term: usize,
    pub role: Role,
    pub label: usize,
    pub value: Option<Scaled>,
    pub columns: Range<usize>,
    /// The raw index of each code, or `MISSING` for a level with no rows left.
    pub column_of: Vec<u32>,
}

impl SparseTerm {
    /// The codes of the levels in use, in the order of their columns.
    pub fn codes(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.column_of).filter(|(_, column)| **column != MISSING).map(|(code, _)| code)
    }
}

/// Replaces some dense columns by their residuals on earlier columns.
#[derive(Clone, Serialize, Deserialize)]
pub struct Refinement {
    pub targets: Vec<usize>,
    pub residuals: RowMap,
}

/// Replaces the values of a sparse term by their residuals within each level.
#[derive(Clone, Serialize, Deserialize)]
pub struct Detrending {
    /// Positions among the sparse terms, which all have one label.
    pub term: usize,
    pub on: Vec<usize>,
    /// A column for each level: on its indicator, and then on each of `on`.
    pub coefficients: Matrix,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Layout {
    pub model: Arc<Model>,
    singletons: usize,
    pub sparse: Vec<SparseTerm>,
    /// The rows in each sparse column.
    pub counts: Vec<usize>,
    pub dense: Vec<DenseColumn>,
    pub weights: Option<Scaled>,
    pub detrendings: Vec<Detrending>,
    pub refinements: Vec<Refinement>,
}

impl Layout {
    /// `counts` holds the rows in each level of each label, and `pilots` each numeric column's
    /// centre and size.
    pub fn new(
        model: Arc<Model>,
        singletons: usize,
        counts: &[Vec<usize>],
        pilots: &[(f64, f64)],
    ) -> Self {
        let scaled = |column: usize, centred: bool| Scaled::new(column, pilots[column], centred);
        let in_use = |label: usize| counts[label].iter().filter(|&&count| count > 0).count();
        let mut labelled: Vec<(usize, usize)> =
            model.terms.iter().zip(0..).filter_map(|(term, i)| Some((i, term.label?))).collect();
        labelled.sort_by_cached_key(|&(term, label)| match model.terms[term].role {
            Role::Effect => (Role::Effect, usize::MAX - in_use(label)),
            role => (role, term),
        });

        let (mut sparse, mut column_counts) = (Vec::new(), Vec::new());
        for (term, label) in labelled {
            let first = column_counts.len();
            let place = |&count: &usize| {
                if count == 0 {
                    return MISSING;
                }
                column_counts.push(count);
                column_counts.len() as u32 - 1
            };
            let column_of = counts[label].iter().map(place).collect();
            let (role, columns) = (model.terms[term].role, first..column_counts.len());
            let value = model.terms[term].numeric.map(|column| scaled(column, false));
            sparse.push(SparseTerm { term, role, label, value, columns, column_of });
        }

        let centred = model.intercept || model.has_effects();
        let column = |term, source| DenseColumn { term, source: Some(scaled(source, centred)) };
        let mut dense = Vec::with_capacity(model.terms.len() + 3);
        if model.intercept && !model.has_effects() {
            dense.push(DenseColumn { term: None, source: None });
        }
        for (i, term) in model.terms.iter().enumerate().filter(|(_, term)| term.label.is_none()) {
            dense.extend(term.numeric.map(|source| column(Some(i), source)));
        }
        dense.extend((0..model.variables()).map(|variable| column(None, variable)));
        let weights = model.weights.map(|column| scaled(column, false));
        Self {
            model,
            singletons,
            sparse,
            counts: column_counts,
            dense,
            weights,
            detrendings: Vec::new(),
            refinements: Vec::new(),
        }
    }

    /// The number of sparse columns.
    pub fn width(&self) -> usize {
        self.counts.len()
    }

    /// The number of dense columns before y.
    pub fn exogenous(&self) -> usize {
        self.dense.len() - self.model.variables()
    }

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &SparseTerm> {
        self.sparse.iter().filter(move |term| term.role == role)
    }

    pub fn is_instrument(&self, dense: usize) -> bool {
        self.dense[dense].term.is_some_and(|term| self.model.terms[term].role == Role::Instrument)
    }

    /// The positions among the dense columns of the numeric instruments.
    pub fn dense_instruments(&self) -> impl Iterator<Item = usize> {
        (0..self.dense.len()).filter(|&j| self.is_instrument(j))
    }

    /// The position among the sparse terms of the instrument, if that is one plain categorical
    /// and there is one outcome and one regressor.
    pub fn grouping(&self) -> Option<usize> {
        let last = self.sparse.last()?;
        let alone = self.model.instruments().count() == 1 && self.model.variables() == 2;
        (alone && last.role == Role::Instrument && last.value.is_none())
            .then(|| self.sparse.len() - 1)
    }

    /// How y or x is loaded.
    pub fn source(&self, variable: usize) -> Scaled {
        self.dense[self.exogenous() + variable].source.expect("only the constant has none")
    }

    /// The scales at which y and x are loaded.
    pub fn scales(&self) -> Vec<f64> {
        (0..self.model.variables()).map(|variable| self.source(variable).scale).collect()
    }

    /// Drops the rows of levels that went as singletons.
    pub fn prune(&self, batch: &mut Batch) {
        if self.singletons == 0 || batch.pruned {
            return;
        }
        batch.retain(|batch, row| {
            let alive = |term: &SparseTerm| {
                term.column_of[batch.labels[term.label][row] as usize] != MISSING
            };
            self.sparse.iter().all(alive)
        });
        batch.pruned = true;
    }
}
