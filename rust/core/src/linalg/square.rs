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
use super::matrix::Matrix;
use super::products::{congruence, of_map, product};
use super::spectrum;
use super::structured::{self, Structured};
use super::vector::{axpy, dot};
use crate::support::error::Result;

#[derive(Clone, Serialize, Deserialize)]
pub enum Square {
    Diagonal(Vec<f64>),
    Dense(Matrix),
    /// A matrix, its frame, and its `traces` once they are known.
    Sparse(Structured, Frame, #[serde(skip)] OnceLock<(f64, f64)>),
    /// The root of a sparse block's inverse: from the coordinates of `own` to those of `frame`.
    Root {
        frame: Frame,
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
    pub fn size(&self) -> usize {
        match self {
            Diagonal(entries) => entries.len(),
            Dense(matrix) => matrix.rows,
            Sparse(_, frame, _) | Root { frame, .. } => frame.matrix.size(),
        }
    }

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

    pub fn trace(&self) -> f64 {
        match self {
            Diagonal(entries) => entries.iter().sum(),
            Sparse(..) => self.traces().0,
            _ => self.dense().data.iter().step_by(self.size() + 1).sum(),
        }
    }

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

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Diagonal(entries) => each(entries, x, |entry, x| entry * x),
            Dense(matrix) => matrix.times(x),
            Sparse(matrix, frame, _) => frame.whitened_times(matrix, x),
            Root { frame, own } => frame.transpose_times(frame.matrix.times(&own.times(x))),
        }
    }

    pub fn transpose_times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Diagonal(_) => self.times(x),
            Dense(matrix) => matrix.transpose_times(x),
            Sparse(..) => self.transpose().times(x),
            Root { frame, own } => own.transpose_times(frame.matrix.times(&frame.times(x))),
        }
    }

    /// x' self x.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        match self {
            Diagonal(entries) => entries.iter().zip(x).map(|(entry, x)| entry * x * x).sum(),
            Dense(matrix) => matrix.quadratic(x),
            _ => dot(x, &self.times(x)),
        }
    }

    pub fn transpose(&self) -> Self {
        match self {
            Diagonal(_) => self.clone(),
            Sparse(matrix, frame, _) => Self::sparse(matrix.transpose(), frame),
            _ => Dense(self.dense().transposed()),
        }
    }

    /// The mean of this and its transpose.
    pub fn symmetric_part(&self) -> Cow<'_, Self> {
        if self.is_sparse() {
            return Cow::Owned(Self::sum(&[(0.5, self), (0.5, &self.transpose())]));
        }
        let Dense(matrix) = self else { return Cow::Borrowed(self) };
        let mut mean = matrix.clone();
        mean.symmetrize(|lower, upper| (lower + upper) / 2.0);
        Cow::Owned(Dense(mean))
    }

    /// A linear combination of blocks that have one form, and one frame.
    pub fn sum(terms: &[(f64, &Self)]) -> Self {
        let mut data = vec![0.0; terms[0].1.entries().len()];
        vectorized(
            #[inline(always)]
            || terms.iter().for_each(|(scale, term)| axpy(&mut data, *scale, term.entries())),
        );
        match terms[0].1 {
            Diagonal(_) => Diagonal(data),
            Sparse(matrix, frame, _) => {
                Self::sparse(Structured { structure: matrix.structure.clone(), data }, frame)
            }
            first => Dense(Matrix { rows: first.size(), cols: first.size(), data }),
        }
    }

    pub fn product(&self, other: &Self) -> Self {
        match (self, other) {
            (Diagonal(a), Diagonal(b)) => Diagonal(each(a, b, |a, b| a * b)),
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

    /// [g; h]' [[a, across], [across', b]]^-1 [g; h], unless that matrix is singular or indefinite.
    pub fn joint_form([a, across, b]: [&Self; 3], g: &[f64], h: &[f64]) -> Option<f64> {
        if let Sparse(matrix, frame, _) = a {
            let joint = Structured::interleaved(matrix, across.structured(), b.structured());
            let interleave = |g: Vec<f64>, h: Vec<f64>| {
                Vec::from_iter(g.into_iter().zip(h).flat_map(<[f64; 2]>::from))
            };
            // Each half is put on the scale of its own variance.
            let (k, probe) = (a.size(), spectrum::probe(a.size(), 0));
            let [first, second] = [a, b].map(|block| block.quadratic(&probe) / squared(&probe));
            let usual =
                |scale: f64| Vec::from_iter(frame.diagonal().iter().map(|entry| scale * entry));
            let root = structured::Root::new(joint, &interleave(usual(first), usual(second)))?;
            let raw = |x: &[f64]| frame.matrix.times(&frame.times(x));
            let form =
                |g: &[f64], h: &[f64]| squared(&root.transpose_times(interleave(raw(g), raw(h))));
            let zeros = vec![0.0; k];
            let reciprocals = |x: &[f64]| first * form(x, &zeros) + second * form(&zeros, x);
            return (first > 0.0 && second > 0.0 && seems_conditioned(k, squared, reciprocals))
                .then(|| form(g, h));
        }
        let root = a.inverse_root()?;
        let (g, loading, mut h) =
            (root.transpose_times(g), across.transpose().product(&root), h.to_vec());
        axpy(&mut h, -1.0, &loading.times(&g));
        let rest = Self::sum(&[(1.0, b), (-1.0, &loading.product(&loading.transpose()))]);
        let rest_root = rest.inverse_root().filter(|_| rest.trace() > 1e-10 * b.trace())?;
        Some(squared(&g) + squared(&rest_root.transpose_times(&h)))
    }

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
