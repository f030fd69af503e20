//! A meat for any number of variables: a k by k block for each two of them.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::moments::Meat;
use super::repair::{Repair, make_semidefinite};
use crate::linalg::matrix::Matrix;
use crate::linalg::square::Square;
use crate::support::error::Result;

#[derive(Clone, Serialize, Deserialize)]
pub struct Blocks {
    pub rows: usize,
    pub cols: usize,
    blocks: Vec<Square>,
}

impl Blocks {
    pub fn from_fn(rows: usize, cols: usize, block: impl Fn(usize, usize) -> Square) -> Self {
        Self { rows, cols, blocks: (0..rows * cols).map(|i| block(i / cols, i % cols)).collect() }
    }

    pub fn from_pairs(count: usize, meats: Vec<((usize, usize), Meat)>) -> Self {
        let mut blocks = vec![Square::default(); count * count];
        for ((a, b), Meat { yy, xy, xx }) in meats {
            blocks[b * count + a] = xy.transpose();
            [blocks[a * count + a], blocks[a * count + b], blocks[b * count + b]] = [yy, xy, xx];
        }
        Self { rows: count, cols: count, blocks }
    }

    pub fn at(&self, a: usize, b: usize) -> &Square {
        &self.blocks[a * self.cols + b]
    }

    pub fn map(&self, number: impl Fn(&Square) -> f64) -> Matrix {
        Matrix::from_fn(self.rows, self.cols, |a, b| number(self.at(a, b)))
    }

    /// The blocks times `scale(a, b)`, summed.
    pub fn sum(&self, scale: impl Fn(usize, usize) -> f64) -> Square {
        let terms = self
            .blocks
            .iter()
            .enumerate()
            .map(|(i, block)| (scale(i / self.cols, i % self.cols), block));
        let mut terms = Vec::from_iter(terms.filter(|&(scale, _)| scale != 0.0));
        if terms.is_empty() {
            terms.push((0.0, &self.blocks[0]));
        }
        Square::sum(&terms)
    }

    /// The covariance of the scores of one combination of the variables.
    pub fn of(&self, combination: &[f64]) -> Square {
        self.sum(|a, b| combination[a] * combination[b])
    }

    /// Between the combinations in the columns of `left` and those in the columns of `right`.
    pub fn turned(&self, left: &Matrix, right: &Matrix) -> Self {
        let half = Self::from_fn(left.cols, self.cols, |i, j| {
            self.sum(|a, b| f64::from(b == j) * left[(a, i)])
        });
        Self::from_fn(left.cols, right.cols, |i, j| {
            half.sum(|a, b| f64::from(a == i) * right[(b, j)])
        })
    }

    /// With each block as root' block root. None is then sparse.
    pub fn weighted(&self, root: Option<&Square>) -> Cow<'_, Self> {
        let each = |map: &dyn Fn(&Square) -> Square| {
            Cow::Owned(Self::from_fn(self.rows, self.cols, |a, b| map(self.at(a, b))))
        };
        match root {
            Some(root) => {
                let left = root.transpose();
                let right = left.transpose();
                each(&|block| left.product(&block.product(&right)))
            }
            None if self.blocks[0].is_sparse() => {
                each(&|block| Square::Dense(block.dense().into_owned()))
            }
            None => Cow::Borrowed(self),
        }
    }

    /// Some blocks as one matrix.
    fn joined(&self, rows: std::ops::Range<usize>, cols: std::ops::Range<usize>) -> Square {
        let k = self.blocks[0].size();
        let mut whole = Matrix::zeros(k * rows.len(), k * cols.len());
        for (i, a) in rows.enumerate() {
            for (j, b) in cols.clone().enumerate() {
                let block = self.at(a, b).dense();
                (0..k).for_each(|c| {
                    whole.col_mut(k * j + c)[k * i..][..k].copy_from_slice(block.col(c))
                });
            }
        }
        Square::Dense(whole)
    }

    /// The regressors' blocks as one matrix, which for W is W2.
    pub fn of_regressors(&self) -> Square {
        self.joined(1..self.rows, 1..self.cols)
    }

    /// As for one regressor, with all of theirs as the x block.
    pub fn make_semidefinite(&mut self) -> Result<Repair> {
        let (k, count) = (self.blocks[0].size(), self.rows);
        let mut meat = Meat {
            yy: self.at(0, 0).clone(),
            xy: self.joined(0..1, 1..count),
            xx: self.of_regressors(),
        };
        let repair = make_semidefinite(&mut meat)?;
        let part = |whole: &Square, a: usize, b: usize| {
            Square::Dense(Matrix::from_view(whole.dense().view().submatrix(k * a, k * b, k, k)))
        };
        *self = Self::from_fn(count, count, |a, b| match (a, b) {
            (0, 0) => meat.yy.clone(),
            (0, _) => part(&meat.xy, 0, b - 1),
            (_, 0) => part(&meat.xy, 0, a - 1).transpose(),
            _ => part(&meat.xx, a - 1, b - 1),
        });
        Ok(repair)
    }
}
