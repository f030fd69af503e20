//! The real roots of polynomials of low degree, on [-1, 1]. Coefficients start with the constant.

use smallvec::SmallVec;

pub type Roots = SmallVec<[f64; 4]>;

/// The value and the slope.
pub fn evaluate(coefficients: &[f64], x: f64) -> (f64, f64) {
    coefficients.iter().rfold((0.0, 0.0), |(value, slope), c| (value * x + c, slope * x + value))
}

/// Where it passes from negative to not, or back, ascending. It is monotone between the roots of its
/// derivative, so each such stretch holds at most one.
pub fn sign_changes(coefficients: &[f64]) -> Roots {
    if coefficients.len() < 2 {
        return Roots::new();
    }
    let derivative = Roots::from_iter(
        coefficients.iter().zip(0..).skip(1).map(|(c, power)| c * f64::from(power)),
    );
    let (mut low, mut roots) = (-1.0, Roots::new());
    let mut is_negative = evaluate(coefficients, low).0 < 0.0;
    for high in sign_changes(&derivative).into_iter().chain([1.0]) {
        if (evaluate(coefficients, high).0 < 0.0) != is_negative {
            roots.push(root(coefficients, low, high, is_negative));
            is_negative = !is_negative;
        }
        low = high;
    }
    roots
}

/// Newton's method, kept within the bracket.
fn root(coefficients: &[f64], mut low: f64, mut high: f64, rises: bool) -> f64 {
    let mut x = (low + high) / 2.0;
    for _ in 0..100 {
        let (value, slope) = evaluate(coefficients, x);
        *(if (value < 0.0) == rises { &mut low } else { &mut high }) = x;
        let next = Some(x - value / slope)
            .filter(|next| (low..=high).contains(next))
            .unwrap_or((low + high) / 2.0);
        if (next - x).abs() <= 1e-12 * x.abs() {
            return next;
        }
        x = next;
    }
    x
}
