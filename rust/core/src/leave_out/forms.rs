//! Quadratic forms on the raw columns, of which the projections H and P are two.
//!
//! With R the raw columns, C the projection and K a matrix on the p kept columns, a form is
//! R C K C' R'. For H, K is the inverse cross products, and each absorbed level adds the inverse of
//! its weight. No n by k matrix is needed: an entry costs the product of two rows of C, and levels
//! whose row is long keep K times that row.

use crate::linalg::cholesky::inverse_transposed;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{add_product, row_products};
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::axpy;
use crate::rows::layout::Layout;
use crate::solve::first_stage::FirstStage;
use crate::solve::projection::Projection;
use crate::support::work;

/// What a raw column is to a form.
#[derive(Clone, Copy)]
enum Place {
    Dropped,
    Kept(u32),
    /// An absorbed level that meets few columns.
    Short,
    /// One that meets many, with the position of its image.
    Long(u32),
}

/// The raw columns of one first stage.
pub struct Space<'a> {
    pub layout: &'a Layout,
    pub stage: &'a FirstStage,
    /// To the kept columns.
    pub projection: Projection,
    /// The raw index of each kept column.
    pub raw: Vec<usize>,
    places: Vec<Place>,
    long: Vec<usize>,
}

impl<'a> Space<'a> {
    pub fn new(layout: &'a Layout, stage: &'a FirstStage) -> Self {
        let count = layout.width() + layout.dense.len();
        let (projection, mut long) = (stage.projection.select(&stage.kept, count), Vec::new());
        let place = |raw: usize| match projection.rows.row::<1>(raw).0 {
            links if raw >= projection.absorbed => {
                links.first().map_or(Place::Dropped, |&j| Place::Kept(j))
            }
            links if links.len() > 4 && 32 * links.len() > projection.columns => {
                long.push(raw);
                Place::Long(long.len() as u32 - 1)
            }
            _ => Place::Short,
        };
        let places = (0..count).map(place).collect();
        let raw = stage.kept.iter().map(|&j| stage.ordering.columns[j]).collect();
        Self { layout, stage, projection, raw, places, long }
    }

    /// C.
    pub fn links(&self) -> &SparseRows {
        &self.projection.rows
    }

    /// The orthonormal instruments on the kept columns, P for them, and H for the whole first
    /// stage. H is out of reach where effects were solved for iteratively.
    pub fn projections(&self) -> (Matrix, Form<'_>, Option<Form<'_>>) {
        let mut controls = inverse_transposed(&self.stage.factor, 0);
        let (rows, first) = (controls.rows, self.stage.controls());
        let basis =
            Matrix { rows, cols: rows - first, data: controls.data.split_off(rows * first) };
        controls.cols = first;
        let instruments = Form::of(self, &basis);
        let whole = (!self.stage.ordering.iterative).then(|| {
            let mut kernel = instruments.kernel.clone();
            add_product(&mut kernel, 1.0, controls.view(), controls.view().transpose());
            Form::new(self, kernel, &self.stage.sizes)
        });
        (basis, instruments, whole)
    }
}

pub struct Form<'a> {
    pub space: &'a Space<'a>,
    /// K.
    pub kernel: Matrix,
    /// The weight in each absorbed level, if the form projects on those too.
    sizes: &'a [f64],
    images: Matrix,
}

impl<'a> Form<'a> {
    /// The squared length of a score's products with the columns of `root`.
    pub fn of(space: &'a Space, root: &Matrix) -> Self {
        Self::new(space, row_products(root), &[])
    }

    fn new(space: &'a Space, kernel: Matrix, sizes: &'a [f64]) -> Self {
        const LEVELS: usize = 64;
        let (p, mut images) = (kernel.rows, Matrix::zeros(kernel.rows, space.long.len()));
        let parts = images.data.chunks_mut(p * LEVELS).zip(space.long.chunks(LEVELS));
        work::map(parts, |(images, levels)| {
            for (image, &level) in images.chunks_mut(p).zip(levels) {
                space.links().entries(level).for_each(|(j, c)| axpy(image, c, kernel.col(j)));
            }
        });
        Self { space, kernel, sizes, images }
    }

    /// What the form adds on the diagonal of C K C'.
    #[inline(always)]
    pub fn own(&self, raw: usize) -> f64 {
        self.sizes.get(raw).map_or(0.0, |size| size.recip())
    }

    /// An entry of C K C'.
    #[inline(always)]
    pub fn entry(&self, a: usize, b: usize) -> f64 {
        let links = self.space.links();
        let times = |raw: usize, column: &[f64]| -> f64 {
            links.entries(raw).map(|(i, c)| c * column[i]).sum()
        };
        match (self.space.places[a], self.space.places[b]) {
            (Place::Kept(i), Place::Kept(j)) => self.kernel[(i as usize, j as usize)],
            (_, Place::Long(image)) => times(a, self.images.col(image as usize)),
            (Place::Long(image), _) => times(b, self.images.col(image as usize)),
            _ => links.entries(b).map(|(j, c)| c * times(a, self.kernel.col(j))).sum(),
        }
    }

    /// The form at a sparse vector on the raw columns, without `own`.
    pub fn quadratic(&self, index: &[u32], values: &[f64]) -> f64 {
        let column = |j: usize| {
            let entry = |i: usize| self.entry(index[i] as usize, index[j] as usize) * values[i];
            values[j] * (2.0 * (0..j).map(entry).sum::<f64>() + entry(j))
        };
        (0..index.len()).map(column).sum()
    }

    /// The form times a vector on the raw columns.
    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let (links, mut kept) = (self.space.links(), vec![0.0; self.kernel.rows]);
        for (raw, value) in vector.iter().enumerate() {
            links.entries(raw).for_each(|(j, c)| kept[j] += c * value);
        }
        let mut out = links.times(&self.kernel.times(&kept));
        out.iter_mut().zip(vector).zip(self.sizes).for_each(|((out, v), size)| *out += v / size);
        out
    }
}
