//! The Cholesky factor of the cross products: the rank, the orthonormal instruments, the residuals.
//!
//! With L L' the cross products of the p kept columns X, the trailing columns of X L^-T are the
//! partialled instruments, orthonormal. It costs p^3 / 3.
//!
//! Cross products square the condition number. So a numeric column with a small pivot is replaced,
//! row by row, by its residual on the earlier columns, and the pass is repeated. That changes no
//! span, and the new pivot is accurate enough to tell a collinear column from an awkward one.

use super::absorb::Ordering;
use super::fold::fold_rows;
use super::projection::Projection;
use super::residuals::{RESIDUALS, Residual};
use crate::linalg::cholesky::{factor_in_order, inverse_transposed, solve_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::sparse::{PairSums, SparseRows};
use crate::linalg::vector::{axpy, dot};
use crate::products::cross::Cross;
use crate::rows::layout::{Layout, Refinement};
use crate::rows::model::{OUTCOME, TREATMENT};
use crate::rows::row_map::RowMap;
use crate::support::error::{Result, refuse};
use crate::support::work;

/// Shares of a pivot's reach: below these it is rounding noise, too rough to publish, and worth
/// refining.
const NOISE: f64 = 1e-12;
const ROUGH: f64 = 1e-9;
const REFINE: f64 = 1e-5;
const MOST_REFINEMENTS: usize = 12;

/// What is known of a dense column from before it was refined.
#[derive(Clone, Copy)]
pub struct Origin {
    /// Its norm about its mean.
    spread: f64,
    /// The norm of the uncentred numbers that it is made from, which sets their rounding error.
    magnitude: f64,
    /// Whether the absorbed effects leave nothing of it.
    absorbed: bool,
    collinear: bool,
}

impl Origin {
    /// A residual sum of squares below this is zero.
    fn floor(&self) -> f64 {
        (1e-10 * self.spread + 1e-13 * self.magnitude).powi(2)
    }
}

/// Carries the dense columns through their refinements.
#[derive(Default)]
pub struct Refining {
    origins: Vec<Origin>,
    /// Each dense column in terms of the dense columns as first loaded.
    mixing: Matrix,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Kept,
    /// Kept, though so nearly collinear that results may be rough.
    Rough,
    Collinear,
    Absorbed,
}

pub enum Solved {
    Refine(Refinement),
    Done(Box<FirstStage>),
}

pub struct FirstStage {
    pub ordering: Ordering,
    /// Of each of the ordering's columns before y and x.
    pub status: Vec<Status>,
    /// To all of the ordering's columns.
    pub projection: Projection,
    pub pairs: SparseRows,
    /// The weight in each absorbed level.
    pub sizes: Vec<f64>,
    /// The positions in the ordering of the kept columns, and their Cholesky factor.
    pub kept: Vec<usize>,
    pub factor: Matrix,
    pub k: usize,
    /// The OLS coefficient. From here on, y stands for y - slope * x.
    pub slope: f64,
    /// The coordinates of y and x on the orthonormalized kept columns.
    along: [Vec<f64>; 2],
    /// Sums of squares below which y and x are zero.
    pub floors: [f64; 2],
    mixing: Matrix,
}

impl Refining {
    fn start(&mut self, layout: &Layout, cross: &Cross) {
        let (gram, d) = (&cross.dense[0], layout.dense.len());
        let total_weight = match layout.sparse.first().filter(|_| layout.model.has_effects()) {
            Some(effect) => effect.columns.clone().map(|level| cross.square(level)).sum(),
            None => gram[(0, 0)],
        };
        let origin = |j: usize| {
            let shift = layout.dense[j].source.map_or(0.0, |source| source.shift * source.scale);
            let spread = gram[(j, j)].sqrt();
            let magnitude = spread + shift.abs() * total_weight.sqrt();
            Origin { spread, magnitude, absorbed: false, collinear: false }
        };
        self.origins = (0..d).map(origin).collect();
        self.mixing = Matrix::from_diagonal(&vec![1.0; d]);
    }

    pub fn solve(
        &mut self,
        layout: &Layout,
        cross: &Cross,
        pairs: PairSums,
        exact: bool,
    ) -> Result<Solved> {
        let (width, d, ordering) =
            (layout.width(), layout.dense.len(), Ordering::new(layout, exact));

        let squares: Vec<f64> = ordering.columns.iter().map(|&raw| cross.square(raw)).collect();
        if let Some(j) = squares.iter().position(|square| !square.is_finite()) {
            let (model, last) = (&layout.model, usize::from(j + 1 == squares.len()));
            let name =
                ordering.terms[j].map_or(&model.numeric[last], |term| &model.terms[term].name);
            return refuse!(
                "'{name}' holds values too far apart in size to sum. Check it for errors."
            );
        }
        if layout.refinements.is_empty() {
            self.start(layout, cross);
        }
        let pairs = pairs.into_rows(width);
        let sizes: Vec<f64> = (0..ordering.absorbed).map(|level| cross.square(level)).collect();
        let projection = ordering.projection(layout, cross, &pairs, &sizes, &squares)?;
        work::stage("first stage", 0);
        let mut gram = fold_rows::<1>(&projection, cross, &pairs).swap_remove(0);
        gram.symmetrize(|lower, upper| lower + upper);

        let (p, controls) = (gram.rows - 2, ordering.first_instrument);
        let within: Vec<f64> = (0..p + 2).map(|j| gram[(j, j)]).collect();
        let y_times_x = gram[(p + 1, p)];
        let (mut status, mut doubtful) = (Vec::with_capacity(p), Vec::new());
        let kept = factor_in_order(&mut gram, &squares, |j, pivot, reach| {
            if j >= p {
                return false;
            }
            let mut absorbed = within[j] <= NOISE * squares[j] && ordering.absorbed > 0;
            let (mut keep, mut rough) = (pivot > NOISE * reach, pivot < ROUGH * reach);
            if let Some(origin) =
                ordering.columns[j].checked_sub(width).map(|j| &mut self.origins[j])
            {
                if layout.refinements.is_empty() {
                    origin.absorbed = absorbed;
                }
                origin.collinear |= pivot + NOISE * reach <= origin.floor();
                if !origin.collinear && pivot <= REFINE * reach {
                    doubtful.push((j, j));
                }
                (keep, absorbed) = (keep && !origin.collinear, origin.absorbed);
                // Single precision leaves this much of a column that was meant to be collinear.
                rough = j >= controls
                    && pivot.sqrt() < (1e-7 * origin.magnitude).min(1e-4 * origin.spread);
            }
            status.push(match (keep, rough, absorbed) {
                (true, false, _) => Status::Kept,
                (true, true, _) => Status::Rough,
                (false, _, false) => Status::Collinear,
                (false, _, true) => Status::Absorbed,
            });
            keep
        });

        let row = |i: usize, len: usize| Vec::from_iter((0..len).map(|j| gram[(i, j)]));
        let on_controls = [row(p, controls), row(p + 1, controls)];
        let partialled = [0, 1].map(|i| within[p + i] - dot(&on_controls[i], &on_controls[i]));
        for which in [TREATMENT, OUTCOME] {
            let (left, square) = (partialled[which], squares[p + which]);
            if left + NOISE * square <= self.origins[d - 2 + which].floor() {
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
            let mut residuals = Matrix::zeros(p + 2, doubtful.len());
            for (i, &(j, earlier)) in doubtful.iter().enumerate() {
                axpy(residuals.col_mut(i), -1.0, &solve_transposed(&gram, row(j, earlier)));
                residuals[(j, i)] = 1.0;
            }
            let targets = doubtful.iter().map(|&(j, _)| ordering.columns[j] - width).collect();
            return self.refine(layout, targets, projection.expand(&residuals));
        }

        let slope = (y_times_x - dot(&on_controls[0], &on_controls[1])) / partialled[TREATMENT];
        let kept: Vec<usize> = (0..p).filter(|&j| kept[j]).collect();
        let [mut y, x] = [p, p + 1].map(|i| Vec::from_iter(kept.iter().map(|&j| gram[(i, j)])));
        axpy(&mut y, -slope, &x);
        let [y_floor, x_floor] = [d - 2, d - 1].map(|j| self.origins[j].floor());
        let entry = |i: usize, j: usize| if i < j { 0.0 } else { gram[(kept[i], kept[j])] };
        Ok(Solved::Done(Box::new(FirstStage {
            k: kept.len() - kept.partition_point(|&j| j < controls),
            factor: Matrix::from_fn(kept.len(), kept.len(), entry),
            along: [y, x],
            floors: [y_floor + slope * slope * x_floor, x_floor],
            mixing: std::mem::take(&mut self.mixing),
            ordering,
            status,
            projection,
            pairs,
            sizes,
            kept,
            slope,
        })))
    }

    fn refine(
        &mut self,
        layout: &Layout,
        targets: Vec<usize>,
        coefficients: Matrix,
    ) -> Result<Solved> {
        if layout.refinements.len() == MOST_REFINEMENTS {
            return refuse!(
                "The columns are too nearly collinear to separate. Centre them, or drop some."
            );
        }
        let on_dense = coefficients.view().subcols(layout.width(), layout.dense.len());
        let (mixed, before) =
            (product(self.mixing.view(), on_dense.transpose()), self.origins.clone());
        for (i, &target) in targets.iter().enumerate() {
            self.mixing.col_mut(target).copy_from_slice(mixed.col(i));
            let parts =
                before.iter().enumerate().map(|(j, o)| o.magnitude * on_dense[(i, j)].abs());
            self.origins[target].magnitude = parts.sum();
        }
        Ok(Solved::Refine(Refinement { targets, residuals: RowMap { coefficients } }))
    }
}

impl FirstStage {
    /// The number of kept columns before the instruments.
    pub fn controls(&self) -> usize {
        self.kept.len() - self.k
    }

    /// Z'y and Z'x, for the orthonormal instruments Z.
    pub fn moments(&self) -> [Vec<f64>; 2] {
        [OUTCOME, TREATMENT].map(|which| self.along[which][self.controls()..].to_vec())
    }

    /// The orthonormal instruments, as coefficients on the kept columns.
    pub fn basis(&self) -> Matrix {
        inverse_transposed(&self.factor, self.controls())
    }

    /// The map to `combinations` of the kept columns, and then to each `Residual`.
    pub fn row_map(&self, combinations: &Matrix) -> RowMap {
        let (p, first) = (self.ordering.columns.len() - 2, combinations.cols);
        let mut all = Matrix::zeros(p + 2, first + RESIDUALS);
        let place = |column: &mut [f64], sign: f64, values: &[f64]| {
            self.kept.iter().zip(values).for_each(|(&j, value)| column[j] = sign * value);
        };
        (0..first).for_each(|j| place(all.col_mut(j), 1.0, combinations.col(j)));
        for residual in Residual::ALL {
            let (variable, regressors) = match residual {
                Residual::ReducedForm => (OUTCOME, self.kept.len()),
                Residual::FirstStage => (TREATMENT, self.kept.len()),
                Residual::Outcome => (OUTCOME, self.controls()),
                Residual::Treatment => (TREATMENT, self.controls()),
            };
            let along = self.along[variable][..regressors].to_vec();
            let column = all.col_mut(first + residual as usize);
            place(column, -1.0, &solve_transposed(&self.factor, along));
            column[p + variable] = 1.0;
            if variable == OUTCOME {
                column[p + TREATMENT] = -self.slope;
            }
        }
        RowMap { coefficients: self.projection.expand(&all) }
    }

    /// Turns a root of the user's weight matrix to the orthonormal instruments, all numeric and kept.
    pub fn turn_weights(&self, layout: &Layout, root: &Matrix) -> Matrix {
        let dense: Vec<usize> = layout.dense_instruments().collect();
        let scale = |i: usize| layout.dense[dense[i]].source.map_or(1.0, |source| source.scale);
        let mut loaded = Matrix::from_fn(self.k, self.k, |i, j| root[(i, j)] / scale(i));
        let mixing = Matrix::from_fn(self.k, self.k, |i, j| self.mixing[(dense[i], dense[j])]);
        mixing.view().solve_upper_triangular_in_place(loaded.view_mut());
        let size = loaded.data.iter().fold(0.0f64, |size, entry| size.max(entry.abs()));
        loaded.data.iter_mut().for_each(|entry| *entry /= size);
        let factor = self.factor.view().submatrix(self.controls(), self.controls(), self.k, self.k);
        product(factor.transpose(), loaded.view())
    }
}
