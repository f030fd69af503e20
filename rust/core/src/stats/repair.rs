//! Making a two-way clustered meat positive semidefinite.
//!
//! The x block is left alone where it can be, so that no F depends on y. What is clipped is the
//! Schur complement of that block.

use serde::{Deserialize, Serialize};

use super::moments::Meat;
use crate::linalg::matrix::Matrix;
use crate::linalg::spectrum;
use crate::linalg::square::Square;
use crate::support::error::Result;

/// Eigenvalues within this share of the largest are zero.
const ZERO: f64 = 1e-12;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Repair {
    pub first_stage: bool,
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

pub fn make_semidefinite(meat: &mut Meat) -> Result<Repair> {
    let mut repair = Repair::default();
    let root = match meat.xx.inverse_root() {
        Some(root) => root,
        None => {
            let spectrum = Spectrum::of(&meat.xx)?;
            repair.first_stage = spectrum.0[0] < 0.0;
            meat.xx = spectrum.rebuilt(|value| value);
            meat.xy = meat.xy.product(&spectrum.rebuilt(|_| 1.0));
            spectrum.rebuilt(|value| value.sqrt().recip())
        }
    };
    let half = meat.xy.product(&root);
    let explained = half.product(&half.transpose());
    let schur = Square::sum(&[(1.0, &meat.yy), (-1.0, &explained)]);
    if schur.inverse_root().is_none() {
        let spectrum = Spectrum::of(&schur)?;
        repair.schur = spectrum.0[0] < 0.0;
        meat.yy = Square::sum(&[(1.0, &explained), (1.0, &spectrum.rebuilt(|value| value))]);
    }
    Ok(repair)
}
