//! Finding the rank from the Cholesky factor of the cross products, at a cost of p^3 / 3.
//!
//! Cross products square the condition number. So a numeric column with a small pivot is replaced,
//! row by row, by its residual on the earlier columns, and the pass is repeated. That changes no
//! span, and the new pivot is accurate enough to tell a collinear column from an awkward one. Sparse
//! columns must stay sparse, so `slopes` refines them only within levels, and the rows then confirm
//! that those which were dropped leave no residual.

use super::absorb::{Ordering, weight_spread};
use super::basis::whole;
use super::first_stage::{FirstStage, Status};
use super::fold::{eliminate, fold_rows};
use super::judges::{add_instruments, may_be_sparse};
use super::limits::Room;
use super::pivots::{NOISE, Origin, REFINE, ROUGH, ZERO_MOMENT, loses_meat};
use super::slopes::Slopes;
use super::variables::Variables;
use crate::linalg::cholesky::{factor_in_order, solve_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::{axpy, dot};
use crate::products::cross::Cross;
use crate::products::pairs::Pairs;
use crate::rows::layout::{Detrending, Layout, Refinement};
use crate::rows::model::{OUTCOME, TREATMENT};
use crate::rows::row_map::RowMap;
use crate::support::error::{Result, refuse};
use crate::support::work;

const MOST_ROUNDS: usize = 16;

/// Carries the columns through their refinements.
#[derive(Default)]
pub struct Refining {
    /// In the sample.
    pub rows: usize,
    rounds: usize,
    slopes: Slopes,
    origins: Vec<Origin>,
    /// Each dense column in terms of the dense columns as first loaded.
    mixing: Matrix,
}

pub enum Solved {
    Detrend(Vec<Detrending>),
    Refine(Refinement),
    Done(Box<FirstStage>, Option<Unconfirmed>),
}

/// Sparse columns that were dropped beside slopes.
pub struct Unconfirmed {
    /// The sum of their residuals, each over the most that rounding would leave of it.
    pub residual: RowMap,
    columns: Vec<usize>,
}

impl Unconfirmed {
    pub fn confirm(self, sum_of_squares: f64, stage: &mut FirstStage) {
        if sum_of_squares > self.columns.len() as f64 {
            self.columns.into_iter().for_each(|j| stage.status[j] = Status::Lost);
        }
    }
}

/// The leading entries of a row of the factor.
fn row(factor: &Matrix, i: usize, len: usize) -> Vec<f64> {
    (0..len).map(|j| factor[(i, j)]).collect()
}

impl Refining {
    fn start(&mut self, layout: &Layout, cross: &Cross) {
        let (gram, d) = (&cross.dense[0], layout.dense.len());
        let total_weight = match layout.plain_effects().first() {
            Some(effect) => effect.columns.clone().map(|level| cross.square(level)).sum(),
            None => gram[(0, 0)],
        };
        let origin = |j: usize| {
            let shift = layout.dense[j].source.map_or(0.0, |source| source.shift * source.scale);
            let spread = gram[(j, j)].sqrt();
            let magnitude = spread + shift.abs() * total_weight.sqrt();
            Origin { spread, within: spread, magnitude, ..Origin::default() }
        };
        self.origins = (0..d).map(origin).collect();
        self.mixing = Matrix::identity(d);
    }

    /// From the products of the eliminated terms `alone`: what their slopes still need.
    pub fn detrend(&mut self, alone: &Layout, cross: &Cross, pairs: Pairs) -> Vec<Detrending> {
        self.slopes.detrend(alone, cross, &pairs.into_rows(alone.width()))
    }

    pub fn solve(
        &mut self,
        layout: &Layout,
        cross: &Cross,
        pairs: Pairs,
        exact: bool,
    ) -> Result<Solved> {
        let ordering = Ordering::new(layout, exact).with_heavy_last(layout, cross);
        let squares: Vec<f64> = ordering.columns.iter().map(|&raw| cross.square(raw)).collect();
        let (model, overflows) = (&layout.model, |raw: usize| !cross.square(raw).is_finite());
        let slope = layout.sparse.iter().find(|term| term.columns.clone().any(overflows));
        let column = ordering.columns.iter().position(|&raw| overflows(raw)).map(|j| {
            let variable = j.saturating_sub(ordering.exogenous);
            ordering.terms[j].map_or(&model.numeric[variable], |term| &model.terms[term].name)
        });
        if let Some(name) = slope.map(|slope| &model.terms[slope.term].name).or(column) {
            return refuse!(
                "'{name}' holds values too far apart in size to sum. Check it for errors."
            );
        }
        if layout.refinements.is_empty() {
            self.start(layout, cross);
        }
        self.rounds += 1;
        if self.rounds > MOST_ROUNDS {
            return refuse!(
                "The columns are too nearly collinear to separate. Centre them, or drop some."
            );
        }
        let (pairs, first) = (pairs.into_rows(layout.width()), layout.refinements.is_empty());
        if first {
            let detrendings = self.slopes.detrend(layout, cross, &pairs);
            if !detrendings.is_empty() {
                return Ok(Solved::Detrend(detrendings));
            }
        }
        if may_be_sparse(layout, &ordering) {
            let (controls, unconfirmed) =
                match self.factor(layout, cross, pairs.clone(), ordering.without_instruments())? {
                    Solved::Done(controls, unconfirmed) => (controls, unconfirmed),
                    again => return Ok(again),
                };
            let projection =
                ordering.projection(layout, cross, &pairs, &controls.sizes, &squares)?;
            if let Some(stage) =
                add_instruments(*controls, layout, cross, ordering.clone(), projection)
            {
                return Ok(Solved::Done(Box::new(stage), unconfirmed));
            }
            let cause = "The judges are so interlinked that their sparse factor fills in. Absorb \
                cells that each hold few judges, or pool small levels.";
            Room::new(&layout.model, false).require_dense(layout, ordering.exogenous, 0, cause)?;
        }
        self.factor(layout, cross, pairs, ordering)
    }

    /// Factors the cross products of the `ordering`'s columns densely.
    fn factor(
        &mut self,
        layout: &Layout,
        cross: &Cross,
        pairs: SparseRows,
        ordering: Ordering,
    ) -> Result<Solved> {
        let (width, first) = (layout.width(), layout.refinements.is_empty());
        let squares = Vec::from_iter(ordering.columns.iter().map(|&raw| cross.square(raw)));
        let mut sizes = Vec::from_iter((0..ordering.absorbed).map(|level| cross.square(level)));
        for (_, size) in
            (0..).zip(&mut sizes).filter(|(raw, size)| **size <= self.slopes.floor(*raw))
        {
            *size = f64::INFINITY;
        }
        let projection = ordering.projection(layout, cross, &pairs, &sizes, &squares)?;
        work::stage("first stage", 0);
        let room = Room::new(&layout.model, false);
        let exact = (!ordering.iterative).then(|| eliminate(&projection, cross, &pairs, &sizes));
        let mut gram = exact
            .flatten()
            .unwrap_or_else(|| whole(&mut fold_rows::<1>(&projection, cross, &pairs, room), 0, 0));

        let (p, controls, all) = (ordering.exogenous, ordering.first_instrument, gram.rows);
        let within: Vec<f64> = (0..all).map(|j| gram[(j, j)]).collect();
        let among = Matrix::symmetric(all - p, |a, b| gram[(p + b, p + a)]);
        for (j, raw) in
            ordering.columns.iter().enumerate().filter(|&(_, &raw)| first && raw >= width)
        {
            self.origins[raw - width].within = within[j].max(0.0).sqrt();
        }
        let (mut status, mut doubtful, mut dropped) =
            (Vec::with_capacity(p), Vec::new(), Vec::new());
        let (rows, spread) = (self.rows, weight_spread(layout, cross));
        // How much the kept instruments magnify rounding.
        let mut magnified = 1.0;
        let kept = factor_in_order(&mut gram, &squares, |j, pivot, reach| {
            if j >= p {
                return false;
            }
            let mut absorbed = within[j] <= NOISE * squares[j] && ordering.absorbed > 0;
            let (mut keep, mut rough) = (pivot > NOISE * reach, pivot < ROUGH * reach);
            let (raw, mut lost, mut stored) = (ordering.columns[j], false, 0.0);
            rough |= loses_meat(reach / pivot, spread);
            if let Some(origin) = raw.checked_sub(width).map(|j| &mut self.origins[j]) {
                if first {
                    origin.absorbed = absorbed;
                }
                stored = origin.stored(rows);
                origin.collinear |= pivot + NOISE * reach <= origin.floor();
                if !origin.collinear && pivot <= REFINE * reach {
                    doubtful.push((j, j));
                }
                (keep, absorbed) = (keep && !origin.collinear, origin.absorbed);
                (rough, lost) =
                    (origin.is_rough(pivot, j >= controls), !absorbed && origin.may_be_lost());
            } else if squares[j] <= self.slopes.floor(raw) {
                (keep, absorbed) = (false, ordering.absorbed > 0);
                lost = ordering.terms[j].is_some_and(|term| self.slopes.lost.contains(&term));
            } else if !keep && j >= ordering.first_control {
                dropped.push((j, 1e-9 * reach.sqrt() + 100.0 * self.slopes.floor(raw).sqrt()));
            }
            if keep && j >= controls {
                magnified += (reach + stored) / pivot;
            }
            status.push(match keep {
                true if rough => Status::Rough,
                true => Status::Kept,
                false if lost => Status::Lost,
                false if absorbed => Status::Absorbed,
                false => Status::Collinear,
            });
            keep
        });
        if first {
            let awkward = doubtful.iter().map(|&(j, _)| j).filter(|&j| kept[j]);
            self.find_graded(&ordering.columns[..p], width, &gram, &within, awkward.collect());
        }
        let on_controls = Vec::from_iter((p..all).map(|i| row(&gram, i, controls)));
        let partialled = Matrix::from_fn(all - p, all - p, |a, b| {
            among[(a, b)] - dot(&on_controls[a], &on_controls[b])
        });
        let floors = Vec::from_iter(self.origins[layout.exogenous()..].iter().map(Origin::floor));
        for which in (TREATMENT..all - p).chain([OUTCOME]) {
            let (left, square) = (partialled[(which, which)], squares[p + which]);
            if left + NOISE * square <= floors[which] {
                return refuse!(
                    "'{}' has no variation left once the constant, controls and fixed effects are \
                     taken out. Check the sample, and remove the control or effect that determines it.",
                    layout.model.numeric[which]
                );
            }
            if left <= REFINE * square {
                doubtful.push((p + which, controls));
            }
        }
        if !doubtful.is_empty() {
            let mut residuals = Matrix::zeros(all, doubtful.len());
            for (i, &(j, earlier)) in doubtful.iter().enumerate() {
                axpy(residuals.col_mut(i), -1.0, &solve_transposed(&gram, row(&gram, j, earlier)));
                residuals[(j, i)] = 1.0;
            }
            let targets = doubtful.iter().map(|&(j, _)| ordering.columns[j] - width).collect();
            return Ok(self.refine(layout, targets, projection.expand(&residuals)));
        }

        let has_slopes = layout.sparse.iter().any(|term| term.value.is_some());
        let unconfirmed = (has_slopes && !dropped.is_empty()).then(|| {
            let (mut sum, mut along) = (Matrix::zeros(all, 1), vec![0.0; p]);
            for (&(j, noise), i) in dropped.iter().zip(1..) {
                // Unequal weights keep the residuals from cancelling.
                sum.data[j] = (1.0 + 0.5 * f64::from(i).sin()) / noise;
                axpy(&mut along, sum.data[j], &row(&gram, j, j));
            }
            axpy(&mut sum.data, -1.0, &solve_transposed(&gram, along));
            let columns = dropped.iter().map(|&(j, _)| j).collect();
            Unconfirmed { residual: RowMap { coefficients: projection.expand(&sum) }, columns }
        });

        let variables = Variables::new(&layout.model, &partialled, &squares[p..], floors)?;
        let kept: Vec<usize> = (0..p).filter(|&j| kept[j]).collect();
        let loaded = Matrix::from_fn(kept.len(), all - p, |j, a| gram[(p + a, kept[j])]);
        let entry = |i: usize, j: usize| if i < j { 0.0 } else { gram[(kept[i], kept[j])] };
        let stage = FirstStage {
            k: kept.len() - kept.partition_point(|&j| j < controls),
            factor: Matrix::from_fn(kept.len(), kept.len(), entry),
            along: (0..all - p).map(|a| loaded.times(variables.mix.col(a))).collect(),
            zero_moments: Vec::from_iter(
                self.origins[layout.exogenous()..].iter().zip(&squares[p..]).map(
                    |(origin, square)| ZERO_MOMENT * (square + origin.stored(rows)) * magnified,
                ),
            ),
            mixing: self.mixing.clone(),
            fits: Default::default(),
            sparse: None,
            lost_slopes: self.slopes.lost.clone(),
            ordering,
            status,
            projection,
            pairs,
            sizes,
            kept,
            variables,
        };
        Ok(Solved::Done(Box::new(stage), unconfirmed))
    }

    /// Marks the dense columns of which little is left when an `awkward` one takes its part.
    fn find_graded(
        &mut self,
        raw: &[usize],
        width: usize,
        factor: &Matrix,
        within: &[f64],
        awkward: Vec<usize>,
    ) {
        for j in (0..raw.len()).filter(|&j| raw[j] >= width && !awkward.is_empty()) {
            let (origin, row) = (&mut self.origins[raw[j] - width], row(factor, j, j));
            let follows = |&i: &usize| {
                let left = within[j] - dot(&row[..i], &row);
                row[i].powi(2) > 1e6 * origin.floor() && left < 1e-4 * within[j]
            };
            origin.graded = awkward.iter().take_while(|&&i| i < j).any(follows);
        }
    }

    fn refine(&mut self, layout: &Layout, targets: Vec<usize>, coefficients: Matrix) -> Solved {
        let on_dense = coefficients.view().subcols(layout.width(), layout.dense.len());
        let (mixed, before) =
            (product(self.mixing.view(), on_dense.transpose()), self.origins.clone());
        for (i, &target) in targets.iter().enumerate() {
            self.mixing.col_mut(target).copy_from_slice(mixed.col(i));
            let parts =
                before.iter().enumerate().map(|(j, o)| o.magnitude * on_dense[(i, j)].abs());
            self.origins[target].magnitude = parts.sum();
        }
        Solved::Refine(Refinement { targets, residuals: RowMap { coefficients } })
    }
}
