//! What Lewis and Mertens's test needs besides its statistic: bounds on the bias, and on the
//! cumulants of the statistic. `docs/several-method.md` has the formulas.

use super::analysis::{Analysis, Estimator};
use super::blocks::Blocks;
use super::frame_search::largest_bias;
use super::strength::Benchmark;
use crate::linalg::matrix::{ColumnMajor, Small, Storage};
use crate::linalg::small::{self, congruence, largest};
use crate::linalg::spectrum::{eigen, operator_radius};
use crate::linalg::square::Square;
use crate::linalg::vector::{add, dot};
use crate::support::work;

fn scaled(mut matrix: Small, scale: f64) -> Small {
    matrix.data.iter_mut().for_each(|entry| *entry *= scale);
    matrix
}

/// Turns each column to the side of `direction`.
fn face<S: Storage>(columns: &mut ColumnMajor<S>, direction: &[f64]) {
    for column in
        columns.data.chunks_mut(columns.rows).filter(|column| dot(column, direction) < 0.0)
    {
        column.iter_mut().for_each(|entry| *entry = -*entry);
    }
}

impl Analysis {
    /// The principal combinations, which serve as the root of the inverse of Phi. Their signs, too,
    /// follow from the data and not from the order of its columns.
    fn whitening(&self, estimator: Estimator) -> Option<Small> {
        let (g, mut vectors) = (&self.moments.g, self.principal(estimator)?.1);
        face(&mut vectors, &g.transpose_times(g.col(0)));
        Some(vectors)
    }

    /// s: the root of the largest eigenvalue of Phi^-1 Sigma_v.
    fn spread(&self, whitening: &Small) -> f64 {
        largest(&congruence(&self.moments.sigma, whitening)).sqrt()
    }

    fn psi(&self, estimator: Estimator, benchmark: Benchmark) -> Option<Blocks> {
        let (m, root) = (&self.moments, self.weighted(estimator)?.root());
        let whitening = self.whitening(estimator)?;
        let right = match benchmark {
            Benchmark::Ols => scaled(small::inverse_root(&m.sigma)?, self.spread(&whitening)),
            // Clipping can leave y no variance given the regressors, and then no bias either.
            Benchmark::Mop => {
                small::inverse_root(&m.w.traces(0, root)).unwrap_or_else(|| whitening.clone())
            }
        };
        Some(Blocks::of(&m.w, root, &whitening, &scaled(right, (m.sizes.k as f64).sqrt())))
    }

    /// B1 and B2, which need no search.
    pub fn simplified_bounds(
        &self,
        estimator: Estimator,
        benchmark: Benchmark,
    ) -> Option<[f64; 2]> {
        let psi = self.psi(estimator, benchmark)?;
        let (k, count, traces) = (self.moments.sizes.k as f64, (psi.rows + 1) as f64, psi.traces());
        let mut products = Small::zeros(psi.cols, psi.cols);
        for i in 0..psi.rows {
            let row = Vec::from_iter((0..psi.cols).map(|c| psi.at(i, c).probed()));
            add(&mut products.data, &Small::symmetric(psi.cols, |c, d| row[c].inner(&row[d])).data);
        }
        let centred = Small::symmetric(psi.cols, |c, d| {
            products[(c, d)] + (k / count - 2.0) / count * dot(traces.col(c), traces.col(d))
        });
        Some([(2.0 * count / k * largest(&centred).max(0.0)).sqrt(), largest(&products).sqrt()])
    }

    /// B, for more than N + 1 instruments.
    pub fn searched_bound(
        &self,
        estimator: Estimator,
        benchmark: Benchmark,
        seed: u64,
    ) -> Option<f64> {
        let (m, weighted, whitening) =
            (&self.moments, self.weighted(estimator)?, self.whitening(estimator)?);
        let k = m.sizes.k as f64;
        if m.iid && estimator != Estimator::Gmm {
            return Some((k - m.regressors() as f64 - 1.0) / k);
        }
        work::stage("bias bound", 0);
        let weakest = m.w.of(whitening.col(0));
        let weakest = weighted.root().map(|root| weakest.congruence(root)).unwrap_or(weakest);
        // Starts are drawn on axes that the data fix, whatever its order and units.
        let mut axes = eigen(weakest.dense().into_owned()).ok()?.1;
        face(&mut axes, &weighted.whitened(m).times(whitening.col(0)));
        Some(largest_bias(&self.psi(estimator, benchmark)?, &axes, seed) / k.sqrt())
    }

    /// For each regressor, the factor on tau when only its coefficient matters, against OLS.
    pub fn tolerances(&self, estimator: Estimator) -> Option<Vec<f64>> {
        let (m, whitening) = (&self.moments, self.whitening(estimator)?);
        let tolerance = |j: usize| {
            let row = whitening.transpose_times(&m.mix.row(j));
            self.spread(&whitening) / (m.sigma.quadratic(&m.loaded(j)) * dot(&row, &row)).sqrt()
        };
        Some((1..m.g.cols).map(tolerance).collect())
    }

    /// |S|, t_2 and t_3.
    pub fn cumulant_terms(&self, estimator: Estimator) -> Option<[f64; 3]> {
        let (k, count) = (self.moments.sizes.k, self.moments.regressors());
        let whitening = scaled(self.whitening(estimator)?, (k as f64).sqrt());
        let s =
            Blocks::of(&self.moments.w, self.weighted(estimator)?.root(), &whitening, &whitening);
        let probed =
            Vec::from_iter((0..count * count).map(|at| s.at(at / count, at % count).probed()));
        let probed = |i: usize, j: usize| &*probed[i * count + j];
        let squared = Blocks::from_fn(count, count, |i, j| {
            let terms = Vec::from_iter((0..count).map(|l| s.at(i, l).product(probed(l, j))));
            Square::sum(&Vec::from_iter(terms.iter().map(|term| (1.0, term))))
        });
        let second = Small::symmetric(count, |i, j| {
            (0..count).map(|l| probed(l, i).inner(probed(l, j))).sum()
        });
        let third = Small::symmetric(count, |i, j| {
            (0..count).map(|l| probed(l, i).inner(squared.at(l, j))).sum()
        });
        let times = |x: &[f64]| {
            let mut image = vec![0.0; x.len()];
            for (i, part) in image.chunks_mut(k).enumerate() {
                x.chunks(k).enumerate().for_each(|(j, x)| add(part, &s.at(i, j).times(x)));
            }
            image
        };
        Some([operator_radius(count * k, times, 0.0), largest(&second), largest(&third)])
    }
}
