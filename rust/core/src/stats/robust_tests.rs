//! Statistics that stay valid with weak instruments, and Hansen's J.
//!
//! A null is an angle, with residual cos(t) y / spread - sin(t) x. Infinite beta is then an ordinary
//! point, and a confidence set is some arcs of a circle. An angle costs one root of a block, and the
//! `crossings` a dense eigenvalue problem of size 2k.

use std::f64::consts::{FRAC_PI_2, PI};

use super::estimates::{Analysis, Estimator};
use super::moments::{Meat, Moments};
use super::repair::make_semidefinite;
use crate::linalg::matrix::Matrix;
use crate::linalg::spectrum::{general_eigenvalues, operator_radius};
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::Result;
use crate::support::work;

impl Analysis {
    /// The two-step GMM criterion, weighted from the 2SLS residuals, unless their meat is singular.
    pub fn hansen_j(&self) -> Option<f64> {
        let (m, (beta, _)) = (&self.moments, self.raw_estimate(Estimator::Tsls)?);
        let root = (!m.sizes.has_too_few_clusters())
            .then(|| m.u.between((1.0, beta), (1.0, beta)).inverse_root())??;
        let (mut y, x) = (root.transpose_times(&m.zy), root.transpose_times(&m.zx));
        let slope = dot(&y, &x) / dot(&x, &x);
        axpy(&mut y, -slope, &x);
        Some(dot(&y, &y))
    }
}

/// The choice of covariance for the tests of one fit.
pub struct Nulls {
    impose: bool,
    /// A two-way U that is not a covariance at every beta, made into one.
    pub repaired: Option<Meat>,
    spread: f64,
    correction: f64,
}

impl Nulls {
    pub fn new(analysis: &Analysis, impose: bool, two_way: bool) -> Result<Option<Self>> {
        let (m, total) = (&analysis.moments, analysis.moments.total());
        let impose = impose && !m.iid;
        let correction = m.sizes.null_correction(impose);
        let mut nulls =
            Self { impose, repaired: None, spread: (total.yy / total.xx).sqrt(), correction };
        if m.sizes.has_too_few_clusters() {
            return Ok(None);
        }
        // Two-way meats stay sparse only if they are definite.
        if impose
            && two_way
            && !m.u.xx.is_sparse()
            && nulls.roots(m, 1.0, 0.0)?.is_none_or(|roots| !roots.is_empty())
        {
            make_semidefinite(nulls.repaired.insert(m.u.clone()))?;
        }
        Ok(Some(nulls))
    }

    pub fn angle(&self, m: &Moments, beta: f64) -> f64 {
        (m.scaling.inward(beta) / self.spread).atan()
    }

    pub fn beta(&self, m: &Moments, angle: f64) -> f64 {
        m.scaling.outward(angle.tan() * self.spread)
    }

    fn meat<'a>(&'a self, m: &'a Moments) -> &'a Meat {
        self.repaired.as_ref().unwrap_or(if self.impose { &m.u } else { &m.w })
    }

    /// The residual at an angle, as (a, b) in a y - b x.
    fn residual(&self, angle: f64) -> (f64, f64) {
        (angle.cos() / self.spread, angle.sin())
    }

    fn moment(&self, m: &Moments, (a, b): (f64, f64)) -> Vec<f64> {
        let scale = self.correction.sqrt().recip();
        m.zy.iter().zip(&m.zx).map(|(y, x)| scale * (a * y - b * x)).collect()
    }

    /// The root of the inverse of the moments' covariance, and the moments whitened by it.
    fn whitened(&self, m: &Moments, angle: f64) -> Option<(Square, Vec<f64>)> {
        let null = self.residual(angle);
        let root = self.meat(m).between(null, null).inverse_root()?;
        let moment = root.transpose_times(&self.moment(m, null));
        Some((root, moment))
    }

    /// k times the Anderson-Rubin statistic, unless its covariance is singular.
    pub fn s(&self, m: &Moments, angle: f64) -> Option<f64> {
        self.whitened(m, angle).map(|(_, moment)| dot(&moment, &moment))
    }

    /// `s`, and the signed root of Kleibergen's score statistic K. That is zero where `s` is level.
    pub fn score(&self, m: &Moments, angle: f64) -> Option<(f64, f64)> {
        let (root, moment) = self.whitened(m, angle)?;
        // Any residual other than the null's gives the same statistic as x.
        let (null, other) = (self.residual(angle), self.residual(angle + FRAC_PI_2));
        let mut slope = self.moment(m, other);
        axpy(&mut slope, -1.0, &self.meat(m).between(other, null).times(&root.times(&moment)));
        let slope = root.transpose_times(&slope);
        Some((
            dot(&moment, &moment),
            dot(&moment, &slope) / dot(&slope, &slope).sqrt().max(f64::MIN_POSITIVE),
        ))
    }

    /// `s` plus the rank statistic r, which is the same at every angle: the form of both stages'
    /// moments in their whole covariance.
    pub fn total(&self, m: &Moments) -> Option<f64> {
        [0.0, FRAC_PI_2, 0.8, -0.8].into_iter().find_map(|angle| {
            let (meat, null, other) =
                (self.meat(m), self.residual(angle), self.residual(angle + FRAC_PI_2));
            let blocks =
                [(null, null), (null, other), (other, other)].map(|(a, b)| meat.between(a, b));
            Square::joint_form(blocks.each_ref(), &self.moment(m, null), &self.moment(m, other))
        })
    }

    /// How far from an angle the covariance stays definite, even at complex angles. Every statistic
    /// is smooth on that scale.
    pub fn reach(&self, m: &Moments, angle: f64) -> Option<f64> {
        let (meat, null, other) =
            (self.meat(m), self.residual(angle), self.residual(angle + FRAC_PI_2));
        let (root, far) = (meat.between(null, null).inverse_root()?, meat.between(other, other));
        let times = |x: &[f64]| root.transpose_times(&far.times(&root.times(x)));
        Some(operator_radius(m.sizes.k, times, f64::INFINITY).sqrt().recip().atan())
    }

    /// Every angle at which `s` equals `level`, and perhaps some where it nearly does.
    pub fn crossings(&self, m: &Moments, level: f64) -> Result<Option<Vec<f64>>> {
        if !m.iid {
            return self.roots(m, level, 1.0);
        }
        let form = m.explained().plus(-level * self.correction / m.sizes.n as f64, m.sigma);
        // As a function of twice the angle, the form is a constant plus a sinusoid.
        let (yy, xy) = (form.yy / self.spread.powi(2), form.xy / self.spread);
        let (mean, cos, sin) = ((yy + form.xx) / 2.0, (yy - form.xx) / 2.0, -xy);
        let (centre, half) = (sin.atan2(cos), (-mean / cos.hypot(sin)).clamp(-1.0, 1.0).acos());
        Ok(Some(vec![(centre - half) / 2.0, (centre + half) / 2.0]))
    }

    /// The real roots of det(level * S - share * g g'), a quadratic eigenvalue problem in the
    /// cotangent of the angle from a base at which that matrix is far from singular.
    fn roots(&self, m: &Moments, level: f64, share: f64) -> Result<Option<Vec<f64>>> {
        work::stage("confidence set", 0);
        let bases = (0..4).map(|i| 0.3 + PI * f64::from(i) / 4.0);
        let bases = bases.filter_map(|angle| Some((angle, self.whitened(m, angle)?)));
        let margin = |g: &[f64]| (level - share * dot(g, g)).abs() / (level + share * dot(g, g));
        let Some((base, (root, g))) =
            bases.max_by(|a, b| margin(&a.1.1).total_cmp(&margin(&b.1.1)))
        else {
            return Ok(None);
        };
        let (k, null, other) = (m.sizes.k, self.residual(base), self.residual(base + FRAC_PI_2));
        let h = root.transpose_times(&self.moment(m, other));
        let whiten = |block: Square| block.symmetric_part().congruence(&root).dense().into_owned();
        let cross = whiten(self.meat(m).between(other, null));
        let far = whiten(self.meat(m).between(other, other));
        let mut companion = Matrix::zeros(2 * k, 2 * k);
        for j in 0..2 * k {
            let entry = |i: usize| match j.checked_sub(k) {
                None => 2.0 * level * cross[(i, j)] - share * (g[i] * h[j] + h[i] * g[j]),
                Some(j) => level * far[(i, j)] - share * h[i] * h[j],
            };
            let mut column: Vec<f64> = (0..k).map(|i| -entry(i) / level).collect();
            let overlap = share * dot(&g, &column) / (level - share * dot(&g, &g));
            axpy(&mut column, overlap, &g);
            companion.col_mut(j)[..k].copy_from_slice(&column);
        }
        (0..k).for_each(|j| companion[(k + j, j)] = 1.0);
        let real = general_eigenvalues(companion)?
            .into_iter()
            .filter(|(re, im)| im.abs() <= 1e-6 * (1.0 + re * re));
        Ok(Some(real.map(|(cotangent, _)| base + 1f64.atan2(cotangent)).collect()))
    }
}
