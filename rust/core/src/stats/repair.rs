//! Making a two-way clustered meat positive semidefinite.
//!
//! The x block is left alone where it can be, so that no F depends on y. What is clipped is the
//! Schur complement of that block.

use serde::{Deserialize, Serialize};

use super::meat::Meat;
use crate::linalg::matrix::Matrix;
use crate::linalg::spectrum;
use crate::linalg::square::Square;
use crate::support::error::Result;

/// Eigenvalues within this share of the largest are zero.
const ZERO: f64 = 1e-12;

/// What was clipped.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Repair {
    /// The x block.
    pub first_stage: bool,
    /// Its Schur complement.
    pub schur: bool,
}

/// The eigenvalues of a symmetric block, with those within rounding of zero set to it.
struct Spectrum(Vec<f64>, Matrix);

impl Spectrum {
    fn of(block: &Square) -> Result<Self> {
        let (values, vectors) = spectrum::eigen(block.dense().into_owned())?;
        let zero = ZERO * values.iter().fold(0.0f64, |size, value| size.max(value.abs()));
        Ok(Self(
            values.into_iter().map(|v| if v.abs() > zero { v } else { 0.0 }).collect(),
            vectors,
        ))
    }

    /// The matrix with `map` of each positive eigenvalue, and zero for the others.
    fn rebuilt(&self, map: impl Fn(f64) -> f64) -> Square {
        let values = self.0.iter().map(|&value| if value > 0.0 { map(value) } else { 0.0 });
        Square::Diagonal(values.collect()).congruence(&Square::Dense(self.1.clone()).transpose())
    }
}

/// The regressors' blocks together are the x block.
pub fn make_semidefinite(meat: &mut Meat) -> Result<Repair> {
    let (mut repair, count, k) = (Repair::default(), meat.variables(), meat.at(0, 0).size());
    let (mut xy, mut xx) = (meat.joined(0..1, 1..count), meat.joined(1..count, 1..count));
    let root = match xx.inverse_root() {
        Some(root) => root,
        None => {
            let spectrum = Spectrum::of(&xx)?;
            repair.first_stage = spectrum.0[0] < 0.0;
            (xy, xx) = (xy.product(&spectrum.rebuilt(|_| 1.0)), spectrum.rebuilt(|value| value));
            let part = |whole: &Square, a: usize, b: usize| {
                Square::Dense(Matrix::from_view(whole.dense().view().submatrix(k * a, k * b, k, k)))
            };
            for b in 1..count {
                meat.set(0, b, part(&xy, 0, b - 1));
                (1..=b).for_each(|a| meat.set(a, b, part(&xx, a - 1, b - 1)));
            }
            spectrum.rebuilt(|value| value.sqrt().recip())
        }
    };
    let half = xy.product(&root);
    let explained = half.product(&half.transpose());
    let schur = Square::sum(&[(1.0, &meat.joined(0..1, 0..1)), (-1.0, &explained)]);
    if schur.inverse_root().is_none() {
        let spectrum = Spectrum::of(&schur)?;
        repair.schur = spectrum.0[0] < 0.0;
        meat.set(0, 0, Square::sum(&[(1.0, &explained), (1.0, &spectrum.rebuilt(|value| value))]));
    }
    Ok(repair)
}
