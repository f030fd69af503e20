//! Anderson-Rubin tests with several regressors: of all coefficients, and of one.
//!
//! The criterion g' S^-1 g depends only on the direction of the residual, so infinite coefficients
//! are ordinary points of a sphere. A null on one coefficient is a great circle of it, or a higher
//! sphere, on which Newton's method finds the least value from several starts. Those include the
//! whole sphere's local minima, one of which lies in every piece of a confidence set. A step costs
//! one root of a block.

use std::sync::OnceLock;

use super::blocks::Blocks;
use super::joint_estimates::JointAnalysis;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{congruence, of_map, product};
use crate::linalg::small::{self, gram};
use crate::linalg::spectrum::probe;
use crate::linalg::square::Square;
use crate::linalg::vector::{axpy, dot};
use crate::support::error::Result;
use crate::support::work;

/// Random starts for each variable: on the whole sphere, and under a null.
const STARTS: usize = 24;
const STARTS_UNDER_NULL: usize = 2;
const MOST_MINIMA: usize = 8;
/// The directions, for each variable, in which a two-way U must be definite to stay unrepaired.
const TRIED: usize = 64;

pub struct Criterion {
    /// On axes in which the traces of the meat are the identity.
    g: Matrix,
    meat: Blocks,
    iid: bool,
    /// Between those axes and coefficients on the loaded variables.
    outward: Matrix,
    inward: Matrix,
    scales: Vec<f64>,
    pub repaired: bool,
    minima: OnceLock<Vec<Vec<f64>>>,
}

/// The nulls on one coefficient: tan(angle) = (beta - centre) / spread is normal to cos b + sin a.
struct Family {
    a: Vec<f64>,
    b: Vec<f64>,
    centre: f64,
    spread: f64,
}

fn unit(mut vector: Vec<f64>) -> Vec<f64> {
    let largest = vector.iter().fold(0.0f64, |most, entry| most.max(entry.abs()));
    vector.iter_mut().for_each(|entry| *entry /= largest);
    let norm = dot(&vector, &vector).sqrt();
    vector.into_iter().map(|entry| entry / norm).collect()
}

/// Projects off these orthonormal vectors.
fn projector(size: usize, off: &[&[f64]]) -> Matrix {
    Matrix::from_fn(size, size, |i, j| {
        f64::from(i == j) - off.iter().map(|v| v[i] * v[j]).sum::<f64>()
    })
}

impl Criterion {
    pub fn new(analysis: &JointAnalysis, impose: bool, two_way: bool) -> Result<Option<Self>> {
        let (m, count) = (&analysis.moments, analysis.moments.g.cols);
        if m.sizes.has_too_few_clusters() {
            return Ok(None);
        }
        let impose = impose && !m.iid;
        let mut meat = if impose { m.u.clone() } else { m.w.clone() };
        let fails = |seed: usize| {
            let mut direction = probe(count, seed as u64);
            direction[0] /= m.total()[(0, 0)].sqrt();
            meat.of(&direction).inverse_root().is_none()
        };
        let repaired = impose && two_way && (0..TRIED * count).any(fails);
        if repaired {
            meat.make_semidefinite()?;
        }
        let traces = meat.map(Square::trace);
        let Some(turn) = small::inverse_root(&traces) else { return Ok(None) };
        let (mut g, scale) =
            (product(m.g.view(), turn.view()), m.sizes.null_correction(impose).sqrt().recip());
        g.data.iter_mut().for_each(|entry| *entry *= scale);
        Ok(Some(Self {
            meat: meat.turned(&turn, &turn),
            outward: product(m.mix.view(), turn.view()),
            inward: of_map(count, count, |loaded| {
                turn.transpose_times(&traces.times(&m.inward(loaded)))
            }),
            scales: m.scales.clone(),
            iid: m.iid,
            minima: OnceLock::new(),
            g,
            repaired,
        }))
    }

    /// The criterion, with the root of the inverse of S and the moments whitened by it.
    fn at(&self, point: &[f64]) -> Option<(f64, Square, Vec<f64>)> {
        work::checkpoint();
        let root = self.meat.of(point).inverse_root()?;
        let moment = root.transpose_times(&self.g.times(point));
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
    fn derivatives(&self, point: &[f64], root: &Square, moment: &[f64]) -> (Vec<f64>, Matrix) {
        let (count, solved) = (point.len(), root.times(moment));
        let (mut changes, mut forms) = (self.g.clone(), Matrix::zeros(count, count));
        for a in 0..count {
            for b in 0..count {
                let image = self.meat.at(a, b).times(&solved);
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
            Matrix::from_fn(count, count, |a, b| dot(&changes[a], &changes[b]) - forms[(a, b)]),
        )
    }

    /// The local minimum below `start`, among the points that are orthogonal to `normal`.
    fn descend(&self, start: &[f64], normal: &[f64]) -> Option<(f64, Vec<f64>)> {
        let onto = projector(start.len(), &[normal]);
        let mut point = unit(onto.times(start));
        let (mut value, mut root, mut moment) = self.at(&point)?;
        for _ in 0..100 {
            let (gradient, hessian) = self.derivatives(&point, &root, &moment);
            let tangent = projector(point.len(), &[normal, &point]);
            let (curvatures, axes) = small::eigen(congruence(&hessian, &tangent, true)).ok()?;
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

    /// The local minima, ascending, from the stationary points of iid errors and from `more` starts.
    fn search(&self, normal: &[f64], more: impl Iterator<Item = Vec<f64>>) -> Vec<(f64, Vec<f64>)> {
        let onto = projector(normal.len(), &[normal]);
        let mut form = congruence(&gram(&self.g), &onto, true);
        // This sets the normal apart from any zero eigenvalue.
        let size = dot(&self.g.data, &self.g.data);
        (0..normal.len()).for_each(|j| axpy(form.col_mut(j), 2.0 * size * normal[j], normal));
        let vectors = small::eigen(form).unwrap_or_default().1;
        let starts = (0..vectors.cols)
            .map(|j| vectors.col(j).to_vec())
            .filter(|v| dot(v, normal).abs() < 0.5);
        let starts = starts.chain(more).take(if self.iid { 1 } else { usize::MAX });
        let found = work::map(starts, |start| work::serial(|| self.descend(&start, normal)));
        let mut found = Vec::from_iter(found.into_iter().flatten());
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        found
    }

    fn random_starts(&self, each: usize) -> impl Iterator<Item = Vec<f64>> {
        (0..each * self.g.cols).map(|seed| probe(self.g.cols, seed as u64))
    }

    fn minima(&self) -> &[Vec<f64>] {
        // Not `get_or_init` alone, which would hold a lock while the pool works.
        if let Some(known) = self.minima.get() {
            return known;
        }
        let mut distinct: Vec<Vec<f64>> = Vec::new();
        for (_, point) in self.search(&vec![0.0; self.g.cols], self.random_starts(STARTS)) {
            if distinct.len() < MOST_MINIMA
                && distinct.iter().all(|known| dot(known, &point).abs() < 1.0 - 1e-9)
            {
                distinct.push(point);
            }
        }
        self.minima.get_or_init(|| distinct)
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

    pub fn angle(&self, regressor: usize, beta: f64) -> f64 {
        let Family { centre, spread, .. } = self.family(regressor);
        ((beta - centre) / spread).atan()
    }

    pub fn beta(&self, regressor: usize, angle: f64) -> f64 {
        let Family { centre, spread, .. } = self.family(regressor);
        centre + spread * angle.tan()
    }

    /// The angles at which the local minima lie.
    pub fn best_angles(&self, regressor: usize) -> Vec<f64> {
        let Family { a, b, .. } = self.family(regressor);
        self.minima().iter().map(|point| (-dot(point, &b)).atan2(dot(point, &a))).collect()
    }

    /// The least criterion over the other coefficients, unless the covariance is singular.
    pub fn least(&self, regressor: usize, angle: f64) -> Option<f64> {
        let (Family { a, b, .. }, (sin, cos)) = (self.family(regressor), angle.sin_cos());
        let normal = Vec::from_iter(a.iter().zip(b).map(|(a, b)| sin * a + cos * b));
        let starts = self.minima().iter().cloned().chain(self.random_starts(STARTS_UNDER_NULL));
        self.search(&normal, starts).first().map(|found| found.0)
    }
}
