//! Each unit's score for every outcome, from the rows of `leniency`, and the sum of their products.

use super::forms::Space;
use super::leniency::Leniency;
use super::loaded::Loaded;
use super::outcomes::{ONE, Outcomes, X, Y};
use super::sweep::{ByRow, Sweep};
use crate::linalg::kernels::{add_lower_product, vectorized};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::by_columns;
use crate::linalg::small::gram;
use crate::linalg::vector::{add, axpy};
use crate::rows::lanes::Merge;
use crate::rows::row_map::RowMap;

pub struct Influence {
    /// Of the outcomes' scores, and then of those of OLS and 2SLS.
    pub gram: Matrix,
    /// For each outcome u: |M_C u|^2, and |u|^2.
    pub partialled: Vec<f64>,
    pub squares: Vec<f64>,
    /// M_C x and the root of the weight.
    pub rows: ByRow<[f64; 2]>,
}

impl Merge for Influence {
    fn merge(&mut self, other: Self) {
        add(&mut self.gram.data, &other.gram.data);
        add(&mut self.partialled, &other.partialled);
        add(&mut self.squares, &other.squares);
        self.rows.extend(other.rows);
    }
}

/// The raw columns' coefficients in each outcome's fit by the controls, over those in Pu + H B'u.
fn coefficients(space: &Space, products: &Matrix) -> Matrix {
    let (q, raw) = (products.rows / 2, products.cols);
    let by_outcome = by_columns(2 * raw, q, |j| {
        let (own, mut both) = (products.row(j), products.row(q + j));
        add(&mut both, &own);
        let (controls, mut rest) = (space.fit(&own, false), space.fit(&both, true));
        axpy(&mut rest, -1.0, &controls);
        [controls, rest].concat()
    });
    Matrix::from_fn(2 * q, raw, |i, j| by_outcome[(i / q * raw + j, i % q)])
}

impl Influence {
    pub fn of(space: &Space, sweep: &Sweep, outcomes: &Outcomes, leniency: &Leniency) -> Self {
        let (q, coefficients) = (outcomes.count(), coefficients(space, &leniency.products));
        let nothing = RowMap { coefficients: Matrix::zeros(0, coefficients.cols) };
        let explained = gram(&space.stage.moments());
        let (mean, tsls) =
            (leniency.tops[ONE] / leniency.totals[ONE], explained[(1, 0)] / explained[(1, 1)]);
        let (zeros, empty) = (vec![0.0; q], Matrix::zeros(q + 2, q + 2));
        let zero = || Self {
            gram: empty.clone(),
            partialled: zeros.clone(),
            squares: zeros.clone(),
            rows: ByRow::default(),
        };
        let mut sums = sweep.sum(zero, |sums, chunk| {
            sums.rows.start(&chunk);
            let loaded = Loaded::new(space.layout, chunk.batch, chunk.rows, &nothing);
            let fitted = loaded.fitted(&coefficients);
            let mut scores = outcomes.load(chunk.batch, chunk.rows, &loaded.root_weights, 2);
            let rows = scores.data.chunks_mut(q + 2).zip(fitted.data.chunks(2 * q));
            vectorized(
                #[inline(always)]
                || {
                    for ((values, fitted), row) in rows.zip(leniency.rows.of(&chunk)) {
                        let (y, x) = (values[Y] - fitted[Y], values[X] - fitted[X]);
                        (values[q], values[q + 1]) = (x * y, row.fitted * (y - tsls * x));
                        sums.rows.current().push([x, values[ONE]]);
                        let a = row.on_partialled[0] - mean * row.on_partialled[1];
                        let (values, (controls, rest)) = (&mut values[..q], fitted.split_at(q));
                        let (partialled, squares, rest) =
                            (&mut sums.partialled[..q], &mut sums.squares[..q], &rest[..q]);
                        for j in 0..q {
                            let (u, left) = (values[j], values[j] - controls[j]);
                            partialled[j] += left * left;
                            squares[j] += u * u;
                            values[j] = a * left - row.on_own * u + row.on_fitted * rest[j];
                        }
                    }
                },
            );
            if sweep.clusters.is_some() {
                let mut by_cluster = Matrix::zeros(q + 2, chunk.clusters().count());
                for (sum, rows) in by_cluster.data.chunks_mut(q + 2).zip(chunk.clusters()) {
                    rows.for_each(|i| add(sum, scores.col(i)));
                }
                scores = by_cluster;
            }
            add_lower_product(&mut sums.gram, scores.view().transpose(), scores.view().transpose());
        });
        sums.gram.symmetrize(|lower, _| lower);
        sums
    }
}
