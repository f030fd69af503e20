//! Grouped samples drawn exactly from their sufficient statistics, at a cost that ignores n.
//!
//! In each group, u = slope * v + e with e normal and independent of v. Given v's mean and sum of
//! squares, e has a normal mean, a normal component along v, and a chi-square remainder.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Binomial, Gamma, StandardNormal};
use serde::Deserialize;

use super::summaries::{Grouped, Summary};
use super::{DEGENERATE, Record, STREAM_LENGTH, random_stream, record};
use crate::linalg::add;
use crate::stats::moments::Pair;
use crate::stats::strength::Benchmark;
use crate::work;

#[derive(Clone, Copy, Deserialize)]
pub struct Population {
    pub pi: f64,
    /// Of (u, v).
    pub covariance: Pair,
    pub share: f64,
}

#[derive(Deserialize)]
pub struct Simulation {
    pub groups: Vec<Population>,
    pub beta: f64,
    /// x is 0 or 1, with probability pi.
    pub binary: bool,
    pub intercept: bool,
    pub n: usize,
    /// Fixed group sizes, in place of multinomial ones.
    pub sizes: Option<Vec<usize>>,
    pub seed: u64,
    pub tau: f64,
    pub benchmark: Benchmark,
    pub small_sample: bool,
}

fn binomial(random: &mut ChaCha8Rng, n: usize, probability: f64) -> usize {
    Binomial::new(n as u64, probability.clamp(0.0, 1.0))
        .map_or(0, |law| random.sample(law) as usize)
}

fn chi_square(random: &mut ChaCha8Rng, degrees: usize) -> f64 {
    Gamma::new(degrees as f64 / 2.0, 2.0).map_or(0.0, |law| random.sample(law))
}

impl Simulation {
    /// The summary of (u, x) in a group of at least two rows.
    fn draw_group(&self, random: &mut ChaCha8Rng, group: &Population, n: usize) -> Summary {
        let normal = |random: &mut ChaCha8Rng| random.sample::<f64, _>(StandardNormal);
        let (size, c) = (n as f64, group.covariance);
        let (slope, spread, per_root) = (c.xy / c.xx, c.conditional().sqrt(), size.sqrt().recip());
        let (v_mean, xx) = if self.binary {
            let rate = binomial(random, n, group.pi) as f64 / size;
            (rate - group.pi, rate * (1.0 - rate))
        } else {
            (c.xx.sqrt() * per_root * normal(random), c.xx * chi_square(random, n - 1) / size)
        };
        let (root, noise) = (xx.sqrt(), spread * per_root);
        let along = slope * root + noise * normal(random);
        let yy = along * along + noise * noise * chi_square(random, n - 2);
        let y = slope * v_mean + noise * normal(random);
        Summary { n, y, x: group.pi + v_mean, covariance: Pair { yy, xy: root * along, xx } }
    }

    /// Fills `sample`, unless a group has fewer than two rows.
    fn draw(&self, random: &mut ChaCha8Rng, sample: &mut Vec<Summary>) -> Option<()> {
        sample.clear();
        let (mut rows, mut share) = (self.n, 1.0);
        for (g, group) in self.groups.iter().enumerate() {
            let n = match &self.sizes {
                Some(sizes) => sizes[g],
                None if g + 1 == self.groups.len() => rows,
                None => binomial(random, rows, group.share / share),
            };
            (rows, share) = (rows.checked_sub(n).filter(|_| n >= 2)?, share - group.share);
            sample.push(self.draw_group(random, group, n));
        }
        Some(())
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
            work::serial(|| {
                for out in out {
                    let drawn = self.draw(&mut random, &mut sample);
                    let grouped = drawn.and_then(|()| {
                        Grouped::new(&mut sample, self.intercept, self.small_sample, self.beta).ok()
                    });
                    *out = grouped
                        .as_ref()
                        .map_or(DEGENERATE, |g| record(&g.analysis, self.tau, self.benchmark));
                    let table = grouped.map(|grouped| grouped.tabulate(&sample));
                    if let Some(table) = table.filter(|table| table.weights.len() == 2) {
                        complete += 1;
                        let columns = [&table.f].into_iter().chain(&table.weights);
                        sums.chunks_mut(count)
                            .zip(columns)
                            .for_each(|(sums, column)| add(sums, column));
                    }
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
