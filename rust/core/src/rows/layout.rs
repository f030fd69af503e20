//! The columns of R = [effects, controls, instruments], with y and x.
//!
//! A raw index counts the sparse columns (one for each level in use, largest effect first) and then
//! the dense ones (the constant, numeric terms, y, each x). R itself is never formed.

use std::cmp::Reverse;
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
    /// That of its term, except that slopes which are absorbed count as effects.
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

/// Slopes on fewer levels are as quick as ordinary columns.
const FEWEST_ABSORBED: usize = 64;
/// Slopes beside the eliminated ones are solved for iteratively, if they are more than this in all.
const MOST_AS_COLUMNS: usize = 5000;

/// Each labelled term, with its label and role. The label with the most columns of effects and slopes
/// comes first, then the other effects, largest first, and then the rest as written.
fn arranged(
    model: &Model,
    levels: impl Fn(usize) -> usize,
    as_columns: bool,
) -> Vec<(usize, usize, Role)> {
    let labelled = model.terms.iter().zip(0..).filter_map(|(t, i)| Some((i, t.label?, t.role)));
    let mut terms = Vec::from_iter(labelled);
    let is_slope = |&(term, label, role): &(usize, usize, Role)| {
        let is_large = || model.sparse.unwrap_or(levels(label) >= FEWEST_ABSORBED);
        let may_go = !as_columns && role == Role::Control && !model.is_literal(term);
        may_go && model.terms[term].numeric.is_some() && is_large()
    };
    let candidates = Vec::from_iter(terms.iter().filter(|t| t.2 == Role::Effect || is_slope(t)));
    let columns = |label: usize| candidates.iter().filter(|t| t.1 == label).count() * levels(label);
    let first = candidates.iter().map(|t| t.1).min_by_key(|&label| Reverse(columns(label)));
    let others = terms.iter().filter(|t| is_slope(t) && Some(t.1) != first);
    let all = others.map(|t| levels(t.1)).sum::<usize>() > MOST_AS_COLUMNS;
    for term in terms.iter_mut().filter(|t| is_slope(t) && (all || Some(t.1) == first)) {
        term.2 = Role::Effect;
    }
    terms.sort_by_cached_key(|&(term, label, role)| match role {
        Role::Effect => {
            let slope = model.terms[term].numeric.is_some();
            (role, Some(label) != first, slope, usize::MAX - levels(label))
        }
        _ => (role, false, false, term),
    });
    terms
}

impl Layout {
    /// `counts` holds the rows in each level of each label, and `pilots` each numeric column's
    /// centre and size. With `as_columns`, no slope is absorbed.
    pub fn new(
        model: Arc<Model>,
        singletons: usize,
        counts: &[Vec<usize>],
        pilots: &[(f64, f64)],
        as_columns: bool,
    ) -> Self {
        let scaled = |column: usize, centred: bool| Scaled::new(column, pilots[column], centred);
        let in_use = |label: usize| counts[label].iter().filter(|&&count| count > 0).count();
        let (mut sparse, mut column_counts) = (Vec::new(), Vec::new());
        for (term, label, role) in arranged(&model, in_use, as_columns) {
            let first = column_counts.len();
            let place = |&count: &usize| {
                if count == 0 {
                    return MISSING;
                }
                column_counts.push(count);
                column_counts.len() as u32 - 1
            };
            let column_of = counts[label].iter().map(place).collect();
            let columns = first..column_counts.len();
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

    pub fn with_role(&self, role: Role) -> impl Iterator<Item = &SparseTerm> + Clone {
        self.sparse.iter().filter(move |term| term.role == role)
    }

    /// The effects that are not slopes, largest first.
    pub fn plain_effects(&self) -> Vec<&SparseTerm> {
        let mut plain = Vec::from_iter(self.with_role(Role::Effect).filter(|t| t.value.is_none()));
        plain.sort_by_key(|term| (Reverse(term.columns.len()), term.term));
        plain
    }

    /// The terms that are eliminated exactly: an effect, its slopes, or both.
    pub fn eliminated(&self) -> &[SparseTerm] {
        let joins = |&(term, i): &(&SparseTerm, usize)| {
            term.role == Role::Effect
                && (i == 0 || (term.label == self.sparse[0].label && term.value.is_some()))
        };
        &self.sparse[..self.sparse.iter().zip(0..).take_while(joins).count()]
    }

    /// The number of their columns.
    pub fn eliminated_width(&self) -> usize {
        self.eliminated().last().map_or(0, |term| term.columns.end)
    }

    /// The layout with no other column.
    pub fn eliminated_alone(&self) -> Self {
        let sparse = self.eliminated().to_vec();
        let detrendings = self.detrendings.iter().filter(|own| own.term < sparse.len());
        Self {
            model: self.model.clone(),
            singletons: self.singletons,
            counts: self.counts[..self.eliminated_width()].to_vec(),
            dense: Vec::new(),
            weights: self.weights,
            detrendings: detrendings.cloned().collect(),
            refinements: Vec::new(),
            sparse,
        }
    }

    pub fn is_instrument(&self, dense: usize) -> bool {
        self.dense[dense].term.is_some_and(|term| self.model.terms[term].role == Role::Instrument)
    }

    /// The positions among the dense columns of the numeric instruments.
    pub fn dense_instruments(&self) -> impl Iterator<Item = usize> {
        (0..self.dense.len()).filter(|&j| self.is_instrument(j))
    }

    /// The position among the sparse terms of the instrument, if that is one plain categorical
    /// and there is one regressor.
    pub fn grouping(&self) -> Option<usize> {
        let last = self.sparse.last()?;
        let alone = self.model.instruments().count() == 1 && self.model.endogenous == 1;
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
