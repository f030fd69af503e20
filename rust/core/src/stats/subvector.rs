//! Anderson-Rubin tests with several regressors: of all coefficients, and of one.
//!
//! The criterion g' S^-1 g depends only on the direction of the residual, so infinite coefficients
//! are ordinary points of a sphere. A null on one coefficient is a great circle of it, or a higher
//! sphere, on which Newton's method finds the least value from several starts. Those are the lowest
//! points of a scan, and the minima known so far: one of the whole sphere's lies in every piece of a
//! confidence set. A step costs one root of a block.

use std::sync::{Mutex, PoisonError};

use super::meat::Meat;
use super::moments::Moments;
use super::repair::make_semidefinite;
use crate::linalg::matrix::{Few, Matrix, Small};
use crate::linalg::products::product;
use crate::linalg::small::{self, congruence, gram};
use crate::linalg::spectrum::probe;
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::Result;
use crate::support::work;

/// How hard a search looks: for each variable, the points that it scans and the starts that it keeps.
#[derive(Clone, Copy)]
struct Effort {
    scanned: usize,
    starts: usize,
}

const QUICK: Effort = Effort { scanned: 16, starts: 2 };
const THOROUGH: Effort = Effort { scanned: 2500, starts: 24 };
/// The multiplications that a scan may take. With many instruments the criterion is smoother.
const MOST_SCANNED: f64 = 3e7;
const MOST_MINIMA: usize = 8;
/// The directions, for each variable, in which a two-way U must be definite to stay unrepaired.
const TRIED: usize = 64;

/// g' S^-1 g as a function of the residual.
pub struct Criterion {
    /// On axes in which the traces of the meat are the identity.
    g: Matrix,
    meat: Meat,
    iid: bool,
    /// Between those axes and coefficients on the loaded variables.
    outward: Small,
    inward: Small,
    scales: Few,
    /// Whether a two-way covariance was clipped.
    pub repaired: bool,
    /// The whole sphere's local minima, and then what `settle` has found.
    minima: Mutex<Option<Vec<Few>>>,
}

/// The nulls on one coefficient: tan(angle) = (beta - centre) / spread is normal to cos b + sin a.
struct Family {
    a: Few,
    b: Few,
    centre: f64,
    spread: f64,
}

fn unit(mut vector: Few) -> Few {
    let largest = vector.iter().fold(0.0f64, |most, entry| most.max(entry.abs()));
    vector.iter_mut().for_each(|entry| *entry /= largest);
    let norm = dot(&vector, &vector).sqrt();
    vector.into_iter().map(|entry| entry / norm).collect()
}

/// Projects off these orthonormal vectors.
fn projector(size: usize, off: &[&[f64]]) -> Small {
    Small::from_fn(size, size, |i, j| {
        f64::from(i == j) - off.iter().map(|v| v[i] * v[j]).sum::<f64>()
    })
}

impl Criterion {
    /// `impose` takes the covariance under the null. None where it is singular everywhere.
    pub fn new(m: &Moments, impose: bool) -> Result<Option<Self>> {
        let (count, impose, total) = (m.g.cols, impose && !m.iid, m.total());
        if m.sizes.has_too_few_clusters() || !(impose || m.full_rank || m.iid) {
            return Ok(None);
        }
        let mut meat = if impose { m.u.clone() } else { m.w.clone() };
        let fails = |seed: usize| {
            let parts = probe(count, seed as u64).into_iter().enumerate();
            let direction = Few::from_iter(parts.map(|(a, part)| part / total[(a, a)].sqrt()));
            meat.of(&direction).inverse_root().is_none()
        };
        let may_fail = impose && !m.sizes.definite && !meat.is_sparse();
        let repaired = may_fail && (0..TRIED * count).any(fails);
        if repaired {
            make_semidefinite(&mut meat)?;
        }
        let traces = if m.full_rank || impose { meat.traces(0, None) } else { total };
        let Some(turn) = small::inverse_root(&traces) else { return Ok(None) };
        let (mut g, scale) =
            (product(m.g.view(), turn.view()), m.sizes.null_correction(impose).sqrt().recip());
        g.data.iter_mut().for_each(|entry| *entry *= scale);
        let loaded = Small::from_fn(count, count, |a, j| m.loaded(j)[a]);
        Ok(Some(Self {
            meat: meat.turned(&turn),
            outward: small::product(&m.mix, &turn),
            inward: small::product(&turn.transposed(), &small::product(&traces, &loaded)),
            scales: m.scales.clone(),
            iid: m.iid,
            minima: Mutex::default(),
            g,
            repaired,
        }))
    }

    /// The criterion, with the root of the inverse of S and the moments whitened by it.
    fn at(&self, point: &[f64]) -> Option<(f64, Square, Vec<f64>)> {
        work::checkpoint();
        let (root, moment) = self.meat.whiten(point, &self.g.times(point))?;
        Some((dot(&moment, &moment), root, moment)).filter(|found| found.0.is_finite())
    }

    /// At these coefficients, unless the covariance is singular.
    pub fn joint(&self, betas: &[f64]) -> Option<f64> {
        let loaded = betas
            .iter()
            .zip(&self.scales[1..])
            .map(|(beta, scale)| -beta * (self.scales[0] / scale));
        let point = self.inward.times(&unit([1.0].into_iter().chain(loaded).collect()));
        self.at(&unit(point)).map(|found| found.0)
    }

    /// Half the gradient, and half the Hessian.
    fn derivatives(&self, point: &[f64], root: &Square, moment: &[f64]) -> (Vec<f64>, Small) {
        let (count, solved) = (point.len(), root.times(moment));
        let (mut changes, mut forms) = (self.g.clone(), Small::zeros(count, count));
        for a in 0..count {
            for b in 0..count {
                let block = self.meat.at(a.min(b), a.max(b));
                let image =
                    if a <= b { block.times(&solved) } else { block.transpose_times(&solved) };
                forms[(a, b)] = dot(&solved, &image);
                axpy(changes.col_mut(a), -point[b], &image);
                axpy(changes.col_mut(b), -point[a], &image);
            }
        }
        let mut gradient = self.g.transpose_times(&solved);
        axpy(&mut gradient, -1.0, &forms.times(point));
        let changes = Vec::from_iter((0..count).map(|a| root.transpose_times(changes.col(a))));
        (
            gradient,
            Small::from_fn(count, count, |a, b| dot(&changes[a], &changes[b]) - forms[(a, b)]),
        )
    }

    /// The local minimum below `start`, among the points that are orthogonal to `normal`.
    fn descend(&self, start: &[f64], normal: &[f64]) -> Option<(f64, Few)> {
        let onto = projector(start.len(), &[normal]);
        let mut point = unit(onto.times(start));
        let (mut value, mut root, mut moment) = self.at(&point)?;
        for _ in 0..100 {
            let (gradient, hessian) = self.derivatives(&point, &root, &moment);
            let tangent = projector(point.len(), &[normal, &point]);
            let (curvatures, axes) = small::eigen(&congruence(&hessian, &tangent)).ok()?;
            let mut along = axes.transpose_times(&tangent.times(&gradient));
            // With curvatures taken in size, a step leads down even near a saddle.
            let floor =
                1e-9 * curvatures.iter().fold(f64::MIN_POSITIVE, |most, c| most.max(c.abs()));
            along
                .iter_mut()
                .zip(curvatures)
                .for_each(|(step, c)| *step /= -c.abs().max(2.0 * step.abs()).max(floor));
            let step = tangent.times(&axes.times(&along));
            let gain = -dot(&step, &gradient);
            let lengths = (0..30)
                .map(|i| 0.25f64.powi(i))
                .take_while(|length| length * gain > 1e-14 * (1.0 + value));
            let moved = |length: f64| {
                let mut next = point.clone();
                axpy(&mut next, length, &step);
                let next = unit(onto.times(&next));
                Some((self.at(&next).filter(|found| found.0 < value)?, next))
            };
            let Some(found) = lengths.into_iter().find_map(moved) else { break };
            ((value, root, moment), point) = found;
        }
        Some((value, point))
    }

    /// The lowest points of a scan, no two of them close, among those orthogonal to `normal`.
    fn scan(&self, normal: &[f64], effort: Effort) -> Vec<Few> {
        let (count, onto) = (normal.len(), projector(normal.len(), &[normal]));
        let k = self.g.rows as f64;
        let cost = self.meat.at(0, 0).root_cost() * (1.0 + (count * count) as f64 / k);
        let (starts, affordable) = (effort.starts * count, (MOST_SCANNED / cost) as usize);
        let points = (effort.scanned * count).min(affordable).max(starts);
        let parts = work::map((0..points).step_by(256), |first| {
            let value = |seed: usize| {
                let point = unit(onto.times(&probe(count, seed as u64)));
                Some((self.meat.of(&point).inverse_form(self.g.times(&point))?, point))
            };
            work::serial(|| Vec::from_iter((first..points.min(first + 256)).filter_map(value)))
        });
        let (mut scanned, mut kept) = (parts.concat(), Vec::<Few>::new());
        scanned.sort_by(|a, b| a.0.total_cmp(&b.0));
        // The gap at which so many starts cannot all sit in one valley.
        let free = if dot(normal, normal) > 0.0 { count - 2 } else { count - 1 };
        let near = (0.8 * (starts as f64).powf(-1.0 / free as f64)).cos();
        for (_, point) in scanned {
            if kept.len() < starts && kept.iter().all(|known| dot(known, &point).abs() < near) {
                kept.push(point);
            }
        }
        kept
    }

    /// The local minima, ascending, from the stationary points of iid errors, the `known` points and
    /// a scan. Under iid errors the first of those is the minimum.
    fn search(&self, normal: &[f64], known: &[Few], effort: Effort) -> Vec<(f64, Few)> {
        let onto = projector(normal.len(), &[normal]);
        let mut form = congruence(&gram(&self.g), &onto);
        // This sets the normal apart from any zero eigenvalue.
        let size = dot(&self.g.data, &self.g.data);
        (0..normal.len()).for_each(|j| axpy(form.col_mut(j), 2.0 * size * normal[j], normal));
        let vectors = small::eigen(&form).unwrap_or_default().1;
        let stationary = (0..vectors.cols).map(|j| Few::from(vectors.col(j)));
        let mut starts = Vec::from_iter(stationary.filter(|v| dot(v, normal).abs() < 0.5));
        if self.iid {
            starts.truncate(1);
        } else {
            starts.extend(known.iter().cloned().chain(self.scan(normal, effort)));
        }
        let found = work::map(starts, |start| work::serial(|| self.descend(&start, normal)));
        let mut found = Vec::from_iter(found.into_iter().flatten());
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found
    }

    /// The lock is not held while the pool works.
    fn known(&self) -> std::sync::MutexGuard<'_, Option<Vec<Few>>> {
        self.minima.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn minima(&self) -> Vec<Few> {
        if let Some(known) = &*self.known() {
            return known.clone();
        }
        let mut distinct: Vec<Few> = Vec::new();
        for (_, point) in self.search(&vec![0.0; self.g.cols], &[], THOROUGH) {
            if distinct.len() < MOST_MINIMA
                && distinct.iter().all(|known| dot(known, &point).abs() < 1.0 - 1e-9)
            {
                distinct.push(point);
            }
        }
        self.known().get_or_insert(distinct).clone()
    }

    fn family(&self, regressor: usize) -> Family {
        let (of_y, mut of_x) = (self.outward.row(0), self.outward.row(1 + regressor));
        let a = unit(of_y.clone());
        let (overlap, scale) =
            (dot(&of_x, &a), self.scales[1 + regressor] / self.scales[0] / dot(&of_y, &a));
        axpy(&mut of_x, -overlap, &a);
        Family {
            centre: -overlap * scale,
            spread: dot(&of_x, &of_x).sqrt() * scale,
            b: unit(of_x),
            a,
        }
    }

    /// Where a value of one regressor's coefficient lies.
    pub fn angle(&self, regressor: usize, beta: f64) -> f64 {
        let Family { centre, spread, .. } = self.family(regressor);
        ((beta - centre) / spread).atan()
    }

    /// That coefficient at an angle.
    pub fn beta(&self, regressor: usize, angle: f64) -> f64 {
        let Family { centre, spread, .. } = self.family(regressor);
        centre + spread * angle.tan()
    }

    /// The angles at which the local minima lie.
    pub fn best_angles(&self, regressor: usize) -> Vec<f64> {
        let Family { a, b, .. } = self.family(regressor);
        self.minima().iter().map(|point| (-dot(point, &b)).atan2(dot(point, &a))).collect()
    }

    fn least_with(&self, regressor: usize, angle: f64, effort: Effort) -> Option<(f64, Few)> {
        let (Family { a, b, .. }, (sin, cos)) = (self.family(regressor), angle.sin_cos());
        let normal = Vec::from_iter(a.iter().zip(b).map(|(a, b)| sin * a + cos * b));
        self.search(&normal, &self.minima(), effort).into_iter().next()
    }

    /// The least criterion over the other coefficients, unless the covariance is singular.
    pub fn least(&self, regressor: usize, angle: f64) -> Option<f64> {
        self.least_with(regressor, angle, QUICK).map(|found| found.0)
    }

    /// Searches one null thoroughly. If `least` had missed its minimum, that becomes a start of
    /// every later search, and this returns true.
    pub fn settle(&self, regressor: usize, angle: f64) -> bool {
        let quick = self.least(regressor, angle).unwrap_or(f64::INFINITY);
        let found = self.least_with(regressor, angle, THOROUGH);
        let lower = found.filter(|(value, _)| *value < quick * (1.0 - 1e-9) - 1e-12);
        lower.map(|(_, point)| self.known().get_or_insert_default().push(point)).is_some()
    }
}
