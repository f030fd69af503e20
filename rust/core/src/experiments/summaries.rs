//! The moments of grouped data, from each group's size, means and covariance.
//!
//! With no constant, the instruments are the group indicators and every block is diagonal. With one,
//! they are turned to contrasts that are orthogonal to it.

use crate::fitter::{Fitted, check_residuals};
use crate::linalg::products::congruence;
use crate::linalg::{Matrix, dot};
use crate::sample::Sample;
use crate::stats::estimates::{Analysis, Estimator};
use crate::stats::groups::{Group, Groups};
use crate::stats::moments::{Meat, Moments, Pair, Scaling, Sizes};
use crate::stats::square::Square;
use crate::{Result, refuse};

#[derive(Clone, Copy)]
pub struct Summary {
    pub n: usize,
    pub y: f64,
    pub x: f64,
    /// Within the group, over n.
    pub covariance: Pair,
}

/// An orthonormal basis for the vectors orthogonal to the positive `constant`, by a reflection.
fn contrasts(constant: &[f64]) -> Matrix {
    let norm = dot(constant, constant).sqrt();
    let normal = |g: usize| constant[g] / norm + f64::from(g == 0);
    let entry = |g: usize, j: usize| f64::from(g == j + 1) - normal(g) * normal(j + 1) / normal(0);
    Matrix::from_fn(constant.len(), constant.len() - 1, entry)
}

pub struct Grouped {
    pub analysis: Analysis,
    contrasts: Option<Matrix>,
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
        let sum = |groups: &[Summary], part: fn(&Summary) -> f64| {
            groups.iter().map(|g| g.n as f64 * part(g)).sum::<f64>()
        };
        if intercept {
            let (y, x) = (sum(groups, |g| g.y) / n as f64, sum(groups, |g| g.x) / n as f64);
            groups.iter_mut().for_each(|group| (group.y, group.x) = (group.y - y, group.x - x));
        }
        let floors = [
            sum(groups, |g| g.covariance.yy + g.y * g.y),
            sum(groups, |g| g.covariance.xx + g.x * g.x),
        ];
        let slope = sum(groups, |g| g.covariance.xy + g.y * g.x) / floors[1];
        for Summary { y, x, covariance: c, .. } in groups.iter_mut().filter(|_| slope.is_finite()) {
            (*y, c.yy, c.xy) = (*y - slope * *x, c.form(1.0, slope), c.xy - slope * c.xx);
        }

        let groups = &*groups;
        let column = |entry: fn(&Summary) -> f64| groups.iter().map(entry).collect::<Vec<f64>>();
        let roots = column(|g| (g.n as f64).sqrt());
        let contrasts = intercept.then(|| contrasts(&roots));
        let vector = |mut means: Vec<f64>| {
            means.iter_mut().zip(&roots).for_each(|(mean, root)| *mean *= root);
            contrasts.as_ref().map(|q| q.transpose_times(&means)).unwrap_or(means)
        };
        let block = |entries: Vec<f64>| match &contrasts {
            Some(q) => Square::Dense(congruence(&Matrix::from_diagonal(&entries), q, true)),
            None => Square::Diagonal(entries),
        };
        let moments = Moments {
            sizes: Sizes {
                n,
                k: groups.len() - partialled,
                partialled,
                clusters: None,
                small_sample,
            },
            iid: false,
            scaling: Scaling { origin: beta + slope, unit: 1.0 },
            zy: vector(column(|g| g.y)),
            zx: vector(column(|g| g.x)),
            sigma: groups.iter().fold(Pair::default(), |sum, g| sum.plus(g.n as f64, g.covariance)),
            w: Meat {
                yy: block(column(|g| g.covariance.yy)),
                xy: block(column(|g| g.covariance.xy)),
                xx: block(column(|g| g.covariance.xx)),
            },
            u: Meat {
                yy: block(column(|g| g.covariance.yy + g.y * g.y)),
                xy: block(column(|g| g.covariance.xy + g.y * g.x)),
                xx: block(column(|g| g.covariance.xx + g.x * g.x)),
            },
            ols_meat: f64::NAN,
        };
        check_residuals(&moments, [1e-14 * floors[0], 1e-24 * floors[1]], "y", "x")?;
        Ok(Self { analysis: Analysis::new(moments, None, false)?, contrasts })
    }

    /// `groups` must be as `new` left them.
    pub fn tabulate(&self, groups: &[Summary]) -> Groups {
        let parts = |estimator| {
            let mut fitted = self.analysis.instrument(estimator)?.into_owned();
            self.contrasts.iter().for_each(|q| fitted = q.times(&fitted));
            fitted.iter_mut().zip(groups).for_each(|(part, g)| *part *= (g.n as f64).sqrt() * g.x);
            Some(fitted)
        };
        let describe = |(g, code): (&Summary, u32)| {
            let variance = g.covariance.xx;
            Group {
                code,
                n: g.n,
                means: [g.y, g.x],
                variance,
                mean_variance: variance / g.n as f64,
            }
        };
        let sums = [Estimator::Tsls, Estimator::Gmmf].into_iter().filter_map(parts).collect();
        Groups::new(
            &self.analysis.moments,
            1.0,
            &Vec::from_iter(groups.iter().zip(0..).map(describe)),
            sums,
        )
    }
}

pub fn fit_summaries(
    mut groups: Vec<Summary>,
    intercept: bool,
    small_sample: bool,
) -> Result<Fitted> {
    let grouped = Grouped::new(&mut groups, intercept, small_sample, 0.0)?;
    let Sizes { n, k, partialled, .. } = grouped.analysis.moments.sizes;
    let mut sample = Sample { n, k, partialled, ..Default::default() };
    sample.record_groups(groups.iter().map(|group| group.n));
    Ok(Fitted { groups: Some(grouped.tabulate(&groups)), analysis: grouped.analysis, sample })
}
