//! A k by k block of the moments, in the form that makes every formula cheapest.
//!
//! Grouped data and iid errors give diagonal blocks, where a formula costs k. Many judges give sparse
//! ones: G' M G, where M is `Structured` in the judges' own coordinates, and the frame G makes them
//! orthonormal. Their roots are known only by their products.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::cholesky::{inverse_root, well_conditioned};
use super::kernels::vectorized;
use super::matrix::{Matrix, Storage};
use super::products::{by_columns, congruence, of_map, product};
use super::spectrum;
use super::structured::{self, Structured};
use super::vector::{axpy, dot};
use crate::support::error::Result;

/// The blocks of one fit all have the same form.
#[derive(Clone, Serialize, Deserialize)]
pub enum Square {
    /// Its diagonal.
    Diagonal(Vec<f64>),
    /// All of its entries.
    Dense(Matrix),
    /// A matrix, its frame, and its `traces` once they are known.
    Sparse(Structured, Frame, #[serde(skip)] OnceLock<(f64, f64)>),
    /// The root of a sparse block's inverse: from the coordinates of `own` to those of `frame`.
    Root {
        /// The root that makes the instruments orthonormal.
        frame: Frame,
        /// The root of the block's own inverse.
        own: Frame,
    },
}

type Frame = Arc<structured::Root>;

use Square::{Dense, Diagonal, Root, Sparse};

impl Default for Square {
    fn default() -> Self {
        Diagonal(Vec::new())
    }
}

fn each(a: &[f64], b: &[f64], join: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| join(a, b)).collect()
}

fn squared(x: &[f64]) -> f64 {
    dot(x, x)
}

/// `well_conditioned`, from the quadratic forms of a matrix and of its inverse at a few probes. They
/// give both traces closely enough for a limit of ten digits.
fn seems_conditioned(
    k: usize,
    form: impl Fn(&[f64]) -> f64,
    inverse: impl Fn(&[f64]) -> f64,
) -> bool {
    let probes = [0, 1].map(|seed| spectrum::probe(k, seed));
    let size = squared(&probes[0]) + squared(&probes[1]);
    well_conditioned(
        form(&probes[0]) / squared(&probes[0]),
        k as f64 * (inverse(&probes[0]) + inverse(&probes[1])) / size,
    )
}

impl Square {
    /// k.
    pub fn size(&self) -> usize {
        match self {
            Diagonal(entries) => entries.len(),
            Dense(matrix) => matrix.rows,
            Sparse(_, frame, _) | Root { frame, .. } => frame.matrix.size(),
        }
    }

    /// As a matrix, which for a sparse block costs k products.
    pub fn dense(&self) -> Cow<'_, Matrix> {
        match self {
            Diagonal(entries) => Cow::Owned(Matrix::from_diagonal(entries)),
            Dense(matrix) => Cow::Borrowed(matrix),
            _ => Cow::Owned(of_map(self.size(), self.size(), |unit| self.times(unit))),
        }
    }

    fn entries(&self) -> &[f64] {
        match self {
            Diagonal(entries) | Dense(Matrix { data: entries, .. }) => entries,
            Sparse(matrix, _, _) => &matrix.data,
            Root { .. } => panic!("a sparse root has no entries"),
        }
    }

    /// Whether it is sparse plus low rank.
    pub fn is_sparse(&self) -> bool {
        matches!(self, Sparse(..))
    }

    /// About how many multiplications `inverse_root` takes.
    pub fn root_cost(&self) -> f64 {
        let k = self.size() as f64;
        match self {
            Diagonal(_) => k,
            // These are slower, one for one.
            Sparse(matrix, frame, _) => {
                let (pattern, c) = (frame.pattern(), matrix.structure.shared.cols as f64);
                20.0 * (pattern.cost() + (2.0 * c + 20.0) * pattern.entries() as f64)
                    + 40.0 * k * c * (c + 4.0)
            }
            _ => k.powi(3) / 3.0,
        }
    }

    /// The sum of its diagonal.
    pub fn trace(&self) -> f64 {
        match self {
            Diagonal(entries) => entries.iter().sum(),
            Sparse(..) => self.traces().0,
            _ => self.dense().data.iter().step_by(self.size() + 1).sum(),
        }
    }

    /// A matrix in this frame.
    pub fn sparse(matrix: Structured, frame: &Frame) -> Self {
        Sparse(matrix, frame.clone(), OnceLock::new())
    }

    /// Of a sparse block's symmetric part, and of its square.
    fn traces(&self) -> (f64, f64) {
        let Sparse(_, frame, known) = self else { panic!("only a sparse block keeps its traces") };
        // Not `get_or_init`, which would hold a lock while the pool works.
        let traces = known
            .get()
            .copied()
            .unwrap_or_else(|| frame.traces(self.symmetric_part().structured()));
        *known.get_or_init(|| traces)
    }

    fn structured(&self) -> &Structured {
        let Sparse(matrix, _, _) = self else {
            panic!("the blocks of one fit are all sparse, or none is")
        };
        matrix
    }

    /// Of a symmetric block.
    pub fn sum_of_squares(&self) -> f64 {
        match self {
            Sparse(..) => self.traces().1,
            _ => dot(self.entries(), self.entries()),
        }
    }

    /// tr self' other.
    pub fn inner(&self, other: &Self) -> f64 {
        match (self, other) {
            (Diagonal(a), Diagonal(b)) => dot(a, b),
            _ => dot(&self.dense().data, &other.dense().data),
        }
    }

    /// self x.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Diagonal(entries) => each(entries, x, |entry, x| entry * x),
            Dense(matrix) => matrix.times(x),
            Sparse(matrix, frame, _) => frame.whitened_times(matrix, x),
            Root { frame, own } => frame.transpose_times(frame.matrix.times(&own.times(x))),
        }
    }

    /// self' x.
    pub fn transpose_times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Diagonal(_) => self.times(x),
            Dense(matrix) => matrix.transpose_times(x),
            Sparse(..) => self.transpose().times(x),
            Root { frame, own } => own.transpose_times(frame.matrix.times(&frame.times(x))),
        }
    }

    /// self times each column.
    pub fn times_columns(&self, columns: &Matrix) -> Matrix {
        match self {
            Diagonal(entries) => {
                Matrix::from_fn(columns.rows, columns.cols, |i, j| entries[i] * columns[(i, j)])
            }
            _ => by_columns(columns.rows, columns.cols, |j| self.times(columns.col(j))),
        }
    }

    /// self' times each column.
    pub fn transpose_times_columns(&self, columns: &Matrix) -> Matrix {
        match self {
            Diagonal(_) => self.times_columns(columns),
            _ => by_columns(columns.rows, columns.cols, |j| self.transpose_times(columns.col(j))),
        }
    }

    /// x' self y.
    pub fn bilinear(&self, x: &[f64], y: &[f64]) -> f64 {
        match self {
            Diagonal(entries) => entries.iter().zip(x).zip(y).map(|((e, x), y)| e * x * y).sum(),
            Dense(matrix) => (0..matrix.cols).map(|j| y[j] * dot(matrix.col(j), x)).sum(),
            _ => dot(x, &self.times(y)),
        }
    }

    /// x' self x.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        self.bilinear(x, x)
    }

    /// self'.
    pub fn transpose(&self) -> Self {
        match self {
            Diagonal(_) => self.clone(),
            Sparse(matrix, frame, _) => Self::sparse(matrix.transpose(), frame),
            _ => Dense(self.dense().transposed()),
        }
    }

    /// The mean of this and its transpose.
    pub fn symmetric_part(&self) -> Cow<'_, Self> {
        if let Diagonal(_) = self {
            Cow::Borrowed(self)
        } else {
            Cow::Owned(self.clone().into_symmetric())
        }
    }

    /// The same in place.
    #[inline]
    pub fn into_symmetric(mut self) -> Self {
        match &mut self {
            Diagonal(_) => {}
            Dense(matrix) => matrix.symmetrize(|lower, upper| (lower + upper) / 2.0),
            _ => return Self::sum(&[(0.5, &self), (0.5, &self.transpose())]),
        }
        self
    }

    /// A linear combination of blocks that have one form, and one frame.
    pub fn sum(terms: &[(f64, &Self)]) -> Self {
        let mut data = Vec::zeros(terms[0].1.entries().len());
        vectorized(
            #[inline(always)]
            || terms.iter().for_each(|(scale, term)| axpy(&mut data, *scale, term.entries())),
        );
        match terms[0].1 {
            Diagonal(_) => Diagonal(data),
            Sparse(matrix, frame, _) => {
                Self::sparse(Structured { structure: matrix.structure.clone(), data }, frame)
            }
            first => Dense(Matrix { rows: first.size(), cols: data.len() / first.size(), data }),
        }
    }

    /// self other.
    pub fn product(&self, other: &Self) -> Self {
        match (self, other) {
            (Diagonal(a), Diagonal(b)) => Diagonal(each(a, b, |a, b| a * b)),
            (Sparse(..), Dense(columns)) => Dense(self.times_columns(columns)),
            _ => Dense(product(self.dense().view(), other.dense().view())),
        }
    }

    /// root' self root, where self is symmetric.
    pub fn congruence(&self, root: &Self) -> Self {
        match (self, root) {
            (Diagonal(a), Diagonal(root)) => Diagonal(each(a, root, |a, root| a * root * root)),
            (Sparse(matrix, _, _), Root { own, .. }) => Self::sparse(matrix.clone(), own),
            _ => Dense(congruence(&self.dense(), &root.dense(), true)),
        }
    }

    /// The same where it need not be symmetric.
    pub fn between_roots(&self, root: &Self) -> Self {
        match self {
            Dense(matrix) => Dense(congruence(matrix, &root.dense(), false)),
            _ => self.congruence(root),
        }
    }

    /// self V, for probes V that make `inner` and `product` cheap. V is the identity, unless this is
    /// sparse and large. Each probe then sums far-apart unit vectors with random signs, so that the
    /// trace of V' M V is that of M but for a few small entries off the diagonal.
    pub fn probed(&self) -> Cow<'_, Self> {
        const EXACT: usize = 1024;
        const FEWEST: usize = 61;
        let (Sparse(..), k) = (self, self.size()) else { return Cow::Borrowed(self) };
        let (count, signs) = ((EXACT * EXACT / k).max(FEWEST).min(k), spectrum::probe(k, 0));
        let entry = |i: usize, j: usize| if i % count == j { signs[i].signum() } else { 0.0 };
        Cow::Owned(Dense(self.times_columns(&Matrix::from_fn(k, count, entry))))
    }

    /// F with F F' the inverse, unless this is singular or indefinite.
    pub fn inverse_root(&self) -> Option<Self> {
        match self {
            Diagonal(entries) => {
                let root: Vec<f64> = entries.iter().map(|entry| entry.sqrt().recip()).collect();
                let mean = self.trace() / root.len() as f64;
                well_conditioned(mean, dot(&root, &root)).then_some(Diagonal(root))
            }
            Sparse(matrix, frame, _) => {
                let own = Arc::new(structured::Root::new(matrix.clone(), &frame.diagonal())?);
                let root = Root { frame: frame.clone(), own };
                let reciprocals = |x: &[f64]| squared(&root.transpose_times(x));
                seems_conditioned(self.size(), |x| self.quadratic(x), reciprocals).then_some(root)
            }
            _ => inverse_root(self.dense().into_owned()).map(Dense),
        }
    }

    /// x' self^-1 x, unless a pivot is not positive. It is quick, and does not look at conditioning.
    pub fn inverse_form(self, mut x: Vec<f64>) -> Option<f64> {
        const PLAIN: usize = 48;
        let Dense(mut left) = self else {
            return Some(squared(&self.inverse_root()?.transpose_times(&x)));
        };
        if left.rows > PLAIN {
            return Some(squared(&inverse_root(left)?.transpose_times(&x)));
        }
        let (k, mut total) = (left.rows, 0.0);
        for j in 0..k {
            let (column, rest) = left.data[j * k..].split_at_mut(k);
            let inverse = Some(column[j]).filter(|&pivot| pivot > 0.0)?.recip();
            for (i, later) in (j + 1..k).zip(rest.chunks_mut(k)) {
                axpy(&mut later[i..], -column[i] * inverse, &column[i..]);
            }
            let share = x[j] * inverse;
            total += share * x[j];
            axpy(&mut x[j + 1..], -share, &column[j + 1..]);
        }
        Some(total)
    }

    /// g' M^-1 g, unless M is singular or indefinite. M has `block(a, b)` on and above its diagonal,
    /// and g the `moments`, one after another.
    pub fn joint_form<'a>(
        block: impl Fn(usize, usize) -> &'a Self,
        moments: &[&[f64]],
    ) -> Option<f64> {
        let count = moments.len();
        if let Sparse(_, frame, _) = block(0, 0) {
            return Self::sparse_joint_form(block, frame, moments);
        }
        let upper = |a: usize| Vec::from_iter((a..count).map(|b| Cow::Borrowed(block(a, b))));
        let mut left = Vec::from_iter((0..count).map(|a| (upper(a), moments[a].to_vec())));
        let mut total = 0.0;
        for a in 0..count {
            let (row, moment) = left.remove(0);
            let root =
                row[0].inverse_root().filter(|_| row[0].trace() > 1e-10 * block(a, a).trace())?;
            let (moment, turn) = (root.transpose_times(&moment), root.transpose());
            let loadings = Vec::from_iter(row[1..].iter().map(|across| turn.product(across)));
            for (b, (later, own)) in left.iter_mut().enumerate() {
                let back = loadings[b].transpose();
                axpy(own, -1.0, &back.times(&moment));
                for (block, loading) in later.iter_mut().zip(&loadings[b..]) {
                    *block = Cow::Owned(Self::sum(&[(1.0, block), (-1.0, &back.product(loading))]));
                }
            }
            total += squared(&moment);
        }
        Some(total)
    }

    fn sparse_joint_form<'a>(
        block: impl Fn(usize, usize) -> &'a Self,
        frame: &Frame,
        moments: &[&[f64]],
    ) -> Option<f64> {
        let (count, k) = (moments.len(), frame.matrix.size());
        let joint = Structured::interleaved(count, |a, b| block(a, b).structured());
        let interleave = |part: &dyn Fn(usize) -> Vec<f64>| {
            let parts = Vec::from_iter((0..count).map(part));
            Vec::from_iter((0..k * count).map(|i| parts[i % count][i / count]))
        };
        // Each part is put on the scale of its own variance.
        let probe = spectrum::probe(k, 0);
        let scales =
            Vec::from_iter((0..count).map(|a| block(a, a).quadratic(&probe) / squared(&probe)));
        let usual = |a: usize| frame.diagonal().iter().map(|entry| scales[a] * entry).collect();
        let root = structured::Root::new(joint, &interleave(&usual))?;
        let raw = |x: &[f64]| frame.matrix.times(&frame.times(x));
        let form =
            |part: &dyn Fn(usize) -> Vec<f64>| squared(&root.transpose_times(interleave(part)));
        let reciprocals = |x: &[f64]| {
            let alone = |a: usize| form(&|b| if a == b { raw(x) } else { vec![0.0; k] });
            (0..count).map(|a| scales[a] * alone(a)).sum()
        };
        (scales.iter().all(|&scale| scale > 0.0) && seems_conditioned(k, squared, reciprocals))
            .then(|| form(&|a| raw(moments[a])))
    }

    /// Of a symmetric block, ascending.
    pub fn eigenvalues(&self) -> Result<Vec<f64>> {
        let mut values = match self {
            Diagonal(entries) => entries.clone(),
            _ => spectrum::eigenvalues(self.dense().into_owned())?,
        };
        values.sort_by(f64::total_cmp);
        Ok(values)
    }

    /// The largest absolute eigenvalue of shift * I plus a combination of symmetric blocks. A result
    /// below `floor` may be only an upper bound.
    pub fn radius(shift: f64, terms: &[(f64, &Self)], floor: f64) -> f64 {
        let k = terms[0].1.size();
        if let Diagonal(_) = terms[0].1 {
            let largest = |scale: f64, entries: &[f64]| {
                entries.iter().fold(0.0, |most: f64, entry| most.max((shift + scale * entry).abs()))
            };
            return match terms {
                [(scale, only)] => largest(*scale, only.entries()),
                _ => largest(1.0, Self::sum(terms).entries()),
            };
        }
        if terms[0].1.is_sparse() {
            let sum = Self::sum(terms);
            if spectrum::reads_both_triangles(k) {
                return Self::radius(shift, &[(1.0, &Dense(sum.dense().into_owned()))], floor);
            }
            let times = |x: &[f64]| {
                let mut image = sum.times(x);
                axpy(&mut image, shift, x);
                image
            };
            return spectrum::operator_radius(k, times, floor);
        }
        let (mut matrix, whole) = (Matrix::zeros(k, k), spectrum::reads_both_triangles(k));
        vectorized(
            #[inline(always)]
            || {
                let spans = (0..if whole { 1 } else { k }).map(|j| match whole {
                    true => 0..k * k,
                    false => j * k + j..(j + 1) * k,
                });
                for span in spans {
                    for (scale, term) in terms {
                        axpy(&mut matrix.data[span.clone()], *scale, &term.entries()[span.clone()]);
                    }
                }
            },
        );
        (0..k).for_each(|j| matrix[(j, j)] += shift);
        spectrum::radius(matrix, floor)
    }
}
