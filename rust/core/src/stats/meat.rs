//! The covariance of the variables' scores: W or U, as a k by k block for each two variables.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::linalg::matrix::{Matrix, Small};
use crate::linalg::products::row_products;
use crate::linalg::square::Square;
use crate::linalg::vector::dot;

/// It holds the blocks on and above the diagonal. With one regressor they are W1, W12 and W2.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Meat {
    variables: usize,
    blocks: SmallVec<[Square; 3]>,
}

fn upper(variables: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..variables).flat_map(|b| (0..=b).map(move |a| (a, b)))
}

impl Meat {
    /// `block(a, b)` is called for each a <= b.
    pub fn from_fn(variables: usize, mut block: impl FnMut(usize, usize) -> Square) -> Self {
        Self { variables, blocks: upper(variables).map(|(a, b)| block(a, b)).collect() }
    }

    /// From W1, W12 and W2.
    pub fn of_one_regressor(blocks: [Square; 3]) -> Self {
        Self { variables: 2, blocks: SmallVec::from_buf(blocks) }
    }

    /// 1 + N.
    pub fn variables(&self) -> usize {
        self.variables
    }

    /// The block of variables a <= b.
    #[inline]
    pub fn at(&self, a: usize, b: usize) -> &Square {
        debug_assert!(a <= b);
        &self.blocks[b * (b + 1) / 2 + a]
    }

    /// Replaces it.
    pub fn set(&mut self, a: usize, b: usize, block: Square) {
        self.blocks[b * (b + 1) / 2 + a] = block;
    }

    /// The same in either order.
    pub fn block(&self, a: usize, b: usize) -> Cow<'_, Square> {
        if a <= b { Cow::Borrowed(self.at(a, b)) } else { Cow::Owned(self.at(b, a).transpose()) }
    }

    /// Whether the blocks are.
    pub fn is_sparse(&self) -> bool {
        self.blocks[0].is_sparse()
    }

    /// The held blocks times `scale(a, b)`, summed.
    #[inline]
    fn sum(&self, scale: impl Fn(usize, usize) -> f64) -> Square {
        let terms = upper(self.variables).zip(&self.blocks);
        let terms = terms.map(|((a, b), block)| (scale(a, b), block));
        let mut terms = SmallVec::<[_; 4]>::from_iter(terms.filter(|&(scale, _)| scale != 0.0));
        if terms.is_empty() {
            terms.push((0.0, &self.blocks[0]));
        }
        Square::sum(&terms)
    }

    /// The blocks times the entries of a symmetric matrix, summed.
    #[inline]
    pub fn weighted_sum(&self, weight: impl Fn(usize, usize) -> f64) -> Square {
        self.sum(|a, b| if a == b { weight(a, a) } else { 2.0 * weight(a, b) }).into_symmetric()
    }

    /// The covariance of the scores of one combination of the variables.
    #[inline]
    pub fn of(&self, combination: &[f64]) -> Square {
        self.weighted_sum(|a, b| combination[a] * combination[b])
    }

    /// The covariance of the scores of one combination with those of another.
    pub fn between(&self, left: &[f64], right: &[f64]) -> Square {
        let above = self.sum(|a, b| left[a] * right[b]);
        let below = self.sum(|a, b| if a == b { 0.0 } else { left[b] * right[a] });
        Square::sum(&[(1.0, &above), (1.0, &below.transpose())])
    }

    /// That of the combinations in the columns of `turn`.
    pub fn turned(&self, turn: &Small) -> Self {
        Self::from_fn(turn.cols, |a, b| match a == b {
            true => self.of(turn.col(a)),
            false => self.between(turn.col(a), turn.col(b)),
        })
    }

    /// The root of the inverse of a combination's covariance S, and its `moment` whitened by that.
    /// The square of the second is the criterion g' S^-1 g. None where S is singular.
    pub fn whiten(&self, combination: &[f64], moment: &[f64]) -> Option<(Square, Vec<f64>)> {
        let root = self.of(combination).inverse_root()?;
        let whitened = root.transpose_times(moment);
        Some((root, whitened))
    }

    /// Of the blocks from the variable `first` on, under the weight matrix with this root.
    #[inline]
    pub fn traces(&self, first: usize, root: Option<&Square>) -> Small {
        let size = self.variables - first;
        let block = |a: usize, b: usize| self.at(first + a.min(b), first + a.max(b));
        match root {
            None => Small::symmetric(size, |a, b| block(a, b).trace()),
            Some(Square::Dense(root)) => {
                let omega = row_products(root);
                Small::symmetric(size, |a, b| dot(&block(a, b).dense().data, &omega.data))
            }
            Some(root) => Small::symmetric(size, |a, b| block(a, b).congruence(root).trace()),
        }
    }

    /// Some blocks as one dense matrix.
    pub fn joined(&self, rows: Range<usize>, cols: Range<usize>) -> Square {
        let k = self.blocks[0].size();
        let mut whole = Matrix::zeros(k * rows.len(), k * cols.len());
        for (i, a) in rows.enumerate() {
            for (j, b) in cols.clone().enumerate() {
                let mut part = whole.view_mut().submatrix_mut(k * i, k * j, k, k);
                part.copy_from(self.block(a, b).dense().view());
            }
        }
        Square::Dense(whole)
    }

    /// g' M^-1 g, for the blocks M from the variable `first` on, and a moment for each of those.
    /// None where M is singular or indefinite.
    pub fn joint_form(&self, first: usize, moments: &[&[f64]]) -> Option<f64> {
        Square::joint_form(|a, b| self.at(first + a, first + b), moments)
    }

    /// Whether the blocks from the variable `first` on are, as one matrix.
    pub fn is_definite(&self, first: usize) -> bool {
        let zeros = vec![0.0; self.blocks[0].size()];
        self.joint_form(first, &vec![&zeros[..]; self.variables - first]).is_some()
    }
}
