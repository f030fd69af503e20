//! Quadratic forms on the raw columns, of which the projections H and P are two.
//!
//! With R the raw columns, C the projection and K a matrix on the p kept columns, a form is
//! R C K C' R'. For H, K is the inverse cross products, and each absorbed level adds the inverse of
//! its weight. No n by k matrix is needed: an entry costs the product of two rows of C. A dense K
//! keeps its product with each long row. A sparse one is known only between judges who share a cell
//! or a cluster, which is all that is asked of it, plus a low-rank part.

use std::sync::OnceLock;

use crate::linalg::cholesky::inverse_transposed;
use crate::linalg::kernels::vectorized;
use crate::linalg::ldl::Pattern;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{add_product, product, row_products};
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::linalg::square::Square;
use crate::linalg::structured::Root;
use crate::linalg::vector::{add, add_many, axpy, dot};
use crate::rows::layout::Layout;
use crate::solve::basis::{Basis, SparseBasis};
use crate::solve::first_stage::FirstStage;
use crate::solve::projection::Projection;
use crate::support::work;

/// The most dimensions of a form that is held by its root.
const THIN: usize = 8;

/// What a raw column is to a dense form.
#[derive(Clone, Copy)]
enum Place {
    Kept(u32),
    /// An absorbed level that meets many columns, with the position of its image.
    Long(u32),
    Other,
}

/// The raw columns of one first stage.
pub struct Space<'a> {
    pub layout: &'a Layout,
    pub stage: &'a FirstStage,
    pub basis: Basis,
    /// To the kept columns.
    pub projection: Projection,
    /// The raw index of each kept column.
    pub raw: Vec<u32>,
    /// The orthonormal controls, on the kept columns, or with a sparse basis on the kept controls.
    controls: Matrix,
    places: Vec<Place>,
    long: usize,
    /// With a sparse basis: C's entries for the instruments, by their order of elimination.
    judges: SparseRows,
    /// C's rows for the absorbed levels, written out when first needed.
    full_links: OnceLock<Matrix>,
}

enum Kernel<'a> {
    /// A long row's image is found when it is first needed.
    Dense { matrix: Matrix, images: Vec<OnceLock<Vec<f64>>> },
    /// K has few dimensions, and these are the raw columns' coordinates.
    Thin(Matrix),
    /// The low-rank part is left' right, with a column of each for each raw column.
    Sparse { pattern: &'a Pattern, selected: Vec<f64>, left: Matrix, right: Matrix },
}

pub struct Form<'a> {
    pub space: &'a Space<'a>,
    kernel: Kernel<'a>,
    /// The weight in each absorbed level, if the form projects on those too.
    sizes: &'a [f64],
}

impl<'a> Space<'a> {
    pub fn new(layout: &'a Layout, stage: &'a FirstStage, basis: Basis) -> Self {
        let (count, c) = (layout.width() + layout.dense.len(), stage.controls());
        let (projection, mut long) = (stage.projection.select(&stage.kept, count), 0);
        let (mut places, mut judges) = (Vec::new(), SparseRows::default());
        for raw in 0..count {
            if let Basis::Sparse(basis) = &basis {
                let entries = projection.rows.entries(raw).filter(|&(j, _)| j >= c);
                entries.for_each(|(j, entry)| judges.push(basis.places[j - c], &[entry]));
                judges.end_row();
                continue;
            }
            places.push(match projection.rows.row::<1>(raw).0 {
                &[j] if raw >= projection.absorbed => Place::Kept(j),
                links if links.len() > 4 && 32 * links.len() > projection.columns => {
                    long += 1;
                    Place::Long(long as u32 - 1)
                }
                _ => Place::Other,
            });
        }
        let raw = stage.kept.iter().map(|&j| stage.ordering.columns[j] as u32).collect();
        let mut controls = inverse_transposed(&stage.factor, 0..c);
        if matches!(basis, Basis::Dense(_)) && controls.rows < stage.kept.len() {
            let entry = |i: usize, j: usize| if i < c { controls[(i, j)] } else { 0.0 };
            controls = Matrix::from_fn(stage.kept.len(), c, entry);
        }
        Self {
            layout,
            stage,
            basis,
            projection,
            raw,
            controls,
            places,
            long,
            judges,
            full_links: OnceLock::new(),
        }
    }

    /// C.
    pub fn links(&self) -> &SparseRows {
        &self.projection.rows
    }

    /// The kept columns that some raw columns reach, and C between the two. None unless those are few
    /// beside its entries.
    fn reach(&self, axes: &[u32]) -> Option<(Vec<usize>, SparseRows)> {
        let (mut met, mut links) = (SparseSum::<0>::new(self.raw.len()), SparseRows::default());
        for &raw in axes {
            self.links().entries(raw as usize).for_each(|(j, c)| links.push_one(met.place(j), c));
            links.end_row();
        }
        let is_few = met.index.len().pow(2) <= axes.len() * links.index.len();
        is_few.then(|| (met.index.iter().map(|&j| j as usize).collect(), links))
    }

    /// With a column for each absorbed level.
    pub fn full_links(&self) -> &Matrix {
        self.full_links.get_or_init(|| {
            let mut full =
                Matrix::zeros(self.raw.len().next_multiple_of(8), self.projection.absorbed);
            for level in 0..full.cols {
                let column = full.col_mut(level);
                self.links().entries(level).for_each(|(j, c)| column[j] = c);
            }
            full
        })
    }

    /// P for the instruments, and H for the whole first stage. H is out of reach where effects were
    /// solved for iteratively.
    pub fn projections(&self) -> (Form<'_>, Option<Form<'_>>) {
        let (c, exact) = (self.controls.cols, !self.stage.ordering.iterative);
        let (instruments, whole) = match &self.basis {
            Basis::Dense(basis) => {
                let whole = exact.then(|| {
                    let mut whole = row_products(&self.controls);
                    add_product(&mut whole, 1.0, basis.view(), basis.view().transpose());
                    self.dense(whole)
                });
                (self.with_root(basis), whole)
            }
            Basis::Sparse(basis) => {
                let corners = [Matrix::zeros(c, c), row_products(&self.controls)];
                let mut both =
                    work::map(corners, |corner| self.sparse(basis, &basis.frame, corner));
                (both.remove(0), both.pop())
            }
        };
        let whole = whole.map(|kernel| Form { space: self, kernel, sizes: &self.stage.sizes });
        (Form { space: self, kernel: instruments, sizes: &[] }, whole)
    }

    /// The form s' F F' s in the orthonormal instruments' scores s, for this root F.
    pub fn weighted<'b>(&'b self, root: &'b Square) -> Form<'b> {
        let kernel = match (&self.basis, root) {
            (Basis::Dense(basis), _) => self.with_root(&product(basis.view(), root.dense().view())),
            (Basis::Sparse(basis), Square::Root { own, .. }) => {
                self.sparse(basis, own, Matrix::zeros(self.controls.rows, self.controls.rows))
            }
            _ => panic!("a sparse basis has only sparse roots"),
        };
        Form { space: self, kernel, sizes: &[] }
    }

    /// K = root root'.
    fn with_root(&self, root: &Matrix) -> Kernel<'_> {
        // A thin root on the raw columns may take less room than K.
        match root.cols <= THIN && 4 * root.cols * self.links().rows() < root.rows.pow(2) {
            true => Kernel::Thin(self.projection.expand(root)),
            false => self.dense(row_products(root)),
        }
    }

    fn dense(&self, matrix: Matrix) -> Kernel<'_> {
        Kernel::Dense { matrix, images: vec![OnceLock::new(); self.long] }
    }

    #[inline(always)]
    fn image<'b>(&self, level: usize, matrix: &Matrix, held: &'b OnceLock<Vec<f64>>) -> &'b [f64] {
        held.get_or_init(|| {
            let mut image = vec![0.0; matrix.rows];
            self.links().entries(level).for_each(|(j, c)| axpy(&mut image, c, matrix.col(j)));
            image
        })
    }

    /// K = T G G' T' for this root G, plus `corner` among the controls.
    fn sparse<'b>(&self, basis: &SparseBasis, root: &'b Root, mut corner: Matrix) -> Kernel<'b> {
        let ((selected, own_left, own_right), shared) = (root.inverse(), basis.shared());
        let (c, rank, mut across) = (shared.cols, own_left.cols, shared.clone());
        for j in 0..c {
            across
                .col_mut(j)
                .copy_from_slice(&root.times(&root.transpose_times(shared.col(j).to_vec())));
        }
        add_product(&mut corner, 1.0, shared.view().transpose(), across.view());
        // The columns are those of G's own low rank, and then two for each control.
        let factor = |of_judge: &dyn Fn(usize, usize) -> f64,
                      of_control: &dyn Fn(usize, usize) -> f64| {
            self.projection.expand(&Matrix::from_fn(self.raw.len(), rank + 2 * c, |i, j| {
                match i.checked_sub(c) {
                    Some(judge) => of_judge(basis.places[judge], j),
                    None => j.checked_sub(rank).map_or(0.0, |j| of_control(i, j)),
                }
            }))
        };
        let left = factor(
            &|i, j| {
                if j < rank {
                    own_left[(i, j)]
                } else if j < rank + c {
                    0.0
                } else {
                    across[(i, j - rank - c)]
                }
            },
            &|i, j| f64::from(i == j),
        );
        let right = factor(
            &|i, j| {
                if j < rank {
                    own_right[(i, j)]
                } else if j < rank + c {
                    -across[(i, j - rank)]
                } else {
                    0.0
                }
            },
            &|i, j| if j < c { corner[(i, j)] } else { -f64::from(i + c == j) },
        );
        Kernel::Sparse { pattern: root.pattern(), selected, left, right }
    }

    /// The raw columns' coefficients in a column's fit by the controls and perhaps the instruments,
    /// from its products with them.
    pub fn fit(&self, products: &[f64], with_instruments: bool) -> Vec<f64> {
        let mut kept = vec![0.0; self.raw.len()];
        for (raw, product) in products.iter().enumerate() {
            self.links().entries(raw).for_each(|(j, c)| kept[j] += c * product);
        }
        let mut coefficients = match with_instruments {
            true => self.basis.times(&self.basis.transpose_times(&kept)),
            false => vec![0.0; kept.len()],
        };
        add(&mut coefficients, &self.controls.times(&self.controls.transpose_times(&kept)));
        let mut out = self.links().times(&coefficients);
        out.iter_mut()
            .zip(products)
            .zip(&self.stage.sizes)
            .for_each(|((out, sum), size)| *out += sum / size);
        out
    }
}

impl Form<'_> {
    /// What the form adds on the diagonal of C K C'.
    #[inline(always)]
    pub fn own(&self, raw: usize) -> f64 {
        self.sizes.get(raw).map_or(0.0, |size| size.recip())
    }

    /// An entry of C K C', between columns that share a row or a cluster.
    #[inline(always)]
    pub fn entry(&self, a: usize, b: usize) -> f64 {
        let Space { places, judges, .. } = self.space;
        let links = self.space.links();
        let times = |raw: usize, column: &[f64]| {
            links.entries(raw).map(|(i, c)| c * column[i]).sum::<f64>()
        };
        match &self.kernel {
            Kernel::Dense { matrix, images } => match (places[a], places[b]) {
                (Place::Kept(i), Place::Kept(j)) => matrix[(i as usize, j as usize)],
                (_, Place::Long(image)) => {
                    times(a, self.space.image(b, matrix, &images[image as usize]))
                }
                (Place::Long(image), _) => {
                    times(b, self.space.image(a, matrix, &images[image as usize]))
                }
                _ => links.entries(b).map(|(j, c)| c * times(a, matrix.col(j))).sum(),
            },
            Kernel::Thin(root) => dot(root.col(a), root.col(b)),
            Kernel::Sparse { pattern, selected, left, right } => {
                let at =
                    |i: usize, j: usize| selected[pattern.position(i, j).expect("they are linked")];
                let column = |j: usize| judges.entries(a).map(|(i, c)| c * at(i, j)).sum::<f64>();
                judges.entries(b).map(|(j, c)| c * column(j)).sum::<f64>()
                    + dot(left.col(a), right.col(b))
            }
        }
    }

    /// K, if it is dense.
    pub fn whole(&self) -> Option<&Matrix> {
        match &self.kernel {
            Kernel::Dense { matrix, .. } => Some(matrix),
            Kernel::Thin(_) | Kernel::Sparse { .. } => None,
        }
    }

    /// The form between some raw columns, without `own`.
    pub fn among(&self, axes: &[u32]) -> Matrix {
        let dense = self.whole();
        if let (Some(matrix), Some(kept)) = (dense, self.kept(axes)) {
            return matrix.gathered(&kept);
        }
        let mut among = Matrix::zeros(axes.len(), axes.len());
        if let Some(matrix) = dense
            && let Some((kept, links)) = self.space.reach(axes)
        {
            let (inner, mut image) = (matrix.gathered(&kept), vec![0.0; kept.len()]);
            vectorized(
                #[inline(always)]
                || {
                    for j in 0..axes.len() {
                        let (index, values) = links.row::<1>(j);
                        image.fill(0.0);
                        add_many(
                            &mut image,
                            index.len(),
                            #[inline(always)]
                            |i| (values[i][0], inner.col(index[i] as usize)),
                        );
                        (j..axes.len()).for_each(|i| among[(i, j)] = links.row_times(i, &image));
                    }
                },
            );
        } else {
            for (j, &b) in axes.iter().enumerate() {
                (j..axes.len())
                    .for_each(|i| among[(i, j)] = self.entry(axes[i] as usize, b as usize));
            }
        }
        among.symmetrize(|lower, _| lower);
        among
    }

    /// Their positions among the kept columns, if all are kept and the form is dense.
    fn kept(&self, axes: &[u32]) -> Option<Vec<usize>> {
        let mut kept = Vec::with_capacity(axes.len());
        for &raw in axes {
            let Place::Kept(j) = self.space.places.get(raw as usize)? else { return None };
            kept.push(*j as usize);
        }
        Some(kept)
    }

    /// The form at a sparse vector on the raw columns, without `own`.
    pub fn quadratic(&self, index: &[u32], values: &[f64]) -> f64 {
        if let (Kernel::Dense { matrix, .. }, Some(kept)) = (&self.kernel, self.kept(index)) {
            let times =
                |column: &[f64]| kept.iter().zip(values).map(|(&i, v)| column[i] * v).sum::<f64>();
            return kept.iter().zip(values).map(|(&j, value)| value * times(matrix.col(j))).sum();
        }
        if let Kernel::Thin(root) = &self.kernel {
            let mut sum = vec![0.0; root.rows];
            index
                .iter()
                .zip(values)
                .for_each(|(&raw, &value)| axpy(&mut sum, value, root.col(raw as usize)));
            return dot(&sum, &sum);
        }
        let column = |j: usize| {
            let entry = |i: usize| self.entry(index[i] as usize, index[j] as usize) * values[i];
            values[j] * (2.0 * (0..j).map(entry).sum::<f64>() + entry(j))
        };
        (0..index.len()).map(column).sum()
    }
}
