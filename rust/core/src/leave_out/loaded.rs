//! Some rows held together, such as those of a few whole clusters.

use std::ops::Range;

use faer::MatRef;

use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::add_product_here;
use crate::linalg::vector::{add_array, axpy};
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::layout::Layout;
use crate::rows::row_map::RowMap;

pub struct Loaded {
    /// The dense controls and instruments, which start at this raw column.
    pub dense: Matrix,
    width: usize,
    /// For each sparse term, each row's raw column and value.
    pub sparse: Vec<(Vec<u32>, Vec<f64>)>,
    pub root_weights: Vec<f64>,
    /// The outputs of a `RowMap`.
    pub mapped: Matrix,
}

impl Loaded {
    pub fn new(layout: &Layout, batch: &Batch, rows: Rows, map: &RowMap) -> Self {
        let len = rows.count();
        let (mut block, mut outputs) = (Block::new(layout), block_of(map.outputs()));
        let mut dense = Matrix::zeros(len, layout.exogenous());
        let (mut mapped, mut root_weights) =
            (Matrix::zeros(len, map.outputs()), Vec::with_capacity(len));
        let room = |_| (Vec::with_capacity(len), Vec::with_capacity(len));
        let mut sparse = Vec::from_iter(layout.sparse.iter().map(room));
        for (rows, top) in rows.chunks(BLOCK).zip((0..).step_by(BLOCK)) {
            block.load(layout, batch, rows);
            map.apply(&block, &mut outputs);
            for (whole, part) in [(&mut dense, &block.dense), (&mut mapped, &outputs)] {
                for j in 0..whole.cols {
                    whole.col_mut(j)[top..][..block.len].copy_from_slice(&part.col(j)[..block.len]);
                }
            }
            for ((columns, values), term) in sparse.iter_mut().zip(&block.sparse) {
                columns.extend_from_slice(&term.column[..block.len]);
                values.extend_from_slice(&term.value[..block.len]);
            }
            root_weights.extend_from_slice(&block.root_weights[..block.len]);
        }
        Self { dense, width: layout.width(), sparse, root_weights, mapped }
    }

    pub fn dense_rows(&self, rows: Range<usize>) -> MatRef<'_, f64> {
        self.dense.view().subrows(rows.start, rows.len())
    }

    /// Adds `values` R to `sums`, where `values` has a column for each row.
    pub fn add_products(&self, sums: &mut Matrix, values: &Matrix) {
        let on_dense = sums.view_mut().subcols_mut(self.width, self.dense.cols);
        add_product_here(on_dense, 1.0, values.view(), self.dense.view());
        for (columns, scales) in &self.sparse {
            add_by_level(sums, columns, scales, &values.data);
        }
    }

    /// `coefficients` R', with a column for each row.
    pub fn fitted(&self, coefficients: &Matrix) -> Matrix {
        let mut out = Matrix::zeros(coefficients.rows, self.dense.rows);
        let on_dense = coefficients.view().subcols(self.width, self.dense.cols);
        add_product_here(out.view_mut(), 1.0, on_dense, self.dense.view().transpose());
        for (columns, scales) in &self.sparse {
            add_from_level(&mut out.data, columns, scales, coefficients);
        }
        out
    }
}

/// Adds each row's `values`, scaled, to its column of `sums`.
pub fn add_by_level(sums: &mut Matrix, columns: &[u32], scales: &[f64], values: &[f64]) {
    fn few<const N: usize>(sums: &mut Matrix, columns: &[u32], scales: &[f64], values: &[f64]) {
        let sums = sums.data.as_chunks_mut::<N>().0;
        for ((&column, &scale), &values) in columns.iter().zip(scales).zip(values.as_chunks().0) {
            add_array(&mut sums[column as usize], scale, values);
        }
    }
    match sums.rows {
        2 => return few::<2>(sums, columns, scales, values),
        3 => return few::<3>(sums, columns, scales, values),
        4 => return few::<4>(sums, columns, scales, values),
        _ => {}
    }
    vectorized(
        #[inline(always)]
        || {
            for ((&column, &scale), values) in
                columns.iter().zip(scales).zip(values.chunks(sums.rows))
            {
                axpy(sums.col_mut(column as usize), scale, values);
            }
        },
    );
}

/// Adds each row's column of `coefficients`, scaled, to its `values`.
pub fn add_from_level(values: &mut [f64], columns: &[u32], scales: &[f64], coefficients: &Matrix) {
    vectorized(
        #[inline(always)]
        || {
            for ((&column, &scale), values) in
                columns.iter().zip(scales).zip(values.chunks_mut(coefficients.rows))
            {
                axpy(values, scale, coefficients.col(column as usize));
            }
        },
    );
}
