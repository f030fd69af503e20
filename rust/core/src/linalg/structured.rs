//! Matrices that are sparse plus low rank, S + B E' + F B', and the roots of their inverses.
//!
//! Partialling c controls out of sums over k judges gives this form, with one k by c matrix B for
//! all of them. A product costs S's entries plus 4 k c, and a root a sparse factor plus 8 k c^2. So
//! it turns bad when the factor fills in, or when c nears k.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cholesky::{factor_in_order, inverse_transposed};
use super::kernels::vectorized;
use super::ldl::Pattern;
use super::matrix::Matrix;
use super::products::product;
use super::vector::{axpy, dot};
use crate::support::work;

/// A pivot below this share of its usual size is replaced, and made good in the low-rank part.
const SMALL_PIVOT: f64 = 1e-11;

#[derive(Serialize, Deserialize)]
pub struct Structure {
    pub pattern: Pattern,
    /// B.
    pub shared: Matrix,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Structured {
    pub structure: Arc<Structure>,
    /// S's lower triangle, its mirrored upper one, E and F. All of it is linear in the matrix.
    pub data: Vec<f64>,
}

/// out += left * (right' x), for two matrices with as many rows as x.
fn add_low_rank(out: &mut [f64], left: &[f64], right: &[f64], x: &[f64]) {
    vectorized(
        #[inline(always)]
        || {
            left.chunks(x.len())
                .zip(right.chunks(x.len()))
                .for_each(|(l, r)| axpy(out, dot(r, x), l))
        },
    );
}

impl Structured {
    pub fn new(structure: Arc<Structure>, parts: [&[f64]; 4]) -> Self {
        Self { structure, data: parts.concat() }
    }

    pub fn size(&self) -> usize {
        self.structure.pattern.size()
    }

    pub fn parts(&self) -> [&[f64]; 4] {
        let (sparse, low) = self.data.split_at(2 * self.structure.pattern.entries());
        let ((lower, upper), (e, f)) =
            (sparse.split_at(sparse.len() / 2), low.split_at(low.len() / 2));
        [lower, upper, e, f]
    }

    pub fn transpose(&self) -> Self {
        let [lower, upper, e, f] = self.parts();
        Self::new(self.structure.clone(), [upper, lower, f, e])
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let ([lower, upper, e, f], shared) = (self.parts(), &self.structure.shared.data);
        let mut out = self.structure.pattern.times(lower, upper, x);
        add_low_rank(&mut out, shared, e, x);
        add_low_rank(&mut out, f, shared, x);
        out
    }

    /// The symmetric matrix with `block(a, b)` on and above its diagonal, and their rows interleaved.
    pub fn interleaved<'a>(count: usize, block: impl Fn(usize, usize) -> &'a Self) -> Self {
        let (Structure { pattern: single, shared }, k) =
            (&*block(0, 0).structure, block(0, 0).size());
        // The lower triangle and F of any block. Below the diagonal they are its mirror's other parts.
        let parts = |a: usize, b: usize| match block(a.min(b), a.max(b)).parts() {
            [lower, _, _, f] if a <= b => (lower, f),
            [_, upper, e, _] => (upper, e),
        };
        let links = single.places().flat_map(|(i, j)| {
            (0..count * count).map(move |at| (count * i + at / count, count * j + at % count))
        });
        let pattern = Pattern::new(count * k, links);
        let lower = Vec::from_iter(pattern.places().map(|(i, j)| {
            single
                .position(i / count, j / count)
                .map_or(0.0, |at| parts(i % count, j % count).0[at])
        }));
        let low = |entry: &dyn Fn(usize, usize, usize) -> f64| {
            Matrix::from_fn(count * k, count * shared.cols, |i, j| {
                entry(i % count, j % count, j / count * k + i / count)
            })
        };
        let f = low(&|a, b, at| parts(a, b).1[at]);
        let shared = low(&|a, b, at| if a == b { shared.data[at] } else { 0.0 });
        Self::new(Arc::new(Structure { pattern, shared }), [&lower, &lower, &f.data, &f.data])
    }
}

/// G, with G' matrix G = I, as L^-T D^-1/2 (I + V turn V') for orthonormal V.
#[derive(Serialize, Deserialize)]
pub struct Root {
    pub matrix: Structured,
    factor: Vec<f64>,
    scales: Vec<f64>,
    /// What was added to S's diagonal, and where.
    raised: Vec<(usize, f64)>,
    v: Matrix,
    turn: Matrix,
}

/// Returns V, and the coordinates of `columns` on it. Those in the span of earlier ones add none.
fn orthonormalize(columns: Vec<Vec<f64>>, rows: usize) -> (Matrix, Matrix) {
    let (mut v, mut coordinates) =
        (Matrix::zeros(rows, 0), Matrix::zeros(columns.len(), columns.len()));
    for (j, mut column) in columns.into_iter().enumerate() {
        work::checkpoint();
        let size = dot(&column, &column).sqrt();
        vectorized(
            #[inline(always)]
            || {
                for i in (0..v.cols).chain(0..v.cols) {
                    let overlap = dot(v.col(i), &column);
                    axpy(&mut column, -overlap, v.col(i));
                    coordinates[(i, j)] += overlap;
                }
            },
        );
        let left = dot(&column, &column).sqrt();
        if left > 1e-13 * size && v.cols < rows {
            coordinates[(v.cols, j)] = left;
            v.data.extend(column.iter().map(|entry| entry / left));
            v.cols += 1;
        }
    }
    let coordinates = Matrix::from_view(coordinates.view().subrows(0, v.cols));
    (v, coordinates)
}

impl Root {
    /// Of a symmetric matrix, unless it is clearly not definite. S's diagonal is expected to be
    /// about proportional to `usual`.
    pub fn new(matrix: Structured, usual: &[f64]) -> Option<Self> {
        let (Structure { pattern, shared }, [lower, _, e, _]) =
            (&*matrix.structure, matrix.parts());
        let (k, c) = (shared.rows, shared.cols);
        let scale =
            (0..k).map(|j| lower[pattern.diagonal(j)]).sum::<f64>() / usual.iter().sum::<f64>();
        let (mut factor, mut raised) = (lower.to_vec(), Vec::new());
        pattern.factor(&mut factor, |j, pivot, _| {
            if pivot > SMALL_PIVOT * scale * usual[j] {
                return pivot;
            }
            raised.push((j, scale * usual[j] - pivot));
            scale * usual[j]
        });
        // B can make up for no more directions than it has columns.
        if raised.len() > c || scale.is_nan() || scale <= 0.0 {
            return None;
        }
        let scales = (0..k).map(|j| factor[pattern.diagonal(j)].sqrt().recip()).collect();
        let (v, turn) = Default::default();
        let mut root = Self { matrix: matrix.clone(), factor, scales, raised, v, turn };

        let unit = |&(j, size): &(usize, f64)| {
            Vec::from_iter((0..k).map(|i| if i == j { size.sqrt() } else { 0.0 }))
        };
        let columns = shared.data.chunks(k).chain(e.chunks(k)).map(<[f64]>::to_vec);
        let columns =
            columns.chain(root.raised.iter().map(unit)).map(|column| root.forward(column));
        let (v, r) = orthonormalize(columns.collect(), k);
        let mut small = Matrix::from_fn(v.cols, v.cols, |i, j| {
            let low: f64 =
                (0..c).map(|l| r[(i, l)] * r[(j, c + l)] + r[(i, c + l)] * r[(j, l)]).sum();
            f64::from(i == j) + low - (2 * c..r.cols).map(|l| r[(i, l)] * r[(j, l)]).sum::<f64>()
        });
        if v.cols > 0 {
            // This can be ill-conditioned where the matrix is not, as with one noisy judge. So only
            // rounding is judged here, and the caller judges the matrix.
            let largest = (0..v.cols).fold(1.0f64, |most, j| most.max(small[(j, j)]));
            let kept = factor_in_order(&mut small, &[], |_, pivot, _| pivot > 1e-15 * largest);
            root.turn =
                (!kept.contains(&false)).then(|| inverse_transposed(&small, 0..small.rows))?;
            (0..v.cols).for_each(|j| root.turn[(j, j)] -= 1.0);
        }
        root.v = v;
        Some(root)
    }

    pub fn pattern(&self) -> &Pattern {
        &self.matrix.structure.pattern
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.matrix.size()).map(|j| self.matrix.data[self.pattern().diagonal(j)]).collect()
    }

    /// D^-1/2 L^-1 x.
    fn forward(&self, mut x: Vec<f64>) -> Vec<f64> {
        self.pattern().solve(&self.factor, &mut x);
        x.iter_mut().zip(&self.scales).for_each(|(x, scale)| *x *= scale);
        x
    }

    /// L^-T D^-1/2 x.
    fn backward(&self, mut x: Vec<f64>) -> Vec<f64> {
        x.iter_mut().zip(&self.scales).for_each(|(x, scale)| *x *= scale);
        self.pattern().solve_transposed(&self.factor, &mut x);
        x
    }

    fn turned(&self, mut x: Vec<f64>, by: impl Fn(&Matrix, &[f64]) -> Vec<f64>) -> Vec<f64> {
        vectorized(
            #[inline(always)]
            || {
                let mut along = vec![0.0; self.v.cols];
                for (j, along) in along.iter_mut().enumerate() {
                    *along = dot(self.v.col(j), &x);
                }
                for (j, step) in by(&self.turn, &along).into_iter().enumerate() {
                    axpy(&mut x, step, self.v.col(j));
                }
            },
        );
        x
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        self.backward(self.turned(x.to_vec(), Matrix::times))
    }

    pub fn transpose_times(&self, x: Vec<f64>) -> Vec<f64> {
        self.turned(self.forward(x), Matrix::transpose_times)
    }

    /// G' other G x.
    pub fn whitened_times(&self, other: &Structured, x: &[f64]) -> Vec<f64> {
        self.transpose_times(other.times(&self.times(x)))
    }

    /// The traces of G' other G and of its square, for a symmetric `other`.
    ///
    /// For the sparse parts alone, they are the first two derivatives of log det(S + t other). The
    /// low-rank parts change only the rows and columns along V.
    pub fn traces(&self, other: &Structured) -> (f64, f64) {
        let (pattern, sparse) = (self.pattern(), other.parts()[0]);
        let mut series =
            Vec::from_iter(self.matrix.data.iter().zip(sparse).map(|(&s, &t)| [s, t, 0.0]));
        self.raised.iter().for_each(|&(j, size)| series[pattern.diagonal(j)][0] += size);
        let (mut trace, mut squares) = (0.0, 0.0);
        pattern.factor(&mut series, |_, pivot, _| {
            let (first, second) = (pivot[1] / pivot[0], pivot[2] / pivot[0]);
            (trace, squares) = (trace + first, squares + first * first - 2.0 * second);
            pivot
        });
        let changes = work::map(0..self.v.cols, |j| {
            let plain =
                self.forward(pattern.times(sparse, sparse, &self.backward(self.v.col(j).to_vec())));
            let [whole, plain] = [self.whitened_times(other, self.v.col(j)), plain].map(|image| {
                let along = self.v.transpose_times(&image);
                (along[j], 2.0 * dot(&image, &image) - dot(&along, &along))
            });
            (whole.0 - plain.0, whole.1 - plain.1)
        });
        changes
            .into_iter()
            .fold((trace, squares), |sums, change| (sums.0 + change.0, sums.1 + change.1))
    }

    /// The inverse of the matrix: its sparse part on the pattern, and two factors of the rest.
    pub fn inverse(&self) -> (Vec<f64>, Matrix, Matrix) {
        let (mut left, turn) = (self.v.clone(), &self.turn);
        (0..left.cols)
            .for_each(|j| left.col_mut(j).copy_from_slice(&self.backward(self.v.col(j).to_vec())));
        let square = product(turn.view(), turn.view().transpose());
        let middle = Matrix::from_fn(turn.rows, turn.rows, |i, j| {
            square[(i, j)] + turn[(i, j)] + turn[(j, i)]
        });
        let right = product(left.view(), middle.view());
        (self.pattern().selected_inverse(&self.factor), left, right)
    }
}
