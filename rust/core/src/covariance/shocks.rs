//! Adao, Kolesar and Morales's covariance for shift-share instruments, whose shocks are what is random.
//!
//! Each partialled instrument is regressed on the shares S. A shock's score is its coefficient there,
//! times its share-weighted sum of the residuals. With J shocks that costs J^3 / 3, and J^2 of memory.

use serde::{Deserialize, Serialize};

use super::kind::{Check, Counts, Kind, Pooling};
use super::pairing::{Pairing, Reach, RowScores};
use crate::linalg::cholesky::{factor_in_order, inverse_transposed};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{product, row_products};
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::{Result, refuse};
use crate::support::words::number;
use crate::support::work;

/// A share is collinear if the others leave less than this of its norm.
const COLLINEAR: f64 = 1e-6;

/// Every shock has some exposure in the rows that are used.
#[derive(Clone, Serialize, Deserialize)]
pub struct Shocks {
    shares: SparseRows,
    names: Vec<String>,
    clusters: Vec<u32>,
    clustered_by: Option<String>,
}

impl Shocks {
    /// The shares are compressed rows, one for each row of the data, with ascending columns. Each shock
    /// has a name and a cluster, whose codes leave no gap. `clustered_by` is the clusters' column,
    /// unless each shock is its own.
    pub fn new(
        (starts, index, values): (Vec<usize>, Vec<u32>, Vec<f64>),
        names: Vec<String>,
        clusters: Vec<u32>,
        clustered_by: Option<String>,
    ) -> Self {
        Self { shares: SparseRows { starts, index, values }, names, clusters, clustered_by }
    }

    fn cluster_count(&self) -> usize {
        self.clusters.iter().max().map_or(0, |&last| last as usize + 1)
    }

    /// `columns` times the weighted shares.
    fn sums(&self, scores: &RowScores, columns: &Matrix) -> Matrix {
        let mut sums = Matrix::zeros(columns.rows, self.names.len());
        for (i, (&row, root)) in scores.rows.iter().zip(&scores.root_weights).enumerate() {
            for (shock, share) in self.shares.entries(row) {
                axpy(sums.col_mut(shock), root * share, columns.col(i));
            }
        }
        sums
    }

    /// F, where F F' is the inverse of the shares' weighted cross products.
    fn inverse_root(&self, scores: &RowScores) -> Result<Matrix> {
        let count = self.names.len();
        let (mut gram, mut spread) = (Matrix::zeros(count, count), vec![0.0; count]);
        for (&row, root) in scores.rows.iter().zip(&scores.root_weights) {
            work::checkpoint();
            let entries = self.shares.entries(row).map(|(shock, share)| (shock, root * share));
            entries.clone().for_each(|(shock, share)| spread[shock] = share);
            entries
                .clone()
                .for_each(|(j, share)| axpy(&mut gram.col_mut(j)[j..], share, &spread[j..]));
            entries.for_each(|(shock, _)| spread[shock] = 0.0);
        }
        let squares = Vec::from_iter((0..count).map(|j| gram[(j, j)]));
        let is_apart = |j: usize, left: f64| left > COLLINEAR.powi(2) * squares[j];
        let kept = factor_in_order(&mut gram, &[], |j, pivot, _| is_apart(j, pivot));
        let mut collinear = kept.iter().position(|&kept| !kept);
        if collinear.is_none() {
            // What all the others leave of a share does not depend on the order of the columns.
            let root = inverse_transposed(&gram, 0..count);
            collinear = (0..count).find(|&j| !is_apart(j, dot(&root.row(j), &root.row(j)).recip()));
            if collinear.is_none() {
                return Ok(root);
            }
        }
        refuse!(
            "method='akm' regresses the instrument on the shares, but that of {} is collinear with \
             the others, and the result would depend on which were dropped. Use method='bhj'.",
            self.names[collinear.unwrap_or(0)]
        )
    }
}

impl Pairing for Shocks {
    fn pair(&self, scores: &RowScores) -> Result<(Matrix, Reach)> {
        let (root, k, width) =
            (self.inverse_root(scores)?, scores.instruments, scores.residuals.rows);
        let half = product(self.sums(scores, &scores.regressors).view(), root.view());
        let (coefficients, sums) =
            (product(half.view(), root.view().transpose()), self.sums(scores, &scores.residuals));
        let mut by_cluster = Matrix::zeros(scores.regressors.rows * width, self.cluster_count());
        for (shock, &cluster) in self.clusters.iter().enumerate() {
            let own = by_cluster.col_mut(cluster as usize).chunks_mut(width);
            own.zip(coefficients.col(shock)).for_each(|(own, &c)| axpy(own, c, sums.col(shock)));
        }
        let mut covariance = row_products(&by_cluster);
        // The regressors are not sums of shocks, so OLS has no standard error.
        (k * width..covariance.rows).for_each(|j| covariance[(j, j)] = f64::NAN);
        let clusters = by_cluster.cols as f64;
        Ok((covariance, Reach { share: clusters.recip(), df: clusters - 1.0 }))
    }
}

impl Kind for Shocks {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        vec![(Pooling::Paired, 1.0)]
    }

    fn pairing(&self) -> Option<&dyn Pairing> {
        Some(self)
    }

    /// The regression on the shocks stands in for one.
    fn checks(&self) -> Vec<Check<'_>> {
        Vec::new()
    }

    fn describe(&self, _: &Counts) -> String {
        let clusters = number(self.cluster_count());
        let by = self.clustered_by.as_ref();
        let by = by.map(|name| format!(", shocks clustered by {name} ({clusters} clusters)"));
        format!("Adao-Kolesar-Morales{}", by.unwrap_or_default())
    }
}
