//! Draws of the generalized effective F in its normal limit.
//!
//! On the eigenvectors of W2, scaled to a trace of one, the statistic at concentration d and
//! direction c is base + 2 sqrt(d) slope(c) + d. So one set of draws serves every d and direction.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::linalg::vector::dot;
use crate::support::random::{STREAM_LENGTH, random_stream};
use crate::support::work;

/// The directions searched, as (eigenvector, weight) pairs: eigenvectors spread over the spectrum,
/// and the top one mixed with others.
fn directions(shares: &[f64]) -> Vec<Vec<(usize, f64)>> {
    let top = shares.len() - 1;
    let mut ranks: Vec<usize> = (0..=6).rev().map(|step| top * step / 6).collect();
    ranks.dedup_by(|a, b| shares[*b] - shares[*a] <= 1e-9 * shares[top]);
    let mut found: Vec<_> = ranks.iter().map(|&rank| vec![(rank, 1.0)]).collect();
    for &other in ranks[1..].iter().step_by(2) {
        found
            .extend([0.5f64, 0.85].map(|mix| vec![(top, mix.sqrt()), (other, (1.0 - mix).sqrt())]));
    }
    found
}

/// For each draw, the base and then each direction's slope.
pub fn limit_draws(eigenvalues: &[f64], draws: usize, seed: u64) -> Vec<f64> {
    work::stage("Monte Carlo", draws);
    let trace: f64 = eigenvalues.iter().sum();
    let shares: Vec<f64> = eigenvalues.iter().map(|value| value.max(0.0) / trace).collect();
    let (directions, roots) =
        (directions(&shares), Vec::from_iter(shares.iter().map(|s| s.sqrt())));
    let width = 1 + directions.len();
    let mut out = vec![0.0; width * draws];
    work::map(out.chunks_mut(width * STREAM_LENGTH).enumerate(), |(stream, out)| {
        let (mut random, mut noise) = (random_stream(seed, stream), roots.clone());
        for draw in out.chunks_mut(width) {
            for (noise, root) in noise.iter_mut().zip(&roots) {
                *noise = root * random.sample::<f64, _>(StandardNormal);
            }
            draw[0] = dot(&noise, &noise);
            for (slope, direction) in draw[1..].iter_mut().zip(&directions) {
                *slope = direction.iter().map(|&(rank, weight)| weight * noise[rank]).sum();
            }
        }
        work::advance(out.len() / width);
    });
    out
}
