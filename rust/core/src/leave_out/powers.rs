//! What one cluster's block of H gives: its score and its sizes, with powers of I - H_cc.
//!
//! A small block is diagonalized, on the span that the judge analysis uses too. A large one is an
//! operator, on which each vector takes a few products.

use super::blocks::Cluster;
use super::forms::Form;
use super::leverages::FULL_LEVERAGE;
use super::spans::{Annihilator, Span};
use crate::linalg::lanczos::Krylov;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::resolvents::{inverse_root_times, shifted_solve};
use crate::linalg::vector::dot;

/// Lanczos steps cost their number squared, so beyond these it is quicker to solve shifted systems.
const MOST_STEPS: usize = 96;
/// It stands for zero, in a system whose right side has no part where the matrix is singular.
pub const RIDGE: f64 = 1e-12;

/// A unit under one weight matrix Omega, where s(p) = Z_c' (I - H_cc)^p v_c.
#[derive(Clone, Copy, Default)]
pub struct UnitSize {
    /// s(-1/2)' Omega s(-1/2).
    pub observed: f64,
    /// The same of s(-1).
    pub inflated: f64,
    /// tr(Omega Z_c' (I - H_cc)^(-1/2) Z_c).
    pub designed: f64,
}

pub struct Scored {
    /// s(-1), on the cluster's axes.
    pub score: Vec<f64>,
    /// For each weight matrix.
    pub sizes: Vec<UnitSize>,
    /// The square of the part of Z g in which I - H_cc is zero.
    pub unchecked: f64,
}

fn inverse(value: f64) -> f64 {
    if value > FULL_LEVERAGE { value.recip() } else { 0.0 }
}

/// From the `coordinates` of a cluster's v and Z g on its span. None if its block has no eigenvalues.
pub fn diagonalized(
    span: &Span,
    coordinates: &Matrix,
    hat: &Form,
    forms: &[&Form],
) -> Option<Scored> {
    let Annihilator { values: left, vectors } = Annihilator::of(span.block(hat)).ok()?;
    let turned = product(coordinates.view(), vectors.view());
    let inverses = Vec::from_iter(left.into_iter().map(inverse));
    let powered = |power: fn(f64) -> f64| {
        vectors.times(&Vec::from_iter(
            inverses.iter().enumerate().map(|(j, &own)| power(own) * turned[(0, j)]),
        ))
    };
    let (half, whole) = (powered(f64::sqrt), powered(|own| own));
    let size = |form: &&Form| {
        let block = span.block(form);
        let images = product(block.view(), vectors.view());
        let each = inverses
            .iter()
            .enumerate()
            .map(|(j, own)| own.sqrt() * dot(vectors.col(j), images.col(j)));
        UnitSize {
            observed: block.quadratic(&half),
            inflated: block.quadratic(&whole),
            designed: each.sum(),
        }
    };
    let blind = (0..turned.cols).filter(|&j| inverses[j] == 0.0);
    Some(Scored {
        score: span.root.times(&whole),
        sizes: forms.iter().map(size).collect(),
        unchecked: blind.map(|j| turned[(1, j)].powi(2)).sum(),
    })
}

/// Columns whose outer products sum to a cluster's block of a form, exactly or on average.
pub struct Probes<'a> {
    pub columns: Vec<&'a [f64]>,
    /// The block's trace, where they are not exact.
    pub trace: Option<f64>,
}

/// The same as `iterated` for a single instrument, with no score. Its column `z` carries the powers,
/// so one iteration serves. `fitted` is Z g. None if that does not converge.
pub fn along_one(
    cluster: &Cluster,
    hat: &Form,
    [v, fitted]: [&[f64]; 2],
    z: &[f64],
) -> Option<Scored> {
    let space = Krylov::new(cluster.annihilator(hat), z, 1e-10, MOST_STEPS)?;
    let (root, square) = (|value: f64| inverse(value).sqrt(), dot(z, z));
    let size = UnitSize {
        observed: dot(&space.times(root), v).powi(2),
        inflated: dot(&space.times(inverse), v).powi(2),
        designed: space.form(root),
    };
    let blind = space.form(|value| f64::from(value <= FULL_LEVERAGE));
    let unchecked = if square > 0.0 { blind / square * dot(fitted, fitted) } else { 0.0 };
    Some(Scored { score: Vec::new(), sizes: vec![size], unchecked })
}

/// With no H and no score, where the probes are exact.
pub fn unadjusted(v: &[f64], probes: &[Probes]) -> Scored {
    let size = |own: &Probes| {
        let observed = own.columns.iter().map(|z| dot(z, v).powi(2)).sum();
        UnitSize {
            observed,
            inflated: observed,
            designed: own.columns.iter().map(|z| dot(z, z)).sum(),
        }
    };
    Scored { score: Vec::new(), sizes: probes.iter().map(size).collect(), unchecked: 0.0 }
}

/// For a cluster that `select` chose. With no `hat`, every power is the identity.
pub fn iterated(
    cluster: &Cluster,
    hat: Option<&Form>,
    forms: &[&Form],
    [v, fitted]: [&[f64]; 2],
    probes: &[Probes],
) -> Scored {
    let (mut half, mut whole, mut unchecked) = (v.to_vec(), v.to_vec(), 0.0);
    let columns = || probes.iter().flat_map(|own| &own.columns);
    let mut powered = Vec::from_iter(columns().map(|z| dot(z, z)));
    if let Some(hat) = hat {
        let (mut times, root) = (cluster.annihilator(hat), |value: f64| inverse(value).sqrt());
        let mut by_lanczos = || {
            let own = Krylov::new(&mut times, v, 1e-11, MOST_STEPS)?;
            let blind = Krylov::new(&mut times, fitted, 0.03, MOST_STEPS)?;
            let each =
                columns().map(|z| Some(Krylov::new(&mut times, z, 1e-6, MOST_STEPS)?.form(root)));
            let blind = blind.form(|value| f64::from(value <= FULL_LEVERAGE));
            Some((own.times(root), own.times(inverse), blind, each.collect::<Option<_>>()?))
        };
        (half, whole, unchecked, powered) = by_lanczos().unwrap_or_else(|| {
            // Each cell that crosses the cluster has an eigenvalue of its own, but those are known.
            let cells = cluster.cell_resolvent(hat);
            let blind = shifted_solve(&mut times, &cells, FULL_LEVERAGE, fitted);
            (
                inverse_root_times(&mut times, &cells, v),
                shifted_solve(&mut times, &cells, RIDGE, v),
                FULL_LEVERAGE.powi(2) * dot(&blind, &blind),
                columns().map(|z| dot(z, &inverse_root_times(&mut times, &cells, z))).collect(),
            )
        });
    }
    let (half, score, mut powered) =
        (cluster.score(&half), cluster.score(&whole), powered.into_iter());
    let size = |(form, probes): (&&Form, &Probes)| {
        let found: f64 = powered.by_ref().take(probes.columns.len()).sum();
        let plain: f64 = probes.columns.iter().map(|z| dot(z, z)).sum();
        UnitSize {
            observed: form.quadratic(cluster.axes(), &half),
            inflated: form.quadratic(cluster.axes(), &score),
            // Inexact probes give only the factor by which the power raises the trace.
            designed: probes
                .trace
                .map_or(found, |trace| if plain > 0.0 { trace * found / plain } else { trace }),
        }
    };
    Scored { sizes: forms.iter().zip(probes).map(size).collect(), score, unchecked }
}
