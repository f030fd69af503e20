//! How many rows or clusters each instrument's variance rests on.
//!
//! With s the units' first-stage scores, that is 3 (sum of s^2)^2 / (sum of s^4), which is their
//! number if they are equal and normal, and is capped at that number.

use serde::{Deserialize, Serialize};

use crate::linalg::kernels::weighted_powers;
use crate::linalg::vector::add_array;
use crate::rows::lanes::Merge;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ScorePowers {
    /// For each regressor: the units that have a score, and the sums of its square and fourth power.
    sums: Vec<[f64; 3]>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct EffectiveUnits {
    pub fewest: f64,
    pub harmonic_mean: f64,
    /// The instruments that have a score in the average unit.
    pub per_unit: f64,
}

impl ScorePowers {
    pub fn new(regressors: usize) -> Self {
        Self { sums: vec![[0.0; 3]; regressors] }
    }

    #[inline(always)]
    pub fn add(&mut self, regressor: usize, square: f64) {
        add_array(
            &mut self.sums[regressor],
            1.0,
            [f64::from(square > 0.0), square, square * square],
        );
    }

    /// Adds rows with these values of the regressor, and these squared residuals.
    pub fn add_rows(&mut self, regressor: usize, values: &[f64], weights: &[f64], rows: usize) {
        let [squares, fourths] = weighted_powers(values, weights);
        add_array(&mut self.sums[regressor], 1.0, [rows as f64, squares, fourths]);
    }

    pub fn effective(
        &self,
        instruments: impl Iterator<Item = usize>,
        units: usize,
    ) -> EffectiveUnits {
        let scored = instruments.map(|j| self.sums[j]).filter(|[_, _, fourths]| *fourths > 0.0);
        let sizes =
            scored.map(|[n, squares, fourths]| (n, n.min(3.0 * squares * squares / fourths)));
        EffectiveUnits::of(sizes, units)
    }
}

impl Merge for ScorePowers {
    fn merge(&mut self, other: Self) {
        self.sums.iter_mut().zip(other.sums).for_each(|(sums, other)| add_array(sums, 1.0, other));
    }
}

impl EffectiveUnits {
    /// From each instrument's actual and effective units.
    pub fn of(sizes: impl Iterator<Item = (f64, f64)>, units: usize) -> Self {
        let (mut fewest, mut count, mut inverses, mut scores) = (f64::INFINITY, 0.0, 0.0, 0.0);
        for (actual, effective) in sizes {
            (fewest, count) = (fewest.min(effective), count + 1.0);
            (inverses, scores) = (inverses + effective.recip(), scores + actual);
        }
        Self { fewest, harmonic_mean: count / inverses, per_unit: scores / units as f64 }
    }

    /// Whether the paper's tests keep their level. The robust F is too high by a share of about
    /// (per_unit + 2) / units, and its spread falls with the root of k.
    pub fn are_ample(self, k: usize, has_gmmf: bool) -> bool {
        let for_gmmf = 25.0 * (k as f64).sqrt() * (self.per_unit + 2.0) / 3.0;
        self.fewest >= 300.0 && (!has_gmmf || self.harmonic_mean >= for_gmmf)
    }
}
