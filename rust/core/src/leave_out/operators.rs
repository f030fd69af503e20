//! A cluster's block of I - H as an operator on its rows, and a preconditioner for it.

use std::borrow::Cow;

use super::blocks::{Cluster, add_at};
use super::forms::Form;
use super::leverages::FULL_LEVERAGE;
use crate::linalg::kernels::vectorized;
use crate::linalg::vector::{add_many, axpy, dot};

/// Of Jacobi's rotations. One is exact for two columns, and a preconditioner need not be.
const SWEEPS: usize = 5;

/// Takes each value times the coefficient at its place from `out`.
#[inline(always)]
fn take_at(out: &mut [f64], places: &[u32], values: &[f64], coefficients: &[f64]) {
    for ((&place, value), out) in places.iter().zip(values).zip(out) {
        *out -= value * coefficients[place as usize];
    }
}

/// Turns `columns` within each of so many `levels` until they are orthogonal there.
fn orthogonalize(columns: &mut [Vec<f64>], places: &[u32], levels: usize) {
    let pairs = (1..columns.len()).flat_map(|b| (0..b).map(move |a| [a, b]));
    for pair in pairs.clone().cycle().take(SWEEPS * pairs.count()) {
        let [a, b] = columns.get_disjoint_mut(pair).expect("they differ");
        let [mut gaps, mut products] = [(); 2].map(|()| vec![0.0; levels]);
        for ((&place, a), b) in places.iter().zip(&*a).zip(&*b) {
            gaps[place as usize] += a * a - b * b;
            products[place as usize] += 2.0 * a * b;
        }
        let turn = |(product, gap): (&f64, f64)| (product.atan2(gap) / 2.0).sin_cos();
        let turns = Vec::from_iter(products.iter().zip(gaps).map(turn));
        for ((&place, a), b) in places.iter().zip(a).zip(b) {
            let (sin, cos) = turns[place as usize];
            (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
        }
    }
}

impl Cluster<'_> {
    /// What the form adds on the diagonal for each column, of which nested levels have no part.
    fn own(&self, form: &Form) -> Vec<f64> {
        let own =
            |(&raw, &nested): (&u32, &bool)| if nested { 0.0 } else { form.own(raw as usize) };
        self.columns().iter().zip(&self.nested).map(own).collect()
    }

    /// A multiple of (I + shift - D)^-1 u, where D is the part of the form that its absorbed levels
    /// give alone. It serves vectors that are orthogonal to those, and so have no part where I - D is zero.
    pub fn cell_resolvent(&self, form: &Form) -> impl Fn(f64, &[f64]) -> Vec<f64> {
        let (own, places) = (self.own(form), self.terms().next().unwrap_or_default().0);
        let scaled = |(places, values): (&[u32], &[f64])| {
            Vec::from_iter(
                places.iter().zip(values).map(|(&at, value)| own[at as usize].sqrt() * value),
            )
        };
        let eliminated = self.terms().take(self.space.layout.eliminated().len());
        let mut columns = Vec::from_iter(eliminated.map(scaled));
        orthogonalize(&mut columns, places, own.len());
        let squares = Vec::from_iter(columns.iter().map(|column| {
            let mut squares = vec![0.0; own.len()];
            add_at(&mut squares, places, column, column);
            squares
        }));
        move |shift: f64, u: &[f64]| {
            let mut out = u.to_vec();
            for (column, squares) in columns.iter().zip(&squares) {
                let mut sums = vec![0.0; squares.len()];
                add_at(&mut sums, places, column, u);
                for (sum, left) in sums.iter_mut().zip(squares.iter().map(|square| 1.0 - square)) {
                    *sum = if left > FULL_LEVERAGE { -*sum / (left + shift) } else { 0.0 };
                }
                take_at(&mut out, places, column, &sums);
            }
            out
        }
    }

    /// Takes the levels that lie wholly within it out of u. `sums` is room for a number for each column.
    #[inline(always)]
    fn partial_nested(&self, u: &mut [f64], sums: &mut [f64]) {
        for (places, values) in self.terms().take(self.space.layout.eliminated().len()) {
            sums.fill(0.0);
            add_at(sums, places, values, u);
            for ((sum, &raw), &nested) in sums.iter_mut().zip(self.columns()).zip(&self.nested) {
                *sum = if nested { *sum / self.space.stage.sizes[raw as usize] } else { 0.0 };
            }
            take_at(u, places, values, sums);
        }
    }

    /// After `select`: I - form_cc, as a function that sets its second argument to the product with its first.
    pub fn annihilator(&self, form: &Form) -> impl FnMut(&[f64], &mut [f64]) {
        let (axes, dense) = (self.axes(), &self.loaded.dense);
        let whole = form.whole().filter(|_| self.is_whole);
        let kernel = whole.map_or_else(|| Cow::Owned(form.among(axes)), Cow::Borrowed);
        // In whole vectors, as the full links are.
        let [mut on_axes, mut image] = [(); 2].map(|()| vec![0.0; axes.len().next_multiple_of(8)]);
        let (mut sums, own) = (vec![0.0; self.links.rows()], self.own(form));
        let has_nested = self.nested.contains(&true);
        move |u: &[f64], out: &mut [f64]| {
            vectorized(
                #[inline(always)]
                || {
                    // On both sides, since iterations would magnify what rounding leaves in those levels.
                    if has_nested {
                        out.copy_from_slice(u);
                        self.partial_nested(out, &mut sums);
                    }
                    self.gather(if has_nested { out } else { u }, &mut sums, &mut on_axes);
                    image.fill(0.0);
                    add_many(
                        &mut image[..axes.len()],
                        axes.len(),
                        #[inline(always)]
                        |j| (on_axes[j], kernel.col(j)),
                    );
                    sums.iter_mut().zip(&own).for_each(|(sum, own)| *sum *= own);
                    for column in self.linked.iter().map(|&column| column as usize) {
                        sums[column] += self.links.row_times(column, &image);
                    }
                    if !self.crossing.is_empty() {
                        let full = self.space.full_links();
                        for i in 0..self.crossing.len() {
                            let (column, links) = self.crossing_links(full, i);
                            sums[column] += dot(links, &image);
                        }
                    }
                    out.fill(0.0);
                    (0..dense.cols)
                        .for_each(|j| axpy(out, -sums[j], &dense.col(j)[self.rows.clone()]));
                    self.terms().for_each(|(places, values)| take_at(out, places, values, &sums));
                    if has_nested {
                        self.partial_nested(out, &mut sums);
                    }
                    axpy(out, 1.0, u);
                },
            );
        }
    }
}
