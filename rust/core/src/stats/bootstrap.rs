//! The restricted wild cluster bootstrap of the Anderson-Rubin test: see `docs/sets.md`.
//!
//! A null is the residual a y + b x. Each draw keeps its moments and its meat as polynomials in
//! (a, b), so the same draws serve every null, and one costs a Cholesky factor of size k. Draws lie
//! side by side in memory, and are factored together.

use std::array::from_fn;
use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::leave_out::spillovers::Spillovers;
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::linalg::polynomials::{evaluate, sign_changes};
use crate::linalg::products::product;
use crate::support::random::random_stream;
use crate::support::work;

const LANES: usize = 8;
/// The draws of one random stream, and of one piece of work.
const BATCH: usize = 256;
/// The clusters whose errors are held at once.
const TOGETHER: usize = 12;
/// A draw ties with the data if its statistic is this much of theirs.
const TIE: f64 = 1.0 - 1e-9;
/// A pivot below this share of its diagonal entry is zero.
const SINGULAR: f64 = 1e-12;

type Lanes = [f64; LANES];

/// What a fit keeps for the bootstrap.
#[derive(Serialize, Deserialize)]
pub struct ClusterScores {
    /// Of y, and of x.
    pub(crate) variables: [Spillovers; 2],
    /// The largest share of the instruments' squares that one cluster has.
    pub largest_share: f64,
}

/// Some draws: the moments of y and of x, and then each entry of the meat's lower triangle, by rows,
/// as its coefficients on a^2, ab and b^2.
struct Draws {
    moments: Vec<[Lanes; 2]>,
    meat: Vec<[Lanes; 3]>,
    count: usize,
}

#[inline(always)]
fn add_product(sum: &mut Lanes, sign: f64, a: &Lanes, b: &Lanes) {
    *sum = from_fn(|lane| sum[lane] + sign * a[lane] * b[lane]);
}

impl Draws {
    /// `signs` has a column for each cluster, and a row for each of `count` draws, padded to whole lanes.
    fn of(scores: &ClusterScores, signs: &Matrix, count: usize) -> Vec<Self> {
        let k = scores.variables[0].own.len() / signs.cols;
        let mut all = Vec::from_iter((0..count).step_by(LANES).map(|first| Self {
            moments: vec![[[0.0; LANES]; 2]; k],
            meat: vec![[[0.0; LANES]; 3]; k * (k + 1) / 2],
            count: LANES.min(count - first),
        }));
        let mut errors = vec![[[[0.0; LANES]; 2]; TOGETHER]; k];
        for start in (0..signs.cols).step_by(TOGETHER) {
            let clusters = TOGETHER.min(signs.cols - start);
            let spilled = scores.variables.each_ref().map(|own| {
                product(
                    signs.view(),
                    own.across.view().subrows(start * k, clusters * k).transpose(),
                )
            });
            vectorized(
                #[inline(always)]
                || {
                    for (at, draws) in all.iter_mut().enumerate() {
                        for (c, j, u) in
                            (0..clusters * k * 2).map(|i| (i / 2 / k, i / 2 % k, i % 2))
                        {
                            let sign: &Lanes = &signs.col(start + c).as_chunks().0[at];
                            let spilled: &Lanes = &spilled[u].col(c * k + j).as_chunks().0[at];
                            let own = scores.variables[u].own[(start + c) * k + j];
                            add_product(&mut draws.moments[j][u], own, sign, &[1.0; LANES]);
                            errors[j][c][u] = from_fn(|lane| sign[lane] * own - spilled[lane]);
                        }
                        draws.add_to_meat(&errors, clusters);
                    }
                },
            );
        }
        all
    }

    /// `errors` are those of y and x, by instrument and then for so many `clusters`.
    #[inline(always)]
    fn add_to_meat(&mut self, errors: &[[[Lanes; 2]; TOGETHER]], clusters: usize) {
        let mut entries = self.meat.iter_mut();
        for (i, own) in errors.iter().enumerate() {
            for (others, entry) in errors[..=i].iter().zip(&mut entries) {
                let [mut yy, mut xy, mut xx] = *entry;
                for ([y, x], [other_y, other_x]) in own[..clusters].iter().zip(others) {
                    add_product(&mut yy, 1.0, y, other_y);
                    add_product(&mut xy, 1.0, y, other_x);
                    add_product(&mut xy, 1.0, x, other_y);
                    add_product(&mut xx, 1.0, x, other_x);
                }
                *entry = [yy, xy, xx];
            }
        }
    }

    /// g' S^-1 g, which is infinite where S is singular. `room` has a place for each entry of the
    /// meat and of the moments.
    #[inline(always)]
    fn statistics(&self, [a, b]: [f64; 2], room: &mut [Lanes]) -> Lanes {
        let (mut total, mut start) = ([0.0; LANES], 0);
        let (factor, whitened) = room.split_at_mut(self.meat.len());
        for (i, [y, x]) in self.moments.iter().enumerate() {
            let mut moment: Lanes = from_fn(|lane| a * y[lane] + b * x[lane]);
            for j in 0..=i {
                let ([yy, xy, xx], earlier) = (&self.meat[start + j], j * (j + 1) / 2);
                let plain: Lanes =
                    from_fn(|lane| a * (a * yy[lane] + b * xy[lane]) + b * b * xx[lane]);
                let mut entry = plain;
                for (own, other) in factor[start..start + j].iter().zip(&factor[earlier..]) {
                    add_product(&mut entry, -1.0, own, other);
                }
                if j < i {
                    // The diagonal holds the inverse of the factor's.
                    factor[start + j] = from_fn(|lane| entry[lane] * factor[earlier + j][lane]);
                    add_product(&mut moment, -1.0, &factor[start + j], &whitened[j]);
                } else {
                    let pivot = |lane: usize| {
                        if entry[lane] > SINGULAR * plain[lane] { entry[lane] } else { f64::NAN }
                    };
                    factor[start + j] = from_fn(|lane| pivot(lane).sqrt().recip());
                }
            }
            start += i + 1;
            whitened[i] = from_fn(|lane| moment[lane] * factor[start - 1][lane]);
            add_product(&mut total, 1.0, &whitened[i], &whitened[i]);
        }
        total.map(|total| if total.is_nan() { f64::INFINITY } else { total })
    }

    fn room(&self) -> Vec<Lanes> {
        vec![[0.0; LANES]; self.meat.len() + self.moments.len()]
    }

    /// For one instrument: a draw's squared moment and its meat, as quadratics in the tangent of the angle.
    fn quadratics(&self, lane: usize, spread: f64) -> [[f64; 3]; 2] {
        let [y, x] = self.moments[0].map(|lanes| lanes[lane]);
        let scaled = |[yy, xy, xx]: [f64; 3]| [yy / spread / spread, -xy / spread, xx];
        [scaled([y * y, 2.0 * y * x, x * x]), scaled(self.meat[0].map(|lanes| lanes[lane]))]
    }
}

/// The draws of one bootstrap. Angles are those of `Nulls`.
pub struct Bootstrap {
    observed: Draws,
    batches: Vec<Vec<Draws>>,
    /// What the data add to the draws that count, and the number that the sum is a share of.
    own: usize,
    total: usize,
    spread: f64,
}

impl Bootstrap {
    /// With no more sign vectors than `draws`, it takes each of them. `spread` is that of the `Nulls`.
    pub fn new(scores: &ClusterScores, draws: usize, seed: u64, spread: f64) -> Self {
        let (clusters, rows) = (scores.variables[0].across.cols, scores.variables[0].own.len());
        let is_complete = clusters < 63 && 1 << clusters <= draws;
        // A vector and its negative give the same statistic, so the last sign can stay positive.
        let (count, own) = if is_complete { (1 << (clusters - 1), 0) } else { (draws, 1) };
        work::stage("bootstrap", count);
        work::claim::<f64>(count.saturating_mul(2 * (rows / clusters + 2).pow(2)));
        let batch = |batch: usize| {
            let (first, mut random) = (batch * BATCH, random_stream(seed, batch));
            let own = BATCH.min(count - first);
            let mut signs = Matrix::zeros(own.next_multiple_of(LANES), clusters);
            for (draw, c) in (0..own).flat_map(|draw| (0..clusters).map(move |c| (draw, c))) {
                let flips =
                    if is_complete { (first + draw) >> c & 1 == 1 } else { random.random() };
                signs[(draw, c)] = if flips { -1.0 } else { 1.0 };
            }
            work::advance(own);
            work::serial(|| Draws::of(scores, &signs, own))
        };
        let observed =
            Draws::of(scores, &Matrix::from_fn(LANES, clusters, |_, _| 1.0), 1).remove(0);
        Self {
            observed,
            batches: work::map(0..count.div_ceil(BATCH), batch),
            own,
            total: count + own,
            spread,
        }
    }

    /// The share of the draws whose statistic is at least the data's, at each angle.
    pub fn pvalues(&self, angles: &[f64]) -> Vec<f64> {
        let nulls = Vec::from_iter(angles.iter().map(|angle| {
            let residual = [angle.cos() / self.spread, -angle.sin()];
            (residual, TIE * self.observed.statistics(residual, &mut self.observed.room())[0])
        }));
        let parts = work::map(&self.batches, |batch| {
            let (mut counts, mut room) = (vec![0; angles.len()], self.observed.room());
            vectorized(
                #[inline(always)]
                || {
                    for draws in batch {
                        for (count, &(residual, least)) in counts.iter_mut().zip(&nulls) {
                            let found = draws.statistics(residual, &mut room);
                            *count +=
                                found[..draws.count].iter().filter(|&&own| own >= least).count();
                        }
                    }
                },
            );
            counts
        });
        let count = |i: usize| self.own + parts.iter().map(|part| part[i]).sum::<usize>();
        (0..angles.len()).map(|i| count(i) as f64 / self.total as f64).collect()
    }

    /// For one instrument: whether the p-value is above `alpha` at infinite beta, and each angle at
    /// which that changes. A draw starts or stops counting at the real roots of a quartic.
    pub fn crossings(&self, alpha: f64) -> (bool, Vec<f64>) {
        let [square, meat] = self.observed.quadratics(0, self.spread);
        let parts = work::map(&self.batches, |batch| {
            let (mut counted, mut changes) = (0, Vec::new());
            for (draws, lane) in
                batch.iter().flat_map(|draws| (0..draws.count).map(move |lane| (draws, lane)))
            {
                let ([own_square, own_meat], mut quartic) =
                    (draws.quadratics(lane, self.spread), [0.0; 5]);
                for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
                    quartic[i + j] += own_square[i] * meat[j] - TIE * square[i] * own_meat[j];
                }
                counted += i64::from(quartic[4] >= 0.0);
                add_changes(&quartic, &mut changes);
            }
            (counted, changes)
        });
        let mut count = self.own as i64 + parts.iter().map(|(counted, _)| counted).sum::<i64>();
        let mut changes = Vec::from_iter(parts.into_iter().flat_map(|(_, changes)| changes));
        changes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let accepts = |count: i64| count as f64 / self.total as f64 > alpha;
        let (unbounded, mut ends) = (accepts(count), Vec::new());
        for together in changes.chunk_by(|a, b| a.0 == b.0) {
            let before = accepts(count);
            count += together.iter().map(|(_, step)| step).sum::<i64>();
            ends.extend((accepts(count) != before).then_some(together[0].0));
        }
        (unbounded, ends)
    }
}

/// Adds each angle at which a quartic in its tangent changes sign, with 1 if it stops being negative
/// and otherwise -1. Far angles are found from the cotangent.
fn add_changes(quartic: &[f64; 5], changes: &mut Vec<(f64, i64)>) {
    let reversed: [f64; 5] = from_fn(|i| quartic[4 - i]);
    let (far, mut counts) = (sign_changes(&reversed), quartic[4] >= 0.0);
    let mut flip = |angle: f64, counts: &mut bool| {
        *counts = !*counts;
        changes.push((angle, if *counts { 1 } else { -1 }));
    };
    far.iter()
        .rev()
        .filter(|&&root| root < 0.0)
        .for_each(|root| flip(-FRAC_PI_2 - root.atan(), &mut counts));
    // Rounding can put a root between the two halves.
    if counts != (evaluate(quartic, -1.0).0 >= 0.0) {
        flip(-FRAC_PI_4, &mut counts);
    }
    sign_changes(quartic).into_iter().for_each(|root| flip(root.atan(), &mut counts));
    if counts != (evaluate(&reversed, 1.0).0 >= 0.0) {
        flip(FRAC_PI_4, &mut counts);
    }
    far.iter()
        .rev()
        .filter(|&&root| root >= 0.0)
        .for_each(|root| flip(FRAC_PI_2 - root.atan(), &mut counts));
}
