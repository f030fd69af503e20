//! A grid of k by k blocks, which unlike a meat need not be square: Lewis and Mertens's Psi and S.

use super::meat::Meat;
use crate::linalg::matrix::Small;
use crate::linalg::square::Square;

pub struct Blocks {
    pub rows: usize,
    pub cols: usize,
    blocks: Vec<Square>,
}

impl Blocks {
    pub fn from_fn(rows: usize, cols: usize, block: impl Fn(usize, usize) -> Square) -> Self {
        Self { rows, cols, blocks: (0..rows * cols).map(|i| block(i / cols, i % cols)).collect() }
    }

    /// Between the combinations in the columns of `left` and those in the columns of `right`, with
    /// each block as root' block root.
    pub fn of(meat: &Meat, root: Option<&Square>, left: &Small, right: &Small) -> Self {
        let unit = Small::identity(meat.variables());
        let half =
            Self::from_fn(left.cols, unit.cols, |i, b| meat.between(left.col(i), unit.col(b)));
        Self::from_fn(left.cols, right.cols, |i, j| {
            let terms = Vec::from_iter((0..half.cols).map(|b| (right[(b, j)], half.at(i, b))));
            let block = Square::sum(&terms);
            match root {
                Some(root) => block.between_roots(root),
                None => block,
            }
        })
    }

    pub fn at(&self, a: usize, b: usize) -> &Square {
        &self.blocks[a * self.cols + b]
    }

    pub fn traces(&self) -> Small {
        Small::from_fn(self.rows, self.cols, |a, b| self.at(a, b).trace())
    }
}
