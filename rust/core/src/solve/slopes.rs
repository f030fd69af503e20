//! Keeping slopes by level accurate, as with unit trends in raw years.
//!
//! Within a level, year^2 is nearly a combination of year and the constant, and cross products lose
//! what is left. So such a column is replaced by its residual on the level's earlier slopes, and on
//! its indicator if the model spans that. It stays sparse, and no span changes. Each round costs a
//! pass over the rows. Slopes that are absorbed are refined until they are orthogonal, so that each
//! can be eliminated by itself.

use super::pivots::{NOISE, REFINE};
use crate::linalg::cholesky::{factor_in_order, solve_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::products::cross::Cross;
use crate::rows::layout::{Detrending, Layout, SparseTerm};
use crate::rows::model::Role;
use crate::support::work;

/// Shares of a column's magnitude: what rounding leaves of a collinear column, and the norm of one
/// whose square cannot be held.
const ROUNDING: f64 = 4e-15;
const FAINT: f64 = 1e-7;

#[derive(Default)]
pub struct Slopes {
    /// For each sparse column, the norm of the numbers that it is made from.
    magnitudes: Vec<f64>,
    /// The terms with a column that may have vanished only through rounding.
    pub lost: Vec<usize>,
}

/// For each level of `term` and of the plain term `plain` that meet: those levels, and their product.
fn meetings(plain: &SparseTerm, term: &SparseTerm, pairs: &SparseRows) -> Vec<(usize, usize, f64)> {
    let plain_first = plain.columns.start < term.columns.start;
    let (rows, columns) = if plain_first { (plain, term) } else { (term, plain) };
    let met = rows.columns.clone().flat_map(|a| {
        let entries = pairs.entries(a).filter(|(b, _)| columns.columns.contains(b));
        entries.map(move |(b, product)| if plain_first { (b, a, product) } else { (a, b, product) })
    });
    met.map(|(own, other, product)| (own - term.columns.start, other, product)).collect()
}

/// The products of each level's indicator with itself and with `slopes`, if the last of those may
/// be centred: some plain term that is no later in role must be nested in its levels.
fn indicators(
    layout: &Layout,
    slopes: &[&SparseTerm],
    cross: &Cross,
    pairs: &SparseRows,
) -> Matrix {
    let term = slopes[slopes.len() - 1];
    let mut products = Matrix::zeros(1 + slopes.len(), term.columns.len());
    // Centring on a control would move its coefficient, and the constant's.
    let role = match layout.model.shown {
        Some(_) => Role::Effect,
        None => layout.model.terms[term.term].role,
    };
    let mut plain = layout.sparse.iter().filter(|p| p.value.is_none() && p.role <= role);
    let own = plain.clone().find(|p| p.label == term.label && p.columns.start < term.columns.start);
    if let Some(plain) = own.filter(|_| slopes[0].role == Role::Effect) {
        for (level, raw) in plain.columns.clone().enumerate() {
            products[(0, level)] = cross.square(raw);
            for (slope, i) in slopes.iter().zip(1..) {
                let at = pairs.position(raw as u32, (slope.columns.start + level) as u32);
                products[(i, level)] = pairs.values[at];
            }
        }
    } else if let Some(plain) = plain.find(|p| meetings(p, term, pairs).len() == p.columns.len()) {
        for (level, other, _) in meetings(plain, term, pairs) {
            products[(0, level)] += cross.square(other);
        }
        for (slope, i) in slopes.iter().zip(1..) {
            for (level, _, product) in meetings(plain, slope, pairs) {
                products[(i, level)] += product;
            }
        }
    }
    products
}

impl Slopes {
    /// A sum of squares below this is what rounding leaves of a collinear column.
    pub fn floor(&self, raw: usize) -> f64 {
        self.magnitudes.get(raw).map_or(0.0, |magnitude| (ROUNDING * magnitude).powi(2))
    }

    /// The replacements that are still needed, in the order in which to make them.
    pub fn detrend(
        &mut self,
        layout: &Layout,
        cross: &Cross,
        pairs: &SparseRows,
    ) -> Vec<Detrending> {
        let slopes =
            Vec::from_iter((0..layout.sparse.len()).filter(|&t| layout.sparse[t].value.is_some()));
        if !slopes.is_empty() {
            let unseen = self.magnitudes.len()..layout.width();
            self.magnitudes.extend(unseen.map(|raw| cross.square(raw).sqrt()));
        }
        self.lost.clear();
        // Later terms go first, since their coefficients are on the earlier ones as they are now.
        let detrend = |&term: &usize| {
            let alike =
                |&t: &usize| t < term && layout.sparse[t].label == layout.sparse[term].label;
            self.of_term(layout, term, slopes.iter().copied().filter(alike).collect(), cross, pairs)
        };
        let free =
            slopes.iter().rev().filter(|&&t| !layout.model.is_literal(layout.sparse[t].term));
        free.filter_map(detrend).collect()
    }

    fn of_term(
        &mut self,
        layout: &Layout,
        term: usize,
        on: Vec<usize>,
        cross: &Cross,
        pairs: &SparseRows,
    ) -> Option<Detrending> {
        let slopes = Vec::from_iter(on.iter().chain([&term]).map(|&t| &layout.sparse[t]));
        let (own, indicators) = (slopes.len(), indicators(layout, &slopes, cross, pairs));
        let (mut coefficients, is_absorbed) =
            (Matrix::zeros(own, indicators.cols), layout.sparse[term].role == Role::Effect);
        let (mut gram, mut squares) = (Matrix::zeros(own + 1, own + 1), vec![0.0; own + 1]);
        for level in 0..indicators.cols {
            if level % 4096 == 0 {
                work::checkpoint();
            }
            // The level's columns are its indicator, and then the slopes.
            let raw = |j: usize| slopes[j - 1].columns.start + level;
            let entry = |i: usize, j: usize| match (j, i) {
                (0, i) => indicators[(i, level)],
                (j, i) if i == j => cross.square(raw(j)),
                (j, i) => pairs.values[pairs.position(raw(j) as u32, raw(i) as u32)],
            };
            (0..=own).for_each(|j| (j..=own).for_each(|i| gram[(i, j)] = entry(i, j)));
            (0..=own).for_each(|j| squares[j] = gram[(j, j)]);
            let stands = |j: usize| j == 0 || squares[j] > self.floor(raw(j));
            // The rounding of a sum grows with the root of its terms.
            let tilt = ROUNDING * ROUNDING * layout.counts[raw(own)] as f64 * squares[own];
            let is_square = |j: usize| !stands(j) || gram[(own, j)].powi(2) <= tilt * squares[j];
            let is_orthogonal = (0..own).all(is_square);
            if is_orthogonal && stands(own) {
                continue;
            }
            let mut doubtful = false;
            let kept = factor_in_order(&mut gram, &squares, |j, pivot, reach| {
                doubtful = (is_absorbed || pivot <= REFINE * reach) && stands(j);
                j < own && pivot > NOISE * reach && stands(j)
            });
            let is_faint =
                |j: usize| kept[j] && squares[j].sqrt() < FAINT * self.magnitudes[raw(j)];
            let has_room = layout.counts[raw(own)] > kept.iter().filter(|&&kept| kept).count();
            if !stands(own) && self.magnitudes[raw(own)] > 0.0 && has_room && (1..own).any(is_faint)
            {
                self.lost.push(layout.sparse[term].term);
            }
            if doubtful {
                let found = solve_transposed(&gram, (0..own).map(|j| gram[(own, j)]).collect());
                let magnitude =
                    |j: usize| if j == 0 { squares[0].sqrt() } else { self.magnitudes[raw(j)] };
                self.magnitudes[raw(own)] +=
                    (0..own).map(|j| found[j].abs() * magnitude(j)).sum::<f64>();
                coefficients.col_mut(level).copy_from_slice(&found);
            }
        }
        let needed = coefficients.data.iter().any(|&coefficient| coefficient != 0.0);
        needed.then_some(Detrending { term, on, coefficients })
    }
}
