//! The tail of a noncentral chi-square over a weighted sum of central ones.
//!
//! It is Imhof's integral of the moment generating function M(t) / t, moved to a path that runs
//! downhill from the saddle point. The integrand then hardly oscillates, and a small tail keeps its
//! digits.

use std::f64::consts::{FRAC_1_SQRT_2, PI};

use faer::c64;

/// The positive nodes of Gauss and Legendre's rule with ten points, and their weights.
const RULE: [(f64, f64); 5] = [
    (0.14887433898163122, 0.2955242247147528),
    (0.4333953941292472, 0.2692667193099965),
    (0.6794095682990244, 0.219086362515982),
    (0.8650633666889845, 0.1494513491505804),
    (0.9739065285171717, 0.06667134430868814),
];
/// More straight pieces than any path needs.
const MOST_PIECES: usize = 2000;

/// Q = chi2(df, df * concentration) / df - sum of scale * chi2(degrees).
struct Difference {
    df: f64,
    concentration: f64,
    terms: Vec<(f64, f64)>,
}

/// ln(1 + z), which keeps its digits where a huge multiple of it is wanted.
fn ln_1p(z: c64) -> c64 {
    c64::new((z.re * (2.0 + z.re) + z.im * z.im).ln_1p() / 2.0, z.im.atan2(1.0 + z.re))
}

impl Difference {
    /// The first two derivatives of ln(M(t) / t).
    fn slopes(&self, t: c64) -> [c64; 2] {
        let (own, pole) = ((1.0 - t * (2.0 / self.df)).inv(), t.inv());
        let shift = own * self.concentration;
        let mut first = own * (shift + 1.0) - pole;
        let mut second = own * own * (2.0 / self.df) * (shift * 2.0 + 1.0) + pole * pole;
        for &(scale, degrees) in &self.terms {
            let rate = (t * 2.0 + scale.recip()).inv();
            (first, second) = (first - rate * degrees, second + rate * rate * (2.0 * degrees));
        }
        [first, second]
    }

    /// ln M(t), for t in the upper half plane.
    fn log_generating(&self, t: c64) -> c64 {
        let own = t * (-2.0 / self.df);
        let mut sum = t * self.concentration / (own + 1.0) - ln_1p(own) * (self.df / 2.0);
        // Terms with one degree are multiplied, and share one logarithm. Each turns by under pi.
        let (mut product, mut half_turns) = (c64::new(1.0, 0.0), 0.0);
        for &(scale, degrees) in &self.terms {
            if degrees != 1.0 {
                sum -= ln_1p(t * (2.0 * scale)) * (degrees / 2.0);
                continue;
            }
            product *= t * (2.0 * scale) + 1.0;
            if product.im < 0.0 {
                (product, half_turns) = (-product, half_turns + 1.0);
            }
            if !(1e-60..1e60).contains(&product.l1_norm()) {
                sum -= product.l1_norm().ln() / 2.0;
                product /= product.l1_norm();
            }
        }
        sum - (product.ln() + c64::new(0.0, PI * half_turns)) / 2.0
    }
}

/// P(chi2(df, df * concentration) / df > f * sum of share * chi2(degrees)), with independent terms.
pub fn ratio_tail(f: f64, shares: &[(f64, f64)], df: f64, concentration: f64) -> f64 {
    if f <= 0.0 || f.is_infinite() {
        return f64::from(f <= 0.0);
    }
    let q = Difference {
        df,
        concentration,
        terms: shares.iter().map(|&(share, degrees)| (f * share, degrees)).collect(),
    };
    // The path passes the pole at zero on the side of the smaller tail.
    let is_upper =
        1.0 + concentration < q.terms.iter().map(|(scale, degrees)| scale * degrees).sum();
    let edge = if is_upper {
        df / 2.0
    } else {
        -0.5 / q.terms.iter().fold(0.0f64, |most, term| most.max(term.0))
    };
    // On the logit of t / edge, since the saddle can lie very close to either end.
    let (at, mut low, mut high) = (|logit: f64| edge / (1.0 + (-logit).exp()), -80.0, 36.0);
    for _ in 0..24 {
        let middle = (low + high) / 2.0;
        let falls = q.slopes(at(middle).into())[0].re < 0.0;
        *(if falls == is_upper { &mut low } else { &mut high }) = middle;
    }
    let saddle = at(low);
    let (peak, room) =
        (q.log_generating(saddle.into()).re, saddle.abs().min((edge - saddle).abs()));
    let (mut t, mut sum) = (c64::from(saddle), 0.0);
    for piece in 0..MOST_PIECES {
        // Downhill, but rising by 45 degrees or more, away from the poles on the real line.
        let [slope, curvature] = q.slopes(t);
        let direction = match -slope.conj() / slope.norm() {
            _ if piece == 0 => c64::I,
            steepest if steepest.im >= FRAC_1_SQRT_2 => steepest,
            steepest => c64::new(steepest.re.signum(), 1.0) * FRAC_1_SQRT_2,
        };
        let reach = (0.7 * t.im.max(room)).min(6.0 / slope.norm());
        let half = direction * (reach.min(2.0 / curvature.norm().sqrt()) / 2.0);
        let value = |t: c64| (q.log_generating(t) - peak).exp() / t * half;
        let pair = |&(node, weight): &(f64, f64)| {
            (value(t + half * (1.0 - node)) + value(t + half * (1.0 + node))) * weight
        };
        let part: c64 = RULE.iter().map(pair).sum();
        (t, sum) = (t + half * 2.0, sum + part.im);
        if part.l1_norm() < 1e-13 * sum.abs() {
            break;
        }
    }
    (f64::from(!is_upper) + sum / PI * peak.exp()).clamp(0.0, 1.0)
}
