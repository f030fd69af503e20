//! The largest |H(F)| over frames.
//!
//! It has local maxima, so the search climbs from many random frames, by projected gradients with
//! Barzilai-Borwein steps. Nothing certifies the result, which can only be too low.

use std::mem::swap;

use rand::RngExt;
use rand_distr::StandardNormal;

use super::blocks::Blocks;
use super::frames::{Evaluator, Frames, LANES, Psi, dots, each};
use crate::linalg::kernels::vectorized;
use crate::linalg::matrix::Matrix;
use crate::support::random::random_stream;
use crate::support::work;

const STARTS: usize = 1000;
/// Starts that share a random stream and a thread.
const BATCH: usize = 125;
/// The shares of its first gradient at which a climb stops: from a start, and when polishing.
const ROUGH: f64 = 1e-2;
const FINE: f64 = 1e-6;
const POLISHED: usize = 4 * LANES;
const MOST_STEPS: usize = 2000;

#[derive(Clone)]
struct Point {
    frame: Vec<f64>,
    left: Vec<f64>,
    value: f64,
}

/// The progress of one lane.
#[derive(Clone, Copy, Default)]
struct Climb {
    steps: usize,
    /// Of the next step, as a multiple of the gradient.
    length: f64,
    /// The gradient's square: now, and at the start.
    slope: f64,
    first: f64,
    /// A running mean of the values. Steps may dip, though not below it.
    reference: f64,
}

impl Climb {
    /// Whether to move to a trial with this value and `slope`. `overlap` is of the two gradients.
    fn accepts(&mut self, value: f64, slope: f64, overlap: f64) -> bool {
        self.steps += 1;
        if self.steps == 1 {
            *self = Self {
                steps: 1,
                length: 0.1 / slope.sqrt(),
                slope,
                first: slope,
                reference: value,
            };
            return true;
        }
        if value < self.reference + 1e-4 * self.length * self.slope {
            self.length /= 4.0;
            return false;
        }
        let fall = self.slope - overlap;
        let factor = match self.steps % 2 {
            _ if fall <= 0.0 => 4.0,
            0 => self.slope / fall,
            _ => fall / (fall - overlap + slope),
        };
        (self.length, self.slope) = ((self.length * factor).min(slope.sqrt().recip()), slope);
        self.reference += 0.2 * (value - self.reference);
        true
    }

    fn goes_on(&self, value: f64, tolerance: f64) -> bool {
        self.steps < MOST_STEPS
            && self.slope > tolerance * tolerance * self.first + 1e-26 * value * value
            && self.length * self.slope > 1e-17 * value
    }
}

/// The top that each start reaches. A lane takes the next start as soon as it is free.
fn climb(psi: &Psi, mut starts: impl Iterator<Item = Point>, tolerance: f64) -> Vec<Point> {
    let ((k, count), mut evaluator) = (psi.shape(), Evaluator::new(psi));
    let [mut now, mut next] = [(); 2].map(|()| Frames::zeros(k, count));
    let (mut climbs, mut tops) = ([None::<Climb>; LANES], Vec::new());
    loop {
        work::checkpoint();
        for (lane, climb) in climbs.iter_mut().enumerate().filter(|(_, climb)| climb.is_none()) {
            let Some(start) = starts.next() else { break };
            let entries = now.frame.iter_mut().chain(&mut now.left);
            entries.zip(start.frame.iter().chain(&start.left)).for_each(|(own, x)| own[lane] = *x);
            *climb = Some(Climb::default());
        }
        if climbs.iter().all(Option::is_none) {
            return tops;
        }
        let lengths = climbs.map(|climb| climb.map_or(0.0, |climb| climb.length));
        let [slopes, overlaps] = vectorized(
            #[inline(always)]
            || {
                for ((next, now), gradient) in
                    next.frame.iter_mut().zip(&now.frame).zip(&now.gradient)
                {
                    *next = each(|l| now[l] + lengths[l] * gradient[l]);
                }
                next.left.copy_from_slice(&now.left);
                evaluator.evaluate(&mut next);
                [dots(&next.gradient, &next.gradient), dots(&now.gradient, &next.gradient)]
            },
        );
        swap(&mut now, &mut next);
        for (lane, slot) in climbs.iter_mut().enumerate() {
            let Some(climb) = slot else { continue };
            if !climb.accepts(now.value[lane], slopes[lane], overlaps[lane]) {
                now.copy_lane(&next, lane);
            }
            if !climb.goes_on(now.value[lane], tolerance) {
                let [frame, left] =
                    [&now.frame, &now.left].map(|all| all.iter().map(|x| x[lane]).collect());
                tops.push(Point { frame, left, value: now.value[lane] });
                *slot = None;
            }
        }
    }
}

/// The starts are drawn on `axes`, which are orthonormal.
pub fn largest_bias(psi: &Blocks, axes: &Matrix, seed: u64) -> f64 {
    work::stage("bias bound", STARTS);
    let (count, psi) = (psi.rows, Psi::new(psi));
    let batches = work::map(0..STARTS / BATCH, |batch| {
        let mut random = random_stream(seed, batch);
        let mut draw =
            |len: usize| Vec::from_iter((0..len).map(|_| random.sample::<f64, _>(StandardNormal)));
        let start = |_| {
            work::advance(1);
            let frame = (0..count).flat_map(|_| axes.times(&draw(axes.rows))).collect();
            Point { frame, left: draw(count), value: 0.0 }
        };
        climb(&psi, (0..BATCH).map(start), ROUGH)
    });
    let mut tops = batches.concat();
    tops.sort_by(|a, b| b.value.total_cmp(&a.value));
    let best = tops[..POLISHED].chunks(POLISHED / 2);
    let polished = work::map(best, |best| climb(&psi, best.iter().cloned(), FINE));
    polished.iter().flatten().fold(tops[0].value, |most, top| most.max(top.value))
}
