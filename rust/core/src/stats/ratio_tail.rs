//! The tail of a noncentral chi-square over a weighted sum of central ones.
//!
//! It is Imhof's integral of the moment generating function M(t) / t, moved to a path through the
//! saddle point. The integrand then hardly oscillates, and a small tail keeps its digits.

use std::f64::consts::PI;

use faer::c64;

/// The step in the path's parameter, and how far the path leans from the vertical.
const STEP: f64 = 0.08;
const LEAN: f64 = 0.3;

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
    /// The first three derivatives of ln(M(t) / |t|).
    fn slopes(&self, t: f64) -> [f64; 3] {
        let (own, pole) = ((1.0 - 2.0 * t / self.df).recip(), t.recip());
        let (shift, rate) = (self.concentration * own, 2.0 * own / self.df);
        let mut slopes = [
            own * (1.0 + shift) - pole,
            own * rate * (1.0 + 2.0 * shift) + pole * pole,
            2.0 * own * rate * rate * (1.0 + 3.0 * shift) - 2.0 * pole.powi(3),
        ];
        for &(scale, degrees) in &self.terms {
            let rate = scale / (1.0 + 2.0 * scale * t);
            slopes = [
                slopes[0] - degrees * rate,
                slopes[1] + 2.0 * degrees * rate * rate,
                slopes[2] - 8.0 * degrees * rate.powi(3),
            ];
        }
        slopes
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
        *(if (q.slopes(at(middle))[0] < 0.0) == is_upper { &mut low } else { &mut high }) = middle;
    }
    let saddle = at(low);
    let [_, curvature, skew] = q.slopes(saddle);
    let (width, lean, peak) =
        (curvature.sqrt().recip(), LEAN * skew.signum(), q.log_generating(saddle.into()).re);
    let mut sum = width / saddle / 2.0;
    for s in (1..1500).map(|i| f64::from(i) * STEP) {
        let t = c64::new(saddle + width * lean * (s.cosh() - 1.0), width * s.sinh());
        let term = (q.log_generating(t) - peak).exp() / t
            * c64::new(width * lean * s.sinh(), width * s.cosh());
        sum += term.im;
        if term.l1_norm() < 1e-14 * sum.abs() {
            break;
        }
    }
    (f64::from(!is_upper) + sum * STEP / PI * peak.exp()).clamp(0.0, 1.0)
}
