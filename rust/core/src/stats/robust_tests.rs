//! Statistics for one regressor that stay valid with weak instruments.
//!
//! A null is an angle, with residual cos(t) y / spread - sin(t) x. Infinite beta is then an ordinary
//! point, and a confidence set is some arcs of a circle. An angle costs one root of a block, and the
//! `crossings` a dense eigenvalue problem of size 2k.

use std::f64::consts::{FRAC_PI_2, PI};

use super::meat::Meat;
use super::moments::Moments;
use super::pair::Pair;
use super::repair::make_semidefinite;
use crate::linalg::matrix::{Matrix, Small};
use crate::linalg::small::gram;
use crate::linalg::spectrum::{general_eigenvalues, operator_radius};
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::Result;
use crate::support::work;

/// The choice of covariance for the tests of one fit.
pub struct Nulls {
    impose: bool,
    /// A two-way U that is not a covariance at every beta, made into one.
    pub repaired: Option<Meat>,
    /// The length of y over that of x.
    pub spread: f64,
    correction: f64,
}

impl Nulls {
    /// `impose` takes the covariance under the null. None where the clusters are too few.
    pub fn new(m: &Moments, impose: bool) -> Result<Option<Self>> {
        let (total, impose) = (Pair::of(&m.total()), impose && !m.iid);
        let correction = m.sizes.null_correction(impose);
        let mut nulls =
            Self { impose, repaired: None, spread: (total.yy / total.xx).sqrt(), correction };
        if m.sizes.has_too_few_clusters() {
            return Ok(None);
        }
        // Two-way meats stay sparse only if they are definite.
        if impose
            && !m.sizes.definite
            && !m.u.is_sparse()
            && nulls.roots(m, 1.0, 0.0)?.is_none_or(|roots| !roots.is_empty())
        {
            make_semidefinite(nulls.repaired.insert(m.u.clone()))?;
        }
        Ok(Some(nulls))
    }

    /// Where a coefficient lies.
    pub fn angle(&self, m: &Moments, beta: f64) -> f64 {
        (m.scaling().inward(beta) / self.spread).atan()
    }

    /// The coefficient at an angle.
    pub fn beta(&self, m: &Moments, angle: f64) -> f64 {
        m.scaling().outward(angle.tan() * self.spread)
    }

    fn meat<'a>(&'a self, m: &'a Moments) -> &'a Meat {
        self.repaired.as_ref().unwrap_or(if self.impose { &m.u } else { &m.w })
    }

    /// The residual at an angle, as a combination of y and x.
    fn residual(&self, angle: f64) -> [f64; 2] {
        [angle.cos() / self.spread, -angle.sin()]
    }

    fn moment(&self, m: &Moments, residual: [f64; 2]) -> Vec<f64> {
        m.g.times(&residual.map(|part| part / self.correction.sqrt()))
    }

    /// The root of the inverse of the moments' covariance, and the moments whitened by it.
    fn whitened(&self, m: &Moments, angle: f64) -> Option<(Square, Vec<f64>)> {
        let null = self.residual(angle);
        self.meat(m).whiten(&null, &self.moment(m, null))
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
        axpy(&mut slope, -1.0, &self.meat(m).between(&other, &null).times(&root.times(&moment)));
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
            let turned = meat.turned(&Small::from_fn(2, 2, |a, j| [null, other][j][a]));
            turned.joint_form(0, &[&self.moment(m, null), &self.moment(m, other)])
        })
    }

    /// How far from an angle the covariance stays definite, even at complex angles. Every statistic
    /// is smooth on that scale.
    pub fn radius(&self, m: &Moments, angle: f64) -> Option<f64> {
        let (meat, null, other) =
            (self.meat(m), self.residual(angle), self.residual(angle + FRAC_PI_2));
        let (root, far) = (meat.of(&null).inverse_root()?, meat.of(&other));
        let times = |x: &[f64]| root.transpose_times(&far.times(&root.times(x)));
        Some(operator_radius(m.sizes.k, times, f64::INFINITY).sqrt().recip().atan())
    }

    /// Every angle at which `s` equals `level`, and perhaps some where it nearly does.
    pub fn crossings(&self, m: &Moments, level: f64) -> Result<Option<Vec<f64>>> {
        if !m.iid {
            return self.roots(m, level, 1.0);
        }
        let form = Pair::of(&gram(&m.g))
            .plus(-level * self.correction / m.sizes.n as f64, Pair::of(&m.sigma));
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
        let cross = whiten(self.meat(m).between(&other, &null));
        let far = whiten(self.meat(m).of(&other));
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
