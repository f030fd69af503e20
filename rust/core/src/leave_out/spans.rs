//! A cluster's blocks of H and P as small matrices, on an orthonormal basis O of its columns X.
//!
//! f(I - H_cc) u = u + O (f(I - O'H_cc O) - I) O'u, so powers need an eigenproblem of the size of the
//! cluster's rows or its columns, whichever are fewer. That turns bad where both are in the
//! thousands, as when a few clusters cross many cells.

use super::blocks::Cluster;
use super::forms::Form;
use super::leverages::FULL_LEVERAGE;
use crate::linalg::cholesky::pivoted_root;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::spectrum::eigen;
use crate::linalg::vector::axpy;
use crate::support::error::Result;

pub struct Span<'a> {
    /// As raw columns.
    axes: &'a [u32],
    /// X'O.
    pub root: Matrix,
    /// The axes in whose rows `root` is triangular. With few rows there are none, and O is I.
    pivots: Option<Vec<usize>>,
}

fn subtract_column(matrix: &mut Matrix, target: usize, scale: f64, source: usize) {
    let (low, high) = matrix.data.split_at_mut(target.max(source) * matrix.rows);
    let (low, high) =
        (&mut low[target.min(source) * matrix.rows..][..matrix.rows], &mut high[..matrix.rows]);
    if target < source { axpy(low, -scale, high) } else { axpy(high, -scale, low) }
}

impl<'a> Span<'a> {
    pub fn new(cluster: &'a Cluster<'a>) -> Self {
        if cluster.rows() <= cluster.axes().len() {
            let [_, columns] = cluster.products(&Matrix::identity(cluster.rows()));
            return Self { axes: cluster.axes(), root: columns.transposed(), pivots: None };
        }
        let (gram, squares) = cluster.gram();
        Self::of_gram(cluster.axes(), &gram, &squares)
    }

    /// The same, with the coordinates of `values`, which has a column for each row.
    pub fn with_coordinates(cluster: &'a Cluster<'a>, values: Matrix) -> (Self, Matrix) {
        let (span, [_, on_axes]) = (Self::new(cluster), cluster.products(&values));
        let coordinates = span.coordinates(values, &on_axes);
        (span, coordinates)
    }

    /// From X'X, whose pivots are judged against `squares`.
    pub fn of_gram(axes: &'a [u32], gram: &Matrix, squares: &[f64]) -> Self {
        let (root, pivots) = pivoted_root(gram, squares);
        Self { axes, root, pivots: Some(pivots) }
    }

    /// `values` O, given `values` X too.
    pub fn coordinates(&self, values: Matrix, on_axes: &Matrix) -> Matrix {
        if self.pivots.is_none() { values } else { self.on_basis(on_axes) }
    }

    /// The same where the span came from X'X.
    pub fn on_basis(&self, on_axes: &Matrix) -> Matrix {
        let pivots = self.pivots.as_ref().expect("it has pivots");
        let mut out = Matrix::from_fn(on_axes.rows, pivots.len(), |i, j| on_axes[(i, pivots[j])]);
        for (j, &axis) in pivots.iter().enumerate() {
            (0..j).for_each(|earlier| {
                subtract_column(&mut out, j, self.root[(axis, earlier)], earlier)
            });
            out.col_mut(j).iter_mut().for_each(|entry| *entry /= self.root[(axis, j)]);
        }
        out
    }

    /// `coordinates` O'.
    pub fn on_rows(&self, cluster: &Cluster, mut coordinates: Matrix) -> Matrix {
        let Some(pivots) = &self.pivots else { return coordinates };
        let mut on_axes = Matrix::zeros(coordinates.rows, self.root.rows);
        for (j, &axis) in pivots.iter().enumerate().rev() {
            coordinates.col_mut(j).iter_mut().for_each(|entry| *entry /= self.root[(axis, j)]);
            (0..j).for_each(|earlier| {
                subtract_column(&mut coordinates, earlier, self.root[(axis, earlier)], j)
            });
            on_axes.col_mut(axis).copy_from_slice(coordinates.col(j));
        }
        cluster.fitted(&on_axes)
    }

    /// O' form_cc O.
    pub fn block(&self, form: &Form) -> Matrix {
        let mut kernel = form.among(self.axes);
        for (j, &raw) in self.axes.iter().enumerate() {
            kernel[(j, j)] += form.own(raw as usize);
        }
        product(self.root.view().transpose(), product(kernel.view(), self.root.view()).view())
    }
}

/// I less a block of a projection. Its powers are taken on the eigenvalues that are not zero.
pub struct Annihilator {
    pub values: Vec<f64>,
    pub vectors: Matrix,
}

impl Annihilator {
    pub fn of(block: Matrix) -> Result<Self> {
        let (values, vectors) = if block.rows == 0 { Default::default() } else { eigen(block)? };
        let left = |value: f64| if 1.0 - value > FULL_LEVERAGE { 1.0 - value } else { 0.0 };
        Ok(Self { values: values.into_iter().map(left).collect(), vectors })
    }

    pub fn inverse_root_times(&self, u: &[f64]) -> Vec<f64> {
        let mut along = self.vectors.transpose_times(u);
        for (along, &value) in along.iter_mut().zip(&self.values) {
            *along = if value > 0.0 { *along / value.sqrt() } else { 0.0 };
        }
        self.vectors.times(&along)
    }
}
