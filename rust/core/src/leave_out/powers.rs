//! What one cluster's block of H gives: its score and its sizes, with powers of I - H_cc.
//!
//! A small block is diagonalized, on the span that the judge analysis uses too. A large one is an
//! operator, on which each vector takes a few products.

use std::cell::LazyCell;

use super::blocks::Cluster;
use super::forms::Form;
use super::leverages::FULL_LEVERAGE;
use super::spans::{Annihilator, Span};
use crate::linalg::lanczos::Krylov;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::resolvents::{inverse_root_times, shifted_solve};
use crate::linalg::vector::dot;

/// The largest block that is diagonalized: with few instruments, with many, and where no iteration is quick.
const MOST_DIAGONALIZED: [usize; 2] = [8, 200];
const MOST_TANGLED: usize = 1500;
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

/// For a cluster that `select` chose, with its v and Z g, in the way that suits it. The score itself
/// may be left out unless `wanted`.
pub fn score<'a>(
    cluster: &mut Cluster,
    hat: Option<&Form>,
    forms: &[&Form],
    mapped: [&[f64]; 2],
    probes: impl Fn() -> Vec<Probes<'a>>,
    wanted: bool,
) -> Scored {
    let (probes, rows) = (LazyCell::new(probes), cluster.rows.clone());
    let Some(hat) = hat else {
        return iterated(cluster, forms, &probes, Powers::plain(mapped[0], &probes));
    };
    let (k, on_span) = (hat.space.stage.k, |cluster: &mut Cluster| {
        cluster.partial();
        let values = Matrix::from_fn(2, rows.len(), |a, i| mapped[a][i]);
        let (span, coordinates) = Span::with_coordinates(cluster, values);
        diagonalized(&span, &coordinates, hat, forms)
    });
    let quick = if cluster.is_small(MOST_DIAGONALIZED[usize::from(k > 3)]) {
        on_span(cluster)
    } else if !wanted && k == 1 && forms.len() == 1 {
        along_one(cluster, hat, mapped, probes[0].columns[0])
    } else {
        Powers::by_lanczos(cluster, hat, mapped, &probes)
            .map(|own| iterated(cluster, forms, &probes, own))
    };
    // Resolvents take as many steps as there are kept columns with a large part in the cluster.
    let is_tangled =
        |cluster: &Cluster| cluster.kept_axes() > MOST_STEPS && cluster.is_small(MOST_TANGLED);
    quick.or_else(|| is_tangled(cluster).then(|| on_span(cluster))?).unwrap_or_else(|| {
        cluster.select(rows.clone());
        iterated(cluster, forms, &probes, Powers::by_resolvents(cluster, hat, mapped, &probes))
    })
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
fn along_one(cluster: &Cluster, hat: &Form, [v, fitted]: [&[f64]; 2], z: &[f64]) -> Option<Scored> {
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

/// What iterations on a cluster's rows find.
struct Powers {
    /// v times the powers -1/2 and -1.
    half: Vec<f64>,
    whole: Vec<f64>,
    unchecked: f64,
    /// Each probe's form in the power -1/2.
    probed: Vec<f64>,
}

fn columns<'a>(probes: &'a [Probes]) -> impl Iterator<Item = &'a [f64]> {
    probes.iter().flat_map(|own| own.columns.iter().copied())
}

impl Powers {
    /// With no H, every power is the identity.
    fn plain(v: &[f64], probes: &[Probes]) -> Self {
        let probed = columns(probes).map(|z| dot(z, z)).collect();
        Self { half: v.to_vec(), whole: v.to_vec(), unchecked: 0.0, probed }
    }

    /// For a cluster that `select` chose. None if it has too many distinct eigenvalues.
    fn by_lanczos(
        cluster: &Cluster,
        hat: &Form,
        [v, fitted]: [&[f64]; 2],
        probes: &[Probes],
    ) -> Option<Self> {
        let (mut times, root) = (cluster.annihilator(hat), |value: f64| inverse(value).sqrt());
        let own = Krylov::new(&mut times, v, 1e-11, MOST_STEPS)?;
        let blind = Krylov::new(&mut times, fitted, 0.03, MOST_STEPS)?;
        let each =
            columns(probes).map(|z| Some(Krylov::new(&mut times, z, 1e-6, MOST_STEPS)?.form(root)));
        Some(Self {
            half: own.times(root),
            whole: own.times(inverse),
            unchecked: blind.form(|value| f64::from(value <= FULL_LEVERAGE)),
            probed: each.collect::<Option<_>>()?,
        })
    }

    /// Each cell that crosses the cluster has an eigenvalue of its own, but those are known.
    fn by_resolvents(
        cluster: &Cluster,
        hat: &Form,
        [v, fitted]: [&[f64]; 2],
        probes: &[Probes],
    ) -> Self {
        let (mut times, cells) = (cluster.annihilator(hat), cluster.cell_resolvent(hat));
        let blind = shifted_solve(&mut times, &cells, FULL_LEVERAGE, fitted);
        Self {
            half: inverse_root_times(&mut times, &cells, v),
            whole: shifted_solve(&mut times, &cells, RIDGE, v),
            unchecked: FULL_LEVERAGE.powi(2) * dot(&blind, &blind),
            probed: columns(probes)
                .map(|z| dot(z, &inverse_root_times(&mut times, &cells, z)))
                .collect(),
        }
    }
}

/// From the `powers` of a cluster that `select` chose.
fn iterated(cluster: &Cluster, forms: &[&Form], probes: &[Probes], powers: Powers) -> Scored {
    let Powers { half, whole, unchecked, probed } = powers;
    let (half, score, mut powered) =
        (cluster.score(&half), cluster.score(&whole), probed.into_iter());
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
