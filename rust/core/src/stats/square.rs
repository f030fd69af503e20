//! A k by k block. Grouped data and iid errors give diagonal ones, where every formula costs O(k).

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::linalg::cholesky::{inverse_root, well_conditioned};
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{congruence, product};
use crate::linalg::spectrum;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::Result;

#[derive(Clone, Serialize, Deserialize)]
pub enum Square {
    Diagonal(Vec<f64>),
    Dense(Matrix),
}

use Square::{Dense, Diagonal};

impl Default for Square {
    fn default() -> Self {
        Diagonal(Vec::new())
    }
}

fn each(a: &[f64], b: &[f64], join: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    a.iter().zip(b).map(|(&a, &b)| join(a, b)).collect()
}

impl Square {
    pub fn size(&self) -> usize {
        match self {
            Diagonal(entries) => entries.len(),
            Dense(matrix) => matrix.rows,
        }
    }

    pub fn dense(&self) -> Cow<'_, Matrix> {
        match self {
            Diagonal(entries) => Cow::Owned(Matrix::from_diagonal(entries)),
            Dense(matrix) => Cow::Borrowed(matrix),
        }
    }

    fn entries(&self) -> &[f64] {
        match self {
            Diagonal(entries) | Dense(Matrix { data: entries, .. }) => entries,
        }
    }

    pub fn trace(&self) -> f64 {
        match self {
            Diagonal(entries) => entries.iter().sum(),
            Dense(matrix) => matrix.data.iter().step_by(matrix.rows + 1).sum(),
        }
    }

    pub fn sum_of_squares(&self) -> f64 {
        dot(self.entries(), self.entries())
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Diagonal(entries) => each(entries, x, |entry, x| entry * x),
            Dense(matrix) => matrix.times(x),
        }
    }

    pub fn transpose_times(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Diagonal(_) => self.times(x),
            Dense(matrix) => matrix.transpose_times(x),
        }
    }

    /// x' self x.
    pub fn quadratic(&self, x: &[f64]) -> f64 {
        match self {
            Diagonal(entries) => entries.iter().zip(x).map(|(entry, x)| entry * x * x).sum(),
            Dense(matrix) => (0..matrix.cols).map(|j| x[j] * dot(matrix.col(j), x)).sum(),
        }
    }

    pub fn transpose(&self) -> Self {
        match self {
            Diagonal(_) => self.clone(),
            Dense(matrix) => Dense(Matrix::from_view(matrix.view().transpose())),
        }
    }

    /// The mean of this and its transpose.
    pub fn symmetric_part(&self) -> Cow<'_, Self> {
        let Dense(matrix) = self else { return Cow::Borrowed(self) };
        let mut mean = matrix.clone();
        mean.symmetrize(|lower, upper| (lower + upper) / 2.0);
        Cow::Owned(Dense(mean))
    }

    /// A linear combination of blocks that are all diagonal or all dense.
    pub fn sum(terms: &[(f64, &Self)]) -> Self {
        let mut data = vec![0.0; terms[0].1.entries().len()];
        vectorized(
            #[inline(always)]
            || terms.iter().for_each(|(scale, term)| axpy(&mut data, *scale, term.entries())),
        );
        match terms[0].1 {
            Diagonal(_) => Diagonal(data),
            Dense(Matrix { rows, cols, .. }) => Dense(Matrix { rows: *rows, cols: *cols, data }),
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
            Dense(matrix) => inverse_root(matrix.clone()).map(Dense),
        }
    }

    pub fn eigenvalues(&self) -> Result<Vec<f64>> {
        let mut values = match self {
            Diagonal(entries) => entries.clone(),
            Dense(matrix) => spectrum::eigenvalues(matrix.clone())?,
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
