//! Grouped samples drawn exactly from their sufficient statistics, at a cost that ignores n.
//!
//! In each group, u = slope * v + e with e normal and independent of v. Given v's mean and sum of
//! squares, e has a normal mean, a normal component along v, and a chi-square remainder.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Binomial, Gamma, StandardNormal};

use super::diagonal;
use super::record::{DEGENERATE, Record, record};
use super::summaries::{Grouped, Summary, residualize};
use crate::linalg::vector::add;
use crate::stats::pair::Pair;
use crate::stats::strength::Benchmark;
use crate::support::random::{STREAM_LENGTH, random_stream};
use crate::support::work;

/// One group of a design.
#[derive(Clone, Copy)]
pub struct Population {
    /// Its mean of x.
    pub pi: f64,
    /// Of (u, v).
    pub covariance: Pair,
    /// Its share of the rows.
    pub share: f64,
}

/// A grouped design, and how to draw from it.
pub struct Simulation {
    /// Their populations.
    pub groups: Vec<Population>,
    /// The true coefficient.
    pub beta: f64,
    /// x is 0 or 1, with probability pi.
    pub binary: bool,
    /// Whether the fits have a constant.
    pub intercept: bool,
    /// The rows in a sample.
    pub n: usize,
    /// Fixed group sizes, in place of multinomial ones.
    pub sizes: Option<Vec<usize>>,
    /// Of the random streams.
    pub seed: u64,
    /// The bias that the tests tolerate.
    pub tau: f64,
    /// What that is a share of.
    pub benchmark: Benchmark,
    /// Whether the small-sample factors apply.
    pub small_sample: bool,
}

fn binomial(random: &mut ChaCha8Rng, n: usize, probability: f64) -> usize {
    Binomial::new(n as u64, probability.clamp(0.0, 1.0))
        .map_or(0, |law| random.sample(law) as usize)
}

/// The distribution of a group's sufficient statistics, given its size.
#[derive(Clone, Default)]
struct Law {
    n: usize,
    slope: f64,
    /// The standard deviations of the means of e and of v.
    noise: f64,
    v_noise: f64,
    /// Of the mean squares, or None with no degrees of freedom.
    e_square: Option<Gamma<f64>>,
    v_square: Option<Gamma<f64>>,
}

impl Law {
    fn new(c: Pair, n: usize) -> Self {
        let (e, v) = (c.conditional() / n as f64, c.xx / n as f64);
        let square =
            |degrees: usize, scale: f64| Gamma::new(degrees as f64 / 2.0, 2.0 * scale).ok();
        let (e_square, v_square) = (square(n - 2, e), square(n - 1, v));
        Self { n, slope: c.xy / c.xx, noise: e.sqrt(), v_noise: v.sqrt(), e_square, v_square }
    }
}

impl Simulation {
    /// The summary of (u, x) in a group of at least two rows.
    fn draw_group(&self, random: &mut ChaCha8Rng, group: &Population, law: &Law) -> Summary {
        let normal = |random: &mut ChaCha8Rng| random.sample::<f64, _>(StandardNormal);
        let square = |random: &mut ChaCha8Rng, law: &Option<_>| {
            law.map_or(0.0, |law: Gamma<f64>| random.sample(law))
        };
        let &Law { n, slope, noise, .. } = law;
        let (v_mean, xx) = if self.binary {
            let rate = binomial(random, n, group.pi) as f64 / n as f64;
            (rate - group.pi, rate * (1.0 - rate))
        } else {
            (law.v_noise * normal(random), square(random, &law.v_square))
        };
        let root = xx.sqrt();
        let along = slope * root + noise * normal(random);
        let yy = along * along + square(random, &law.e_square);
        let y = slope * v_mean + noise * normal(random);
        Summary { n, y, x: group.pi + v_mean, covariance: Pair { yy, xy: root * along, xx } }
    }

    /// Fills `sample`, unless a group has fewer than two rows.
    fn draw(
        &self,
        random: &mut ChaCha8Rng,
        laws: &mut [Law],
        sample: &mut Vec<Summary>,
    ) -> Option<()> {
        sample.clear();
        let (mut rows, mut share) = (self.n, 1.0);
        for (g, group) in self.groups.iter().enumerate() {
            let n = match &self.sizes {
                Some(sizes) => sizes[g],
                None if g + 1 == self.groups.len() => rows,
                None => binomial(random, rows, group.share / share),
            };
            (rows, share) = (rows.checked_sub(n).filter(|_| n >= 2)?, share - group.share);
            if laws[g].n != n {
                laws[g] = Law::new(group.covariance, n);
            }
            sample.push(self.draw_group(random, group, &laws[g]));
        }
        Some(())
    }

    /// A sample's record, and whether every statistic exists, so that it was added to `sums`.
    fn replicate(
        &self,
        sample: &mut [Summary],
        spare: &mut Vec<Summary>,
        sums: &mut [f64],
    ) -> Option<(Record, bool)> {
        if !self.intercept {
            sample.clone_into(spare);
            let origin = self.beta + residualize(spare);
            let test = (self.tau, self.benchmark, self.small_sample);
            if let Some(record) = diagonal::replicate(spare, origin, test, sums) {
                return Some((record, true));
            }
        }
        let grouped = Grouped::new(sample, self.intercept, self.small_sample, self.beta).ok()?;
        Some((record(&grouped.analysis, self.tau, self.benchmark), grouped.add_to(sample, sums)))
    }

    /// Fills `out` with the replications from `first` on, which must start a stream. Returns the
    /// count of those in which every statistic exists, and their sums of each group's F, weight in
    /// 2SLS and weight in GMMf.
    pub fn run(&self, first: usize, out: &mut [Record]) -> (usize, Vec<f64>) {
        assert!(first.is_multiple_of(STREAM_LENGTH));
        let (count, mut total) = (self.groups.len(), (0, vec![0.0; 3 * self.groups.len()]));
        let streams = out.chunks_mut(STREAM_LENGTH).zip(first / STREAM_LENGTH..);
        let parts = work::map(streams, |(out, stream)| {
            let (mut random, mut sample) = (random_stream(self.seed, stream), Vec::new());
            let (mut complete, mut sums) = (0, vec![0.0; 3 * count]);
            let (mut laws, mut spare) = (vec![Law::default(); count], Vec::new());
            work::serial(|| {
                for out in out {
                    let drawn = self.draw(&mut random, &mut laws, &mut sample);
                    let found =
                        drawn.and_then(|()| self.replicate(&mut sample, &mut spare, &mut sums));
                    *out = found.map_or(DEGENERATE, |(record, _)| record);
                    complete += usize::from(found.is_some_and(|(_, is_complete)| is_complete));
                }
            });
            (complete, sums)
        });
        for (complete, sums) in parts {
            total.0 += complete;
            add(&mut total.1, &sums);
        }
        total
    }
}
