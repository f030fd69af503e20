//! The moments of grouped data, from each group's size, means and covariance.
//!
//! With no constant, the instruments are the group indicators and every block is diagonal. With one,
//! they are turned to contrasts that are orthogonal to it.

use crate::covariance::any::Covariance;
use crate::covariance::kind::Counts;
use crate::fit::exact_fits::{Floors, check_exact_fits};
use crate::fit::fitted::Fitted;
use crate::fit::sample::Sample;
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::products::congruence;
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::meats::effective::EffectiveUnits;
use crate::solve::pivots::ZERO_MOMENT;
use crate::stats::analysis::{Analysis, Estimator};
use crate::stats::groups::{Group, Groups};
use crate::stats::meat::Meat;
use crate::stats::moments::Moments;
use crate::stats::pair::Pair;
use crate::stats::sizes::Sizes;
use crate::support::error::{Result, refuse};

/// One group.
#[derive(Clone, Copy)]
pub struct Summary {
    /// Its rows.
    pub n: usize,
    /// Its mean of y.
    pub y: f64,
    /// Its mean of x.
    pub x: f64,
    /// Within the group, over n.
    pub covariance: Pair,
}

impl Summary {
    fn describe(&self, code: u32) -> Group {
        let (n, variance) = (self.n, self.covariance.xx);
        Group { code, n, means: [self.y, self.x], variance, mean_variance: variance / n as f64 }
    }
}

/// An orthonormal basis for the vectors orthogonal to the positive `constant`, by a reflection.
fn contrasts(constant: &[f64]) -> Matrix {
    let norm = dot(constant, constant).sqrt();
    let normal = |g: usize| constant[g] / norm + f64::from(g == 0);
    let entry = |g: usize, j: usize| f64::from(g == j + 1) - normal(g) * normal(j + 1) / normal(0);
    Matrix::from_fn(constant.len(), constant.len() - 1, entry)
}

fn column(groups: &[Summary], entry: impl Fn(&Summary) -> f64) -> Vec<f64> {
    groups.iter().map(entry).collect()
}

/// Over rows.
fn sum(groups: &[Summary], mean: impl Fn(&Summary) -> f64) -> f64 {
    groups.iter().map(|group| group.n as f64 * mean(group)).sum()
}

/// Takes its OLS fit by x out of y, and returns that slope.
pub fn residualize(groups: &mut [Summary]) -> f64 {
    let slope =
        sum(groups, |g| g.covariance.xy + g.y * g.x) / sum(groups, |g| g.covariance.xx + g.x * g.x);
    for Summary { y, x, covariance: c, .. } in groups.iter_mut().filter(|_| slope.is_finite()) {
        (*y, c.yy, c.xy) = (*y - slope * *x, c.form(1.0, slope), c.xy - slope * c.xx);
    }
    slope
}

pub struct Grouped {
    pub analysis: Analysis,
    contrasts: Option<Matrix>,
    /// Of the groups' sizes.
    roots: Vec<f64>,
}

impl Grouped {
    /// Leaves `groups` centred, and with y - beta_ols x for y. `beta` is added to every estimate.
    pub fn new(
        groups: &mut [Summary],
        intercept: bool,
        small_sample: bool,
        beta: f64,
    ) -> Result<Self> {
        let (n, partialled) = (groups.iter().map(|group| group.n).sum(), usize::from(intercept));
        if n <= groups.len() + 1 || groups.len() <= partialled {
            return refuse!("{n} rows in {} groups are too few. Use more of either.", groups.len());
        }

        if intercept {
            let (y, x) = (sum(groups, |g| g.y) / n as f64, sum(groups, |g| g.x) / n as f64);
            groups.iter_mut().for_each(|group| (group.y, group.x) = (group.y - y, group.x - x));
        }
        let floors = [
            sum(groups, |g| g.covariance.yy + g.y * g.y),
            sum(groups, |g| g.covariance.xx + g.x * g.x),
        ];
        let slope = residualize(groups);

        let groups = &*groups;

        let roots = column(groups, |g| (g.n as f64).sqrt());
        let contrasts = intercept.then(|| contrasts(&roots));
        let mut g =
            Matrix::from_fn(groups.len(), 2, |i, a| roots[i] * [groups[i].y, groups[i].x][a]);
        if let Some(q) = &contrasts {
            g = Matrix::from_fn(q.cols, 2, |j, a| dot(q.col(j), g.col(a)));
        }
        let block = |entries: Vec<f64>| match &contrasts {
            Some(q) => Square::Dense(congruence(&Matrix::from_diagonal(&entries), q, true)),
            None => Square::Diagonal(entries),
        };
        let k = groups.len() - partialled;
        let sizes = Sizes { n, k, partialled, clusters: None, definite: true, small_sample };
        let sigma =
            groups.iter().fold(Pair::default(), |sum, g| sum.plus(g.n as f64, g.covariance));
        let square = |data: [f64; 4]| Small { rows: 2, cols: 2, data: Few::from_buf(data) };
        let pair = |a: f64, b: f64| Few::from_buf_and_len([a, b, 0.0, 0.0], 2);
        let mut moments = Moments {
            w: Meat::of_one_regressor([
                block(column(groups, |g| g.covariance.yy)),
                block(column(groups, |g| g.covariance.xy)),
                block(column(groups, |g| g.covariance.xx)),
            ]),
            u: Meat::of_one_regressor([
                block(column(groups, |g| g.covariance.yy + g.y * g.y)),
                block(column(groups, |g| g.covariance.xy + g.y * g.x)),
                block(column(groups, |g| g.covariance.xx + g.x * g.x)),
            ]),
            ols_meats: Few::from_buf_and_len([f64::NAN; 4], 1),
            ..Moments::new(
                sizes,
                pair(1.0, 1.0),
                Small::identity(2),
                g,
                square([sigma.yy, sigma.xy, sigma.xy, sigma.xx]),
            )
        };
        let floors = Floors {
            residual: pair(1e-14 * floors[0], 1e-24 * floors[1]),
            explained: pair(0.0, ZERO_MOMENT * sigma.xx),
        };
        // The floors are those of the variables as they now are.
        check_exact_fits(&mut moments, &floors, &["y", "x"])?;
        moments.mix[(1, 0)] = -(beta + slope);
        Ok(Self { analysis: Analysis::new(moments, None)?, contrasts, roots })
    }

    /// Each group's part of an estimator's denominator. `groups` must be as `new` left them.
    fn parts(&self, groups: &[Summary], estimator: Estimator) -> Option<Vec<f64>> {
        let mut fitted = self.analysis.instrument(estimator)?.to_vec();
        self.contrasts.iter().for_each(|q| fitted = q.times(&fitted));
        for ((part, group), root) in fitted.iter_mut().zip(groups).zip(&self.roots) {
            *part *= root * group.x;
        }
        Some(fitted)
    }

    /// Adds each group's F, and then its two weights, to `sums`, unless GMMf is undefined.
    pub fn add_to(&self, groups: &[Summary], sums: &mut [f64]) -> bool {
        let [Some(tsls), Some(gmmf)] =
            [Estimator::Tsls, Estimator::Gmmf].map(|e| self.parts(groups, e))
        else {
            return false;
        };
        let (f, weights) = sums.split_at_mut(groups.len());
        let sizes = self.analysis.moments.sizes;
        let correction = sizes.correction(sizes.k);
        f.iter_mut().zip(groups).for_each(|(sum, g)| *sum += g.describe(0).f(correction));
        for (sums, parts) in weights.chunks_mut(groups.len()).zip([tsls, gmmf]) {
            axpy(sums, parts.iter().sum::<f64>().recip(), &parts);
        }
        true
    }

    fn tabulate(&self, groups: &[Summary]) -> Groups {
        let sums =
            [Estimator::Tsls, Estimator::Gmmf].into_iter().filter_map(|e| self.parts(groups, e));
        let described = Vec::from_iter(groups.iter().zip(0..).map(|(g, code)| g.describe(code)));
        Groups::new(&self.analysis.moments, &described, sums.collect())
    }
}

/// The fit whose instruments are these groups.
pub fn fit_summaries(
    mut groups: Vec<Summary>,
    intercept: bool,
    small_sample: bool,
) -> Result<Fitted> {
    let grouped = Grouped::new(&mut groups, intercept, small_sample, 0.0)?;
    let Sizes { n, k, partialled, .. } = grouped.analysis.moments.sizes;
    let effective = vec![EffectiveUnits::of(groups.iter().map(|g| (g.n as f64, g.n as f64)), n)];
    let counts = Counts { labels: Vec::new(), clusters: &[], periods: 0, rows: n };
    let covariance = Covariance::Robust.describe(&counts);
    let sample =
        Sample { n, k, partialled, covariance, grouped: true, effective, ..Default::default() };
    let (groups, (loadings, jackknife, one_way)) =
        (Some(grouped.tabulate(&groups)), Default::default());
    Ok(Fitted {
        analysis: grouped.analysis,
        groups,
        sample,
        loadings,
        jackknife,
        one_way,
        controls: Default::default(),
        cluster_scores: None,
    })
}
