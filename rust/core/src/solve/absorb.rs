//! Absorbing fixed effects.
//!
//! The largest effect is eliminated exactly, since its block is diagonal. So are its slopes, once
//! `slopes` has made them orthogonal within each level. The others stay as columns
//! of the dense problem while they are few, which finds their rank exactly. When they are many, they
//! are solved for iteratively.

use super::iterative::solve_effects;
use super::projection::Projection;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::products::cross::Cross;
use crate::rows::layout::{Layout, SparseTerm};
use crate::rows::model::Role;
use crate::support::error::Result;

/// Further effects with this many levels in all are always few.
const FEW_LEVELS: usize = 1000;

/// Multiples of the median weight, beyond which a level is light or heavy.
const LIGHT: f64 = 1e-3;
const HEAVY: f64 = 100.0;

/// Which raw columns are swept out, and the order of the rest.
#[derive(Clone)]
pub struct Ordering {
    pub absorbed: usize,
    pub iterative: bool,
    /// The raw columns that remain: further effects, controls, instruments, y and x.
    pub columns: Vec<usize>,
    /// The term of each, except the constant, y and x.
    pub terms: Vec<Option<usize>>,
    pub first_control: usize,
    pub first_instrument: usize,
    /// The position of y.
    pub exogenous: usize,
}

impl Ordering {
    /// `exact` keeps further effects as columns however many they are.
    pub fn new(layout: &Layout, exact: bool) -> Self {
        let (model, width, d) = (&layout.model, layout.width(), layout.dense.len());
        let largest = layout.eliminated_width();
        let levels = layout.with_role(Role::Effect).last().map_or(0, |term| term.columns.end);
        let slopes = layout.with_role(Role::Effect).filter(|term| term.value.is_some());
        // A model with slopes stays exact as far as one with as many controls would.
        let others =
            width - levels + d + slopes.clone().map(|term| term.columns.len()).sum::<usize>();
        let many = levels - largest > FEW_LEVELS.max((3 * others).min(5 * FEW_LEVELS));
        let iterative = !exact && (many || slopes.clone().any(|term| term.columns.end > largest));
        let absorbed = if iterative { levels } else { largest };

        let sparse =
            layout.sparse.iter().flat_map(|t| t.columns.clone().map(|raw| (raw, Some(t.term))));
        let dense = layout.dense[..layout.exogenous()]
            .iter()
            .zip(width..)
            .map(|(column, raw)| (raw, column.term));
        let mut rest: Vec<_> = sparse.skip(absorbed).chain(dense).collect();
        let role = |term: Option<usize>| term.map_or(Role::Control, |term| model.terms[term].role);
        rest.sort_by_key(|&(_, term)| (role(term), term));
        let before = |limit| rest.partition_point(|&(_, term)| role(term) < limit);
        let (first_control, first_instrument) = (before(Role::Control), before(Role::Instrument));
        let exogenous = rest.len();
        rest.extend((layout.exogenous()..d).map(|j| (width + j, None)));
        let (columns, terms) = rest.into_iter().unzip();
        Self { absorbed, iterative, columns, terms, first_control, first_instrument, exogenous }
    }

    /// Moves the heavy levels of each plain categorical to its end, so that they are the ones to be
    /// dropped. Otherwise those that are kept nearly sum to the constant, which costs digits. Where
    /// coefficients are shown, a control's last level is its base, and stays so.
    pub fn with_heavy_last(mut self, layout: &Layout, cross: &Cross) -> Self {
        let is_free =
            |term: &SparseTerm| layout.model.shown.is_none() || term.role != Role::Control;
        for term in layout.sparse.iter().filter(|term| term.value.is_none() && is_free(term)) {
            let Some(first) = self.terms.iter().position(|&own| own == Some(term.term)) else {
                continue;
            };
            let columns = &mut self.columns[first..][..term.columns.len()];
            let weights = heaviness(columns.iter().map(|&raw| cross.square(raw)).collect());
            let weight = |raw: usize| weights[raw - term.columns.start];
            columns.sort_by(|&a, &b| weight(a).total_cmp(&weight(b)));
        }
        self
    }

    pub fn without_instruments(&self) -> Self {
        let (mut rest, instruments) = (self.clone(), self.first_instrument..self.exogenous);
        rest.exogenous = self.first_instrument;
        rest.columns.drain(instruments.clone());
        rest.terms.drain(instruments);
        rest
    }

    /// C, from the parts of the plain cross products. `sizes` and `squares` are their diagonal, for
    /// the absorbed columns and the remaining ones. A slope that vanished has an infinite size.
    pub fn projection(
        &self,
        layout: &Layout,
        cross: &Cross,
        pairs: &SparseRows,
        sizes: &[f64],
        squares: &[f64],
    ) -> Result<Projection> {
        let (width, d, p) = (layout.width(), layout.dense.len(), self.columns.len());
        let mut position = vec![None; width + d];
        self.columns.iter().enumerate().for_each(|(j, &raw)| position[raw] = Some(j));
        let products = |level: usize| {
            let sparse = pairs.entries(level).filter(|&(raw, _)| raw >= self.absorbed);
            let dense = (0..d).map(move |j| (width + j, cross.mixed::<1>(level, j)[0]));
            let all =
                sparse.chain(dense).take(if sizes[level].is_finite() { usize::MAX } else { 0 });
            all.filter_map(|(raw, product)| Some((position[raw]?, product)))
        };
        let mut rows = SparseRows::default();
        if self.iterative {
            let mut solved = Matrix::zeros(self.absorbed, p);
            for level in 0..self.absorbed {
                products(level).for_each(|(j, product)| solved[(level, j)] = product);
            }
            let largest = layout.eliminated_width();
            solve_effects(sizes, largest, pairs, &mut solved, squares)?;
            for level in 0..self.absorbed {
                (0..p).for_each(|j| rows.push_one(j, -solved[(level, j)]));
                rows.end_row();
            }
        } else {
            let entries = pairs.starts[self.absorbed] + self.absorbed * d + p;
            rows = SparseRows::build(self.absorbed, entries, |levels, rows| {
                for level in levels {
                    let size = sizes[level];
                    products(level).for_each(|(j, product)| rows.push_one(j, -product / size));
                    rows.end_row();
                }
            });
        }
        for &j in &position[self.absorbed..] {
            j.inspect(|&j| rows.push(j, &[1.0]));
            rows.end_row();
        }
        Ok(Projection { rows, columns: p, absorbed: self.absorbed })
    }
}

/// A key that sorts levels of about the median weight as equals, and the far lighter and heavier ones
/// before and after them.
pub fn heaviness(mut weights: Vec<f64>) -> Vec<f64> {
    let (mut sorted, middle) = (weights.clone(), (weights.len() - 1) / 2);
    let median = *sorted.select_nth_unstable_by(middle, f64::total_cmp).1;
    for weight in &mut weights {
        let is_usual = (LIGHT * median..=HEAVY * median).contains(weight);
        *weight = if is_usual { 0.0 } else { *weight - median };
    }
    weights
}

/// The largest mean weight in any level of a plain categorical, over the least.
pub fn weight_spread(layout: &Layout, cross: &Cross) -> f64 {
    let plain =
        layout.sparse.iter().filter(|term| term.value.is_none() && layout.weights.is_some());
    let means = plain
        .flat_map(|term| term.columns.clone())
        .map(|raw| cross.square(raw) / layout.counts[raw] as f64);
    let (least, most) = means
        .fold((f64::INFINITY, 0.0f64), |(least, most), mean| (least.min(mean), most.max(mean)));
    (most / least).max(1.0)
}
