//! A kernel for replications with no constant, where every block is diagonal.
//!
//! It takes three loops over the groups and builds no `Analysis`, which would cost more than the
//! draws. Its test holds it to the general path, which takes whatever is close to degenerate.

use super::record::Record;
use super::summaries::Summary;
use crate::linalg::cholesky::well_conditioned;
use crate::stats::bias_bound::{diagonal_bound, gmmf_bound_by};
use crate::stats::pair::Pair;
use crate::stats::sizes::Sizes;
use crate::stats::strength::{Benchmark, Shares};

/// A sum below this share of its usual size is left to the general path.
const DOUBTFUL: f64 = 1e-9;

/// Sums over the groups under one estimator's weights.
#[derive(Clone, Copy, Default)]
struct Weighted {
    explained: Pair,
    traces: Pair,
    /// The meat of its instrument.
    meat: Pair,
}

/// As `record` and `Grouped::add_to`, for `groups` that `residualize` has left with this `origin`.
pub fn replicate(
    groups: &[Summary],
    origin: f64,
    (tau, benchmark, small_sample): (f64, Benchmark, bool),
    sums: &mut [f64],
) -> Option<Record> {
    let (n, k) = (groups.iter().map(|group| group.n).sum(), groups.len());
    let sizes = Sizes { n, k, partialled: 0, clusters: None, definite: true, small_sample };
    let (mut both, mut sigma) = ([Weighted::default(); 2], Pair::default());
    let (mut squares, mut largest, mut reciprocals) = (0.0, 0.0f64, 0.0);
    for &Summary { n, y, x, covariance: w } in groups {
        let (n, own, inverse) = (n as f64, Pair { yy: y * y, xy: y * x, xx: x * x }, w.xx.recip());
        for (sums, weight) in both.iter_mut().zip([1.0, inverse]) {
            sums.explained = sums.explained.plus(weight * n, own);
            sums.traces = sums.traces.plus(weight, w);
            sums.meat = sums.meat.plus(weight * weight * n * own.xx, w.plus(1.0, own));
        }
        sigma = sigma.plus(n, w);
        (squares, largest, reciprocals) =
            (squares + w.xx * w.xx, largest.max(w.xx), reciprocals + inverse);
    }
    let ([tsls, gmmf], total) = (both, sigma.plus(1.0, both[0].explained));
    let is_regular = n > k + 1
        && sigma.xx.min(tsls.explained.xx) > DOUBTFUL * DOUBTFUL * total.xx
        && sigma.conditional() > DOUBTFUL * total.yy.max(1e-4 * origin * origin * total.xx)
        && well_conditioned(tsls.traces.xx / k as f64, reciprocals);
    if !is_regular {
        return None;
    }

    let against = |own: Weighted| if let Benchmark::Mop = benchmark { own.traces } else { sigma };
    let blocks = || groups.iter().map(|group| (group.covariance.xy, group.covariance.xx));
    let radius = |shift: f64, scale: f64| {
        blocks().fold(0.0f64, |most, (w12, w2)| most.max((shift + scale * w12 / w2).abs()))
    };
    let bounds = [
        diagonal_bound(blocks(), tsls.traces, against(tsls)),
        gmmf_bound_by(radius, k, gmmf.traces.xy, against(gmmf)),
    ];
    let (trace, equal) = (tsls.traces.xx, 1.0 / k as f64);
    let shares = [
        Shares { sum_of_squares: squares / (trace * trace), largest: largest / trace },
        Shares { sum_of_squares: equal, largest: equal },
    ];
    let [a, b] = bounds.map(|bound| bound / tau);
    let correction = sizes.correction(k);
    let [f_effective, f_robust] = both.map(|own| own.explained.xx / (own.traces.xx * correction));
    let [(coef_tsls, se_tsls), (coef_gmmf, se_gmmf)] = both.map(|own| {
        let coef = own.explained.xy / own.explained.xx;
        (origin + coef, (own.meat.form(1.0, coef) * sizes.correction(1)).sqrt() / own.explained.xx)
    });

    for (i, group) in groups.iter().enumerate() {
        let own = group.n as f64 * group.x * group.x;
        let weighted = own / group.covariance.xx;
        sums[i] += weighted / correction;
        sums[k + i] += own / tsls.explained.xx;
        sums[2 * k + i] += weighted / gmmf.explained.xx;
    }
    let (f, ols) = (sizes.f(tsls.explained.xx / sigma.xx), origin + total.xy / total.xx);
    let [df_a, df_b] = [shares[0].effective_df(a), shares[1].effective_df(b)];
    Some([f, f_effective, f_robust, ols, coef_tsls, coef_gmmf, se_tsls, se_gmmf, a, df_a, b, df_b])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::experiments::record::record;
    use crate::experiments::summaries::{Grouped, residualize};
    use crate::linalg::spectrum::probe;

    #[test]
    fn it_equals_the_general_path() {
        for (seed, k) in (0..40).zip([1, 2, 3, 10].into_iter().cycle()) {
            let draws = probe(5 * k, seed);
            let group = |(i, &[y, x, a, b, c]): (usize, &[f64; 5])| {
                let covariance = Pair { yy: a * a + b * b + 0.1, xy: a * c, xx: c * c + 0.01 };
                Summary { n: 5 + 7 * i, y, x, covariance }
            };
            let mut groups = Vec::from_iter(draws.as_chunks().0.iter().enumerate().map(group));
            let benchmark = if seed % 3 == 0 { Benchmark::Mop } else { Benchmark::Ols };
            let (small_sample, mut own) = (seed % 5 < 3, groups.clone());
            let [mut expected, mut found] = [(); 2].map(|()| vec![0.0; 3 * k]);
            let general = Grouped::new(&mut groups, false, small_sample, 0.5).unwrap();
            assert!(general.add_to(&groups, &mut expected));
            expected.extend(record(&general.analysis, 0.2, benchmark));
            let origin = 0.5 + residualize(&mut own);
            let record = replicate(&own, origin, (0.2, benchmark, small_sample), &mut found);
            found.extend(record.unwrap());
            for (found, expected) in found.into_iter().zip(expected) {
                assert!((found - expected).abs() <= 1e-10 * (1.0 + expected.abs()), "{seed}");
            }
        }
    }
}
