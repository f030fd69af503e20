//! The normal equations of several large effects.
//!
//! The largest effect is eliminated, and conjugate gradients solve for the rest, at one visit a step
//! to each pair of levels that meet. A well connected design converges in a few steps. A poorly
//! connected one does not, but its Schur complement has a sparse Cholesky factor, which takes over.

use std::array::from_fn;
use std::ops::Range;
use std::sync::OnceLock;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Conj, MatMut, Par, Side};

use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::{SparseRows, SparseSum, bucket_sort};
use crate::linalg::vector::{add, add_array, axpy};
use crate::support::error::{Result, refuse};
use crate::support::work;

/// Right-hand sides solved together, as one vector.
const WIDTH: usize = 4;
type Lanes = [f64; WIDTH];

/// On the residual, relative to the norm of the column.
const TOLERANCE: f64 = 1e-13;
const STEPS_BEFORE_FACTORING: usize = 30;
const MOST_STEPS: usize = 100_000;
/// Makes the singular Schur complement definite. Repeated solves take it out again.
const RIDGE: f64 = 1e-11;

struct System<'a> {
    /// The weight in each level.
    sizes: &'a [f64],
    largest: usize,
    /// The weight that each level shares with later ones, indexed from the end of the largest effect.
    links: SparseRows,
    factor: OnceLock<Option<(SymbolicCholesky<usize>, Vec<f64>)>>,
}

/// Replaces each column of D'r by the effects' coefficients for r, whose own square is given.
pub fn solve_effects(
    sizes: &[f64],
    largest: usize,
    pairs: &SparseRows,
    products: &mut Matrix,
    squares: &[f64],
) -> Result<()> {
    work::stage("fixed effects", 0);
    let links = SparseRows::build(sizes.len(), pairs.starts[sizes.len()], |levels, links| {
        for level in levels {
            let stands = |raw: usize| sizes.get(raw).is_some_and(|size| size.is_finite());
            let later = pairs.entries(level).filter(|&(raw, _)| raw >= largest && stands(raw));
            if stands(level) {
                later.for_each(|(raw, weight)| links.push_one(raw - largest, weight));
            }
            links.end_row();
        }
    });
    let sizes =
        &Vec::from_iter(sizes.iter().map(|&size| if size.is_finite() { size } else { 1.0 }));
    let system = System { sizes, largest, links, factor: OnceLock::new() };
    let groups = products.data.chunks_mut(WIDTH * sizes.len()).zip(squares.chunks(WIDTH));
    work::map(groups, |(columns, squares)| system.solve(columns, squares)).into_iter().collect()
}

fn dots(a: &[Lanes], b: &[Lanes]) -> Lanes {
    a.iter()
        .zip(b)
        .fold([0.0; WIDTH], |sums, (a, b)| from_fn(|lane| sums[lane] + a[lane] * b[lane]))
}

impl System<'_> {
    #[inline(always)]
    fn gather(&self, level: usize, x: &[Lanes]) -> Lanes {
        let mut sum = [0.0; WIDTH];
        self.links.entries(level).for_each(|(j, weight)| add_array(&mut sum, weight, x[j]));
        sum
    }

    /// The Schur complement times x.
    fn times(&self, x: &[Lanes]) -> Vec<Lanes> {
        let (starts, levels) = (&self.links.starts, self.sizes.len());
        let lanes = if starts[levels] > 1 << 16 { 2 } else { 1 };
        let edge = |lane: usize| match lane < lanes {
            true => starts.partition_point(|&start| start < starts[levels] * lane / lanes),
            false => levels,
        };
        let mut parts = work::map(0..lanes, |lane| self.part(edge(lane)..edge(lane + 1), x));
        let mut out = parts.remove(0);
        parts.iter().for_each(|part| add(out.as_flattened_mut(), part.as_flattened()));
        out
    }

    /// What some levels add to that.
    fn part(&self, levels: Range<usize>, x: &[Lanes]) -> Vec<Lanes> {
        let mut out = vec![[0.0; WIDTH]; x.len()];
        vectorized(
            #[inline(always)]
            || {
                for level in levels {
                    let (sum, own) = (self.gather(level, x), level.checked_sub(self.largest));
                    let size = self.sizes[level];
                    let spread = own.map_or_else(|| sum.map(|sum| -sum / size), |own| x[own]);
                    for (j, weight) in self.links.entries(level) {
                        add_array(&mut out[j], weight, spread);
                    }
                    if let Some(own) = own {
                        out[own] = from_fn(|lane| out[own][lane] + sum[lane] + size * x[own][lane]);
                    }
                }
            },
        );
        out
    }

    fn solve(&self, columns: &mut [f64], squares: &[f64]) -> Result<()> {
        let (levels, largest) = (self.sizes.len(), self.largest);
        let at = |level: usize| -> Lanes {
            from_fn(|lane| columns.get(lane * levels + level).copied().unwrap_or(0.0))
        };
        let mut residual: Vec<Lanes> = (largest..levels).map(at).collect();
        for level in 0..largest {
            let mean = at(level).map(|sum| sum / self.sizes[level]);
            self.links
                .entries(level)
                .for_each(|(j, weight)| axpy(&mut residual[j], -weight, &mean));
        }
        let goal = from_fn(|lane| squares.get(lane).map_or(0.0, |s| s * TOLERANCE * TOLERANCE));
        let x = self.iterate(residual, goal)?;
        for level in 0..levels {
            let own = level.checked_sub(largest);
            let others = own.map_or_else(|| self.gather(level, &x), |own| x[own]);
            for (column, other) in columns.chunks_mut(levels).zip(others) {
                column[level] = own.map_or((column[level] - other) / self.sizes[level], |_| other);
            }
        }
        Ok(())
    }

    fn iterate(&self, mut residual: Vec<Lanes>, goal: Lanes) -> Result<Vec<Lanes>> {
        let mut x = vec![[0.0; WIDTH]; residual.len()];
        let (mut direction, mut previous) = (x.clone(), [f64::INFINITY; WIDTH]);
        for step in 0..MOST_STEPS {
            let sizes = &self.sizes[self.largest..];
            let scaled =
                Vec::from_iter(residual.iter().zip(sizes).map(|(r, size)| r.map(|r| r / size)));
            let norms = dots(&residual, &scaled);
            let active: [bool; WIDTH] = from_fn(|lane| norms[lane] > goal[lane]);
            if !active.contains(&true) {
                return Ok(x);
            }
            let factored =
                step >= STEPS_BEFORE_FACTORING && self.solve_directly(&residual, &mut direction);
            if !factored {
                let carry: Lanes =
                    from_fn(|l| if active[l] { norms[l] / previous[l] } else { 0.0 });
                for (direction, scaled) in direction.iter_mut().zip(&scaled) {
                    *direction = from_fn(|lane| scaled[lane] + carry[lane] * direction[lane]);
                }
            }
            let image = self.times(&direction);
            let curvature = dots(&direction, &image);
            let length: Lanes = from_fn(|lane| match (active[lane], factored) {
                (false, _) => 0.0,
                (true, true) => 1.0,
                (true, false) => norms[lane] / curvature[lane],
            });
            for i in 0..x.len() {
                x[i] = from_fn(|lane| x[i][lane] + length[lane] * direction[i][lane]);
                residual[i] = from_fn(|lane| residual[i][lane] - length[lane] * image[i][lane]);
            }
            previous = norms;
            if factored && step > STEPS_BEFORE_FACTORING + 200 {
                break;
            }
        }
        refuse!(
            "The fixed effects are too weakly connected to solve for. Check for extreme weights, or \
             keep the largest connected set of levels."
        )
    }

    fn solve_directly(&self, residual: &[Lanes], out: &mut [Lanes]) -> bool {
        let Some((symbolic, values)) = self.factor.get_or_init(|| self.factor()) else {
            return false;
        };
        out.copy_from_slice(residual);
        let rhs = MatMut::from_row_major_slice_mut(out.as_flattened_mut(), residual.len(), WIDTH);
        let mut memory = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(WIDTH, Par::Seq));
        let stack = MemStack::new(&mut memory);
        LltRef::new(symbolic, values).solve_in_place_with_conj(Conj::No, rhs, Par::Seq, stack);
        true
    }

    /// The factor of the Schur complement, unless it would cost more than iterating.
    fn factor(&self) -> Option<(SymbolicCholesky<usize>, Vec<f64>)> {
        let (largest, count) = (self.largest, self.sizes.len() - self.largest);
        let budget = (4 * self.links.index.len()).max(2_000_000);
        let shared =
            (0..largest).flat_map(|a| self.links.entries(a).map(move |(j, w)| (j, (a, w))));
        let (starts, shared) = bucket_sort(count, shared);
        let (mut triplets, mut column) = (Vec::new(), SparseSum::<1>::new(count));
        for j in 0..count {
            work::checkpoint();
            column.add(j, 1.0 + RIDGE, [self.sizes[largest + j]]);
            self.links.entries(largest + j).for_each(|(i, weight)| column.add(i, 1.0, [weight]));
            for &(level, weight) in &shared[starts[j]..starts[j + 1]] {
                let below = self.links.entries(level).filter(|&(i, _)| i >= j);
                below.for_each(|(i, other)| column.add(i, -weight / self.sizes[level], [other]));
            }
            let entries = column.index.iter().zip(&column.values);
            triplets.extend(entries.map(|(&i, &[value])| Triplet::new(i as usize, j, value)));
            column.clear();
            if triplets.len() > budget {
                return None;
            }
        }
        work::abandonable(move || {
            let schur = SparseColMat::try_new_from_triplets(count, count, &triplets).ok()?;
            let (ordering, options) = Default::default();
            let symbolic =
                factorize_symbolic_cholesky(schur.symbolic(), Side::Lower, ordering, options)
                    .ok()?;
            let mut values = vec![0.0; Some(symbolic.len_val()).filter(|&len| len <= budget)?];
            let (regularization, tuning) = Default::default();
            let mut memory =
                MemBuffer::new(symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, tuning));
            let (schur, stack) = (schur.as_ref(), MemStack::new(&mut memory));
            symbolic
                .factorize_numeric_llt(
                    &mut values,
                    schur,
                    Side::Lower,
                    regularization,
                    Par::Seq,
                    stack,
                    tuning,
                )
                .ok()?;
            Some((symbolic, values))
        })
    }
}
