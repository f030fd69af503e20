//! B: the largest Nagar bias over beta and the direction of the first stage, against a benchmark.
//!
//! Write the residual a y - b x at an angle t, chosen so that the benchmark is one. The angle covers
//! infinite beta and ignores units. The largest bias over directions is then the spectral radius
//! h(t) of cos(t) A + sin(t) B. That is the support function of a convex set, so the tangents at two
//! angles bound it between them, and refining at the outermost corner certifies the maximum.
//! Each angle costs one extreme eigenvalue. A nearly round set needs many, so their number is capped.

use std::f64::consts::PI;

use super::pair::Pair;
use crate::linalg::square::Square;
use crate::support::work;

const TOLERANCE: f64 = 1e-10;
/// From this size on, an evaluation is costly.
const LARGE: usize = 64;

/// The residual a y - b x at each angle, for which the benchmark is one.
#[derive(Clone, Copy)]
struct Circle {
    slope: f64,
    stretch: f64,
}

impl Circle {
    fn new(benchmark: Pair) -> Self {
        let (slope, rest) = (benchmark.xy / benchmark.xx, benchmark.conditional());
        // With no variance left in y given x, the bias vanishes where the benchmark does.
        let stretch = if rest > 1e-13 * benchmark.yy { (benchmark.xx / rest).sqrt() } else { 0.0 };
        Self { slope, stretch }
    }

    fn at(self, angle: f64) -> (f64, f64) {
        let (sin, cos) = angle.sin_cos();
        (self.stretch * cos, self.stretch * cos * self.slope - sin)
    }
}

/// The matrix for a y - b x is shift * I + on12 * W12 + on2 * W2. These are those three numbers.
fn pencil(traces: Pair, (a, b): (f64, f64)) -> (f64, f64, f64) {
    (a * traces.xy / traces.xx - b, -2.0 * a / traces.xx, 2.0 * b / traces.xx)
}

/// The `pencil` at the two axes of the circle.
fn axes(traces: Pair, circle: Circle) -> [(f64, f64, f64); 2] {
    [(circle.stretch, circle.stretch * circle.slope), (0.0, -1.0)].map(|own| pencil(traces, own))
}

/// `gmm_bound` for diagonal blocks, from each entry of W12 and W2, and their `traces`.
pub fn diagonal_bound(
    entries: impl Iterator<Item = (f64, f64)>,
    traces: Pair,
    benchmark: Pair,
) -> f64 {
    let axes = axes(traces, Circle::new(benchmark));
    let points = entries.map(|(e12, e2)| axes.map(|(shift, c12, c2)| shift + c12 * e12 + c2 * e2));
    points.map(|[a, b]| a * a + b * b).fold(0.0, f64::max).sqrt()
}

/// The bound for a GMM estimator, from its weighted W2 and the symmetric part of its W12.
pub fn gmm_bound(w12: &Square, w2: &Square, benchmark: Pair) -> f64 {
    let (circle, k) = (Circle::new(benchmark), w2.size());
    let traces = Pair { yy: f64::NAN, xy: w12.trace(), xx: w2.trace() };
    match (w12, w2) {
        (Square::Diagonal(w12), Square::Diagonal(w2)) => {
            diagonal_bound(w12.iter().copied().zip(w2.iter().copied()), traces, benchmark)
        }
        (Square::Dense(w12), Square::Dense(w2)) if k <= 2 => {
            // With k = 2 both matrices are traceless, and the set is an ellipse about the origin.
            let [first, second] = axes(traces, circle);
            let [a, b] =
                [first, second].map(|(shift, c12, c2)| shift + c12 * w12[(0, 0)] + c2 * w2[(0, 0)]);
            let off = |(_, c12, c2)| if k == 2 { c12 * w12[(1, 0)] + c2 * w2[(1, 0)] } else { 0.0 };
            let (c, d): (f64, f64) = (off(first), off(second));
            ((a + d).hypot(b - c) + (a - d).hypot(b + c)) / 2.0
        }
        _ => certified_maximum(k, |angle, floor| {
            let (shift, on12, on2) = pencil(traces, circle.at(angle));
            Square::radius(shift, &[(on12, w12), (on2, w2)], floor)
        }),
    }
}

/// The bound for GMMf. Its W2 is the identity, so the set is a segment.
pub fn gmmf_bound(w12: &Square, benchmark: Pair) -> f64 {
    let radius = |shift: f64, scale: f64| Square::radius(shift, &[(scale, w12)], 0.0);
    gmmf_bound_by(radius, w12.size(), w12.trace(), benchmark)
}

/// The same from the `trace` of W12, and the spectral `radius` of shift * I + scale * W12.
pub fn gmmf_bound_by(
    radius: impl Fn(f64, f64) -> f64,
    k: usize,
    trace: f64,
    benchmark: Pair,
) -> f64 {
    let (Circle { slope, stretch }, k) = (Circle::new(benchmark), k as f64);
    let flat = 1.0 - 2.0 / k;
    let along = radius(trace / k - slope * flat, -2.0 / k);
    (stretch * along).hypot(flat)
}

/// The maximum of a support function with period pi. `support(angle, floor)` may return a mere upper
/// bound when that is below `floor`.
fn certified_maximum(k: usize, support: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
    const START: usize = 8;
    // A nearly round set converges slowly. After so many evaluations the upper bound is returned.
    let (costly, most) = (k >= LARGE, (500_000 / k).clamp(200, 3000));
    /// The distance and angle of the point where two tangents meet, if that lies between them.
    fn corner((from, first): (f64, f64), (to, second): (f64, f64)) -> (f64, f64) {
        let (sin, cos) = (to - from).sin_cos();
        let across = (second - first * cos) / sin;
        let between = across > 0.0 && across * cos < first * sin && to - from > 1e-7;
        if between {
            ((first * first + across * across).sqrt(), from + (across / first).atan())
        } else {
            (0.0, from)
        }
    }

    // A costly grid value is only rough, until the refinement finds that it matters.
    let angles = (0..START).map(|i| PI * i as f64 / START as f64);
    let mut tangents = work::map(angles, |angle| (angle, support(angle, f64::INFINITY), !costly));
    tangents.push((PI, tangents[0].1, false));
    let corner_after = |tangents: &[(f64, f64, bool)], i: usize| {
        corner((tangents[i].0, tangents[i].1), (tangents[i + 1].0, tangents[i + 1].1))
    };
    let mut corners: Vec<(f64, f64)> = (0..START).map(|i| corner_after(&tangents, i)).collect();
    let settled = tangents.iter().filter(|tangent| tangent.2);
    let (mut best, mut evaluations) = (settled.fold(0.0, |best: f64, t| best.max(t.1)), START);
    loop {
        let count = corners.len();
        let outermost =
            (0..count).max_by(|&i, &j| corners[i].0.total_cmp(&corners[j].0)).unwrap_or(0);
        let loosest = (0..count)
            .filter(|&i| !tangents[i].2)
            .max_by(|&i, &j| tangents[i].1.total_cmp(&tangents[j].1));
        let (farthest, angle) = corners[outermost];
        let upper = loosest.map_or(farthest, |i| farthest.max(tangents[i].1));
        if upper <= best * (1.0 + TOLERANCE) + f64::EPSILON || upper.is_nan() {
            return best;
        }
        if evaluations == most {
            return upper;
        }
        evaluations += 1;
        let i = match loosest.filter(|&i| tangents[i].1 > farthest) {
            Some(i) => i,
            None => {
                tangents.insert(outermost + 1, (angle, 0.0, false));
                corners.insert(outermost, (0.0, 0.0));
                outermost + 1
            }
        };
        let (value, last) = (support(tangents[i].0, best), corners.len());
        best = best.max(value);
        (tangents[i].1, tangents[i].2) = (value, true);
        tangents[last].1 = tangents[0].1;
        for side in [i, (i + last - 1) % last] {
            corners[side] = corner_after(&tangents, side);
        }
    }
}

/// The bound for LIML, whose bias is not linear in the residual: a multistart grid, with each local
/// maximum refined. `w12` is the symmetric part.
pub fn liml_bound(w1: &Square, w12: &Square, w2: &Square, sigma: Pair, benchmark: Pair) -> f64 {
    let traces = Pair { yy: w1.trace(), xy: w12.trace(), xx: w2.trace() };
    let circle = Circle::new(sigma);
    let bias = |angle: f64, floor: f64| {
        let (a, b) = circle.at(angle);
        let r = (a * sigma.xy - b * sigma.xx) / sigma.form(a, b);
        let size = benchmark.form(a, b);
        if size <= 1e-13 * (a * a * benchmark.yy + b * b * benchmark.xx) {
            return 0.0;
        }
        let scale = 1.0 / (traces.xx * (size / benchmark.xx).sqrt());
        let shift = a * traces.xy - b * traces.xx - r * traces.form(a, b);
        let (on1, on12, on2) = (r * a * a, -2.0 * a * (1.0 + r * b), b * (2.0 + r * b));
        Square::radius(
            scale * shift,
            &[(scale * on1, w1), (scale * on12, w12), (scale * on2, w2)],
            floor,
        )
    };

    // Evenly spaced for Sigma_v and for the benchmark, since either can make a narrow peak.
    let costly = w2.size() >= LARGE && !matches!(w2, Square::Diagonal(_));
    let points = if costly { 24 } else { 96 };
    let mut angles: Vec<f64> = (0..points).map(|i| PI * i as f64 / points as f64).collect();
    let other = Circle::new(benchmark);
    for i in 0..points {
        let (a, b) = other.at(PI * (i as f64 + 0.5) / points as f64);
        let angle = (a * circle.slope - b).atan2(a / circle.stretch).rem_euclid(PI);
        let apart = |known: &f64| (known - angle).abs() > PI / points as f64 / 8.0;
        if benchmark.xx != sigma.xx && angles[..points].iter().all(apart) {
            angles.push(angle);
        }
    }
    angles.sort_by(f64::total_cmp);
    angles.dedup();
    let values: Vec<f64> = work::map(&angles, |&angle| bias(angle, f64::INFINITY));
    let count = angles.len();
    let around = |i: usize| ((i + count - 1) % count, (i + 1) % count);
    let mut peaks: Vec<usize> =
        (0..count).filter(|&i| values[i] >= values[around(i).0].max(values[around(i).1])).collect();
    peaks.sort_by(|&i, &j| values[j].total_cmp(&values[i]));
    peaks.into_iter().take(12).fold(0.0, |best: f64, i| {
        let (before, after) = around(i);
        // A peak cannot rise above its grid value by more than its sides fall.
        if 2.0 * values[i] - values[before].min(values[after]) < best {
            return best;
        }
        let gap = |from: usize, to: usize| (angles[to] - angles[from]).rem_euclid(PI);
        let bracket = [angles[i] - gap(before, i), angles[i], angles[i] + gap(i, after)];
        best.max(climb(bracket, |angle| bias(angle, 0.0)))
    })
}

/// The local maximum near the middle of three angles, by parabolas with golden sections as a guard.
fn climb(mut at: [f64; 3], value: impl Fn(f64) -> f64) -> f64 {
    let mut heights = at.map(&value);
    for _ in 0..8 {
        // A loose grid can misplace the peak by a step.
        if heights[0] > heights[1].max(heights[2]) {
            at = [2.0 * at[0] - at[1], at[0], at[1]];
            heights = [value(at[0]), heights[0], heights[1]];
        } else if heights[2] > heights[1] {
            at = [at[1], at[2], 2.0 * at[2] - at[1]];
            heights = [heights[1], heights[2], value(at[2])];
        }
    }
    let mut stalls = 0;
    for step in 0..100 {
        let (left, right) = (at[1] - at[0], at[2] - at[1]);
        let (rise, fall) = ((heights[1] - heights[0]) / left, (heights[1] - heights[2]) / right);
        let vertex = (rise * right - fall * left) / (2.0 * (rise + fall));
        let gain = (rise + fall) / (left + right) * vertex * vertex;
        let promise = if gain.is_finite() { gain } else { 0.0 };
        stalls = if promise <= 1e-12 * heights[1] { stalls + 1 } else { 0 };
        if stalls == 2 || left + right < 1e-9 {
            break;
        }
        let wider = if right > left { right } else { -left };
        let offset = match stalls {
            0 if step % 4 < 3 => vertex,
            0 => 0.382 * wider,
            _ => 1e-3 * wider,
        };
        let (angle, side) = (at[1] + offset, if offset > 0.0 { 2 } else { 0 });
        let height = value(angle);
        if height > heights[1] {
            (at[2 - side], heights[2 - side]) = (at[1], heights[1]);
            (at[1], heights[1]) = (angle, height);
        } else {
            (at[side], heights[side]) = (angle, height);
        }
    }
    heights.into_iter().fold(0.0, f64::max)
}
