//! A block of rows that fits in cache.

use crate::linalg::kernels::{Ahead, PADDING};
use crate::linalg::matrix::Matrix;

pub const BLOCK: usize = 256;
/// The extra rows keep columns from sharing cache sets.
pub const HEIGHT: usize = BLOCK + 8;

/// Space for a block's worth of some columns.
pub fn block_of(columns: usize) -> Matrix {
    Matrix::zeros(HEIGHT, columns)
}

/// The columns of a block, with a length that the compiler knows.
#[inline(always)]
pub fn columns(block: &Matrix) -> &[[f64; HEIGHT]] {
    block.data.as_chunks().0
}

/// One sparse term in a block: each row's raw column, and its value there.
pub struct Entries {
    pub column: [u32; BLOCK],
    pub value: [f64; BLOCK],
}

pub struct Block {
    pub len: usize,
    pub dense: Matrix,
    pub sparse: Vec<Entries>,
    pub root_weights: [f64; BLOCK],
    pub ahead: Ahead,
}

impl Block {
    /// The length with the zero rows that the vector kernels need.
    pub fn padded(&self) -> usize {
        self.len.next_multiple_of(PADDING)
    }

    pub fn scale_rows(&mut self, scales: &[f64]) {
        let dense = self.dense.data.chunks_mut(HEIGHT);
        for column in dense.chain(self.sparse.iter_mut().map(|term| &mut term.value[..])) {
            column.iter_mut().zip(scales).for_each(|(value, scale)| *value *= scale);
        }
    }

    /// Row i as (raw column, value), where the dense columns start at `width`.
    #[inline(always)]
    pub fn entries(&self, width: usize, i: usize) -> impl Iterator<Item = (usize, f64)> {
        let sparse = self.sparse.iter().map(move |term| (term.column[i] as usize, term.value[i]));
        sparse.chain((0..self.dense.cols).map(move |j| (width + j, self.dense[(i, j)])))
    }
}
