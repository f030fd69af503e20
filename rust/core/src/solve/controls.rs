//! The controls' coefficients, as linear functions of a variable.
//!
//! The coefficient of a column is the variable's product with that column's dual, which is one with
//! it and zero with the others. Columns were centred, scaled and refined as they were loaded, so each
//! loaded one holds a known part of the column as written. Those parts fix the dual.

use serde::{Deserialize, Serialize};

use super::first_stage::FirstStage;
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::dot;
use crate::rows::layout::{Layout, Refinement};
use crate::rows::model::Role;
use crate::support::error::{Result, refuse};

/// Their covariances cost the square of their number for each row.
const MOST_SHOWN: usize = 500;

/// A column among the controls.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ControlColumn {
    /// None for the constant.
    pub term: Option<usize>,
    /// Its level, if the term has a label.
    pub code: Option<u32>,
    /// Whether it has a coefficient. A base level has none.
    pub kept: bool,
}

/// Of the kept columns, in a regression on the controls, or on the instruments too.
pub struct Duals {
    /// A column for each, on the orthonormalized columns of the regression.
    pub along: Matrix,
    /// A row for each, with its coefficient in each variable.
    pub coefficients: Matrix,
    /// Both are in these units, since a column's own could overflow a square.
    pub units: Vec<f64>,
}

/// The shown columns, each with its raw index and the scale at which it is loaded.
fn shown(layout: &Layout) -> Vec<(Option<usize>, Option<u32>, usize, f64)> {
    let terms = layout.model.shown.as_deref().unwrap_or_default();
    let mut found = Vec::new();
    for (column, raw) in layout.dense[..layout.exogenous()].iter().zip(layout.width()..) {
        if column.term.is_none_or(|term| terms.contains(&term)) {
            found.push((column.term, None, raw, column.source.map_or(1.0, |own| own.scale)));
        }
    }
    for term in layout.sparse.iter().filter(|term| terms.contains(&term.term)) {
        let (levels, scale) =
            (term.codes().zip(term.columns.clone()), term.value.map_or(1.0, |own| own.scale));
        found.extend(levels.map(|(code, raw)| (Some(term.term), Some(code), raw, scale)));
    }
    found
}

/// How much of the column `raw`, as first loaded, each raw column now holds.
fn parts(layout: &Layout, is_kept: &[bool], raw: usize) -> Vec<f64> {
    let (width, mut parts) = (layout.width(), vec![0.0; is_kept.len()]);
    if raw >= width && layout.dense[raw - width].source.is_none() {
        for (part, column) in parts[width..].iter_mut().zip(&layout.dense) {
            *part = column.source.map_or(0.0, |source| -source.shift * source.scale);
        }
    }
    parts[raw] = 1.0;
    for Refinement { targets, residuals } in &layout.refinements {
        let mut after = parts.clone();
        for (i, target) in targets.iter().map(|target| width + target).enumerate() {
            after[target] = dot(&residuals.coefficients.row(i), &parts);
            // A collinear column has no residual, which tells how much it holds.
            if !is_kept[target] {
                parts[target] -= std::mem::take(&mut after[target]);
            }
        }
        parts = after;
    }
    parts
}

impl FirstStage {
    /// The shown columns, and the duals of the kept ones. There is a second set for the regression
    /// on the instruments too, unless some of those are categorical, with a base that is arbitrary.
    pub fn duals(&self, layout: &Layout) -> Result<(Vec<ControlColumn>, Vec<Duals>)> {
        let raw_of = |position: usize| self.ordering.columns[self.kept[position]];
        let first_variable = layout.width() + layout.exogenous();
        let mut is_kept = vec![false; layout.width() + layout.dense.len()];
        (0..self.kept.len()).for_each(|position| is_kept[raw_of(position)] = true);
        is_kept[first_variable..].fill(true);

        let shown = shown(layout);
        let kept = Vec::from_iter(shown.iter().filter(|&&(_, _, raw, _)| is_kept[raw]));
        if kept.len() > MOST_SHOWN {
            return refuse!(
                "show_controls asks for {} coefficients, and the limit is {MOST_SHOWN}. List the \
                 controls to show, or absorb a large categorical as a fixed effect.",
                kept.len()
            );
        }
        let parts =
            Vec::from_iter(kept.iter().map(|&&(_, _, raw, _)| parts(layout, &is_kept, raw)));
        let on = |columns: usize| {
            let mut along = Matrix::from_fn(columns, kept.len(), |i, c| parts[c][raw_of(i)]);
            let factor = self.factor.view().submatrix(0, 0, columns, columns);
            factor.solve_lower_triangular_in_place(along.view_mut());
            let coefficients = Matrix::from_fn(kept.len(), self.along.len(), |c, a| {
                let loaded = dot(self.variables.mix.col(a), &parts[c][first_variable..]);
                dot(along.col(c), &self.along[a][..columns]) - loaded
            });
            Duals { along, coefficients, units: kept.iter().map(|own| own.3).collect() }
        };
        let mut duals = vec![on(self.controls())];
        if layout.with_role(Role::Instrument).next().is_none() {
            duals.push(on(self.kept.len()));
        }
        let describe = |&(term, code, raw, _): &(_, _, usize, _)| ControlColumn {
            term,
            code,
            kept: is_kept[raw],
        };
        Ok((shown.iter().map(describe).collect(), duals))
    }
}
