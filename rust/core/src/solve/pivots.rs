//! When a pivot of the cross products can be believed.

/// Shares of a pivot's reach: below these it is rounding noise, too rough to publish, and worth
/// refining.
pub const NOISE: f64 = 1e-12;
pub const ROUGH: f64 = 1e-9;
pub const REFINE: f64 = 1e-5;

/// Rounding leaves a moment of zero below the root of this share of its columns' squares.
pub const ZERO_MOMENT: f64 = 1e-28;

/// Whether W has too few digits for a sparse column whose reach is `cancellation` times its pivot.
/// Weights enter W squared, so their `spread` can cost as many digits again.
pub fn loses_meat(cancellation: f64, spread: f64) -> bool {
    cancellation * cancellation.min(spread) > 1e9
}

/// What is known of a dense column from before it was refined.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    /// Its norm about its centre, and within the absorbed effects.
    pub spread: f64,
    pub within: f64,
    /// The norm of the uncentred numbers that it is made from, which sets their rounding error.
    pub magnitude: f64,
    /// Whether the absorbed effects leave nothing of it.
    pub absorbed: bool,
    pub collinear: bool,
    /// Whether it follows an ill-conditioned column closely, as the powers of a raw year do. A tiny
    /// residual is then no sign that it is redundant.
    pub graded: bool,
}

impl Origin {
    /// A residual sum of squares below this is zero.
    pub fn floor(&self) -> f64 {
        let norm = if self.graded {
            1e-15 * self.magnitude
        } else {
            1e-10 * self.within + 1e-13 * self.magnitude
        };
        norm * norm
    }

    /// The sum of squares whose rounding is as large as that of the column's stored values. Those
    /// errors are independent from row to row, and mostly cancel.
    pub fn stored(&self, rows: usize) -> f64 {
        1e-2 * self.magnitude.powi(2) / rows as f64
    }

    /// Whether a column with this pivot may owe it to rounding. Single precision leaves 1e-7 of an
    /// instrument that was meant to be collinear.
    pub fn is_rough(&self, pivot: f64, instrument: bool) -> bool {
        let single = instrument && pivot.sqrt() < (1e-7 * self.magnitude).min(1e-4 * self.spread);
        single || pivot.sqrt() < 1e-14 * self.magnitude
    }

    /// Whether a real residual could hide under the floor, as in the square of a timestamp.
    pub fn may_be_lost(&self) -> bool {
        self.graded || (1e-12 * self.magnitude..1e-6 * self.magnitude).contains(&self.spread)
    }
}
