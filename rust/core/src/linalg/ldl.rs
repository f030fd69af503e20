//! Sparse L D L' factors, which skip dependent columns and give the inverse on their own pattern.
//! faer's do neither, so only its fill-reducing order is used.
//!
//! A column with m entries costs m^2 / 2, one at a time. That turns bad as the factor fills in, which
//! `Order::cost` foretells.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use serde::{Deserialize, Serialize};

use super::sparse::bucket_sort;
use crate::support::work;

/// An order of elimination, with the size of the factor that it gives.
pub struct Order {
    /// Where each column comes.
    pub places: Vec<usize>,
    pub entries: f64,
    /// In multiplications.
    pub cost: f64,
}

impl Order {
    /// For a symmetric matrix with entries at these `links`, in either triangle.
    pub fn minimum_degree(size: usize, links: &[(u32, u32)]) -> Self {
        let links = links.iter().map(|&(i, j)| (i.min(j) as usize, i.max(j) as usize));
        let (starts, rows) = bucket_sort(size, links);
        work::abandonable(move || {
            let matrix =
                SymbolicSparseColMatRef::new_unsorted_checked(size, size, &starts, None, &rows);
            let (mut columns, mut places) = (vec![0; size], vec![0; size]);
            let mut room =
                MemBuffer::new(amd::order_maybe_unsorted_scratch::<usize>(size, rows.len()));
            let stack = MemStack::new(&mut room);
            let counts = amd::order_maybe_unsorted(
                &mut columns,
                &mut places,
                matrix,
                Default::default(),
                stack,
            )
            .expect("the indices fit");
            Self { places, entries: counts.n_div + size as f64, cost: counts.n_mult_subs_ldl }
        })
    }
}

/// The lower triangle of a factor, by columns, each with its diagonal first. Matrices are held on
/// it too.
#[derive(Serialize, Deserialize)]
pub struct Pattern {
    starts: Vec<usize>,
    rows: Vec<u32>,
}

/// What a factor can be computed in.
pub trait Number: Copy + Default {
    fn times(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    /// Zero for zero, which skips a column.
    fn inverse(self) -> Self;
}

impl Number for f64 {
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self * other
    }

    #[inline(always)]
    fn minus(self, other: Self) -> Self {
        self - other
    }

    fn inverse(self) -> Self {
        if self == 0.0 { 0.0 } else { self.recip() }
    }
}

/// A power series in t, to its second order.
impl Number for [f64; 3] {
    #[inline(always)]
    fn times(self, [d, e, f]: Self) -> Self {
        let [a, b, c] = self;
        [a * d, a * e + b * d, a * f + b * e + c * d]
    }

    #[inline(always)]
    fn minus(self, [d, e, f]: Self) -> Self {
        [self[0] - d, self[1] - e, self[2] - f]
    }

    fn inverse(self) -> Self {
        let (first, second) = (self[1] / self[0], self[2] / self[0]);
        [1.0, -first, first * first - second].map(|term| term / self[0])
    }
}

impl Pattern {
    /// `links` are between columns in the order of their elimination.
    pub fn new(size: usize, links: impl Iterator<Item = (usize, usize)> + Clone) -> Self {
        let (firsts, later) = bucket_sort(size, links.map(|(i, j)| (i.min(j), i.max(j) as u32)));
        let (mut starts, mut rows) = (vec![0], Vec::new());
        let (mut children, mut seen) = (vec![Vec::<usize>::new(); size], vec![usize::MAX; size]);
        for j in 0..size {
            work::checkpoint();
            // A column has its own links, and those that its children hand on.
            let mut column = vec![j as u32];
            seen[j] = j;
            let inherited = children[j].iter().flat_map(|&c| &rows[starts[c] + 1..starts[c + 1]]);
            for &i in later[firsts[j]..firsts[j + 1]].iter().chain(inherited) {
                if std::mem::replace(&mut seen[i as usize], j) != j {
                    column.push(i);
                }
            }
            column.sort_unstable();
            column.get(1).inspect(|&&parent| children[parent as usize].push(j));
            rows.extend(column);
            starts.push(rows.len());
        }
        Self { starts, rows }
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    pub fn diagonal(&self, j: usize) -> usize {
        self.starts[j]
    }

    #[inline(always)]
    fn below(&self, j: usize) -> Range<usize> {
        self.starts[j] + 1..self.starts[j + 1]
    }

    /// Each entry's row and column, in order.
    pub fn places(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let column = |j: usize| {
            self.rows[self.starts[j]..self.starts[j + 1]].iter().map(move |&i| (i as usize, j))
        };
        (0..self.size()).flat_map(column)
    }

    /// Where (i, j) or its mirror is held.
    #[inline(always)]
    pub fn position(&self, i: usize, j: usize) -> Option<usize> {
        let (row, start) = (i.max(j), self.starts[i.min(j)]);
        let rows = &self.rows[start..self.starts[i.min(j) + 1]];
        // A court's judges are often eliminated in a run.
        if rows.get(i.abs_diff(j)) == Some(&(row as u32)) {
            return Some(start + i.abs_diff(j));
        }
        rows.binary_search(&(row as u32)).ok().map(|at| start + at)
    }

    /// The multiplications in one factor.
    pub fn cost(&self) -> f64 {
        (0..self.size()).map(|j| (self.below(j).len() as f64).powi(2) / 2.0).sum()
    }

    /// Replaces a lower triangle by L, with D on its diagonal. `rule(j, pivot, row)` gives the pivot
    /// to use, where `row` holds the columns and entries of L to the left of it.
    pub fn factor<T: Number>(
        &self,
        values: &mut [T],
        mut rule: impl FnMut(usize, T, &[(usize, T)]) -> T,
    ) {
        const END: usize = usize::MAX;
        let size = self.size();
        // Each finished column waits in the list of the next row that it has an entry in.
        let (mut first, mut next, mut at) = (vec![END; size], vec![END; size], self.starts.clone());
        let (mut sums, mut row) = (vec![T::default(); size], Vec::new());
        for j in 0..size {
            if j % 64 == 0 {
                work::checkpoint();
            }
            let own = self.starts[j]..self.starts[j + 1];
            own.clone().for_each(|q| sums[self.rows[q] as usize] = values[q]);
            row.clear();
            let mut column = first[j];
            while column != END {
                let entries = at[column]..self.starts[column + 1];
                row.push((column, values[entries.start]));
                let scale = values[entries.start].times(values[self.starts[column]]);
                for (&i, &value) in self.rows[entries.clone()].iter().zip(&values[entries]) {
                    sums[i as usize] = sums[i as usize].minus(scale.times(value));
                }
                column = next[column];
            }
            values[own.start] = rule(j, sums[j], &row);
            let inverse = values[own.start].inverse();
            self.below(j).for_each(|q| values[q] = sums[self.rows[q] as usize].times(inverse));
            for column in row.iter().map(|&(column, _)| column).chain([j]) {
                at[column] += 1;
                if at[column] < self.starts[column + 1] {
                    next[column] =
                        std::mem::replace(&mut first[self.rows[at[column]] as usize], column);
                }
            }
        }
    }

    /// x becomes L^-1 x.
    pub fn solve(&self, factor: &[f64], x: &mut [f64]) {
        for j in 0..self.size() {
            let (below, own) = (self.below(j), x[j]);
            self.rows[below.clone()]
                .iter()
                .zip(&factor[below])
                .for_each(|(&i, l)| x[i as usize] -= l * own);
        }
    }

    /// x becomes L^-T x.
    pub fn solve_transposed(&self, factor: &[f64], x: &mut [f64]) {
        for j in (0..self.size()).rev() {
            let below = self.below(j);
            // The nearest rows come last, since they are the last to be known.
            let entries = self.rows[below.clone()].iter().zip(&factor[below]).rev();
            x[j] = entries.fold(x[j], |sum, (&i, l)| sum - l * x[i as usize]);
        }
    }

    /// The product with x of the matrix that has this lower triangle, and this mirrored upper one.
    pub fn times(&self, lower: &[f64], upper: &[f64], x: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; x.len()];
        for j in 0..self.size() {
            let (below, mut sum) = (self.below(j), lower[self.starts[j]] * x[j]);
            for ((&i, lower), upper) in
                self.rows[below.clone()].iter().zip(&lower[below.clone()]).zip(&upper[below])
            {
                out[i as usize] += lower * x[j];
                sum += upper * x[i as usize];
            }
            out[j] += sum;
        }
        out
    }

    /// The entries of the inverse that lie on the pattern, by Takahashi's recurrence.
    pub fn selected_inverse(&self, factor: &[f64]) -> Vec<f64> {
        let (mut inverse, mut slots) = (vec![0.0; factor.len()], vec![0; self.size()]);
        for j in (0..self.size()).rev() {
            work::checkpoint();
            let below = self.below(j);
            below.clone().for_each(|q| slots[self.rows[q] as usize] = q);
            for own in below.clone() {
                let column = self.rows[own] as usize;
                inverse[own] -= inverse[self.starts[column]] * factor[own];
                for q in self.below(column) {
                    let other = slots[self.rows[q] as usize];
                    if below.contains(&other) {
                        inverse[other] -= inverse[q] * factor[own];
                        inverse[own] -= inverse[q] * factor[other];
                    }
                }
            }
            let rest: f64 = below.map(|q| factor[q] * inverse[q]).sum();
            inverse[self.starts[j]] = factor[self.starts[j]].recip() - rest;
        }
        inverse
    }
}
