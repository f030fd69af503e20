//! What the wild cluster bootstrap needs from the rows: s_c = Z_c' u_c and K_cd = Z_c' H_cd u_d.
//!
//! H is the projection on the kept columns, plus that on each absorbed level. So K needs each
//! cluster's products with the p kept columns, at G p^2, and with the levels that cross clusters.
//! A level within one cluster drops out, since u sums to zero in it.

use faer::Par;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use serde::{Deserialize, Serialize};

use super::blocks::{Cluster, rows_at_once};
use super::forms::Space;
use super::loaded::Loaded;
use super::units::Units;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::sparse::bucket_sort;
use crate::linalg::vector::{axpy, dot};
use crate::rows::batch::{Batch, Rows};
use crate::rows::row_map::RowMap;
use crate::support::work;

/// With more clusters, a fit would keep too many numbers for the bootstrap.
pub const MOST_CLUSTERS: usize = 200;
/// Likewise with more instruments.
pub const MOST_INSTRUMENTS: usize = 25;

/// For one variable u. Rows run over the clusters, and within each over the instruments.
#[derive(Clone, Serialize, Deserialize)]
pub struct Spillovers {
    /// s.
    pub own: Vec<f64>,
    /// K, with a column for each cluster d.
    pub across: Matrix,
}

/// One cluster's products of the k instruments, and then of each variable.
struct Products {
    /// With the instruments, the kept columns, and each absorbed level that crosses clusters.
    instruments: Matrix,
    kept: Matrix,
    levels: Vec<(u32, Vec<f64>)>,
}

fn products(space: &Space, batch: &Batch, map: &RowMap, rows: &[u32]) -> Products {
    let (k, variables) = (space.stage.k, space.layout.model.variables());
    let [instruments, kept] = [k, space.raw.len()].map(|cols| Matrix::zeros(k + variables, cols));
    let mut sums = Products { instruments, kept, levels: Vec::new() };
    for rows in rows.chunks(rows_at_once(space)) {
        let loaded = Loaded::new(space.layout, batch, Rows::List(rows), map);
        let column = |a: usize| loaded.mapped.col(a);
        for (a, j) in (0..k + variables).flat_map(|a| (0..k).map(move |j| (a, j))) {
            sums.instruments[(a, j)] +=
                if a == j || a >= k { dot(column(a), column(j)) } else { 0.0 };
        }
        let mut cluster = Cluster::new(space, &loaded);
        cluster.select_crossing(0..rows.len());
        let [_, on_axes] =
            cluster.products(&Matrix::from_fn(k + variables, rows.len(), |a, i| column(a)[i]));
        for (axis, &raw) in cluster.axes().iter().enumerate() {
            let (links, own) = (space.links().entries(raw as usize), on_axes.col(axis));
            links.for_each(|(j, scale)| axpy(sums.kept.col_mut(j), scale, own));
            sums.levels
                .extend(((raw as usize) < space.projection.absorbed).then(|| (raw, own.to_vec())));
        }
    }
    sums
}

/// The instruments, and then each partialled variable, on the ordering's columns.
fn combinations(space: &Space) -> Matrix {
    let (k, variables) = (space.stage.k, space.layout.model.variables());
    let all = space.stage.with_residuals(&space.basis.clone().into_matrix());
    Matrix::from_fn(all.rows, k + variables, |i, a| all[(i, if a < k { a } else { a + variables })])
}

/// For each variable, and the largest share of the instruments' squares in one cluster. The basis
/// must be dense, and the effects exact.
pub fn spillovers(space: &Space, batch: &Batch, units: &Units) -> (Vec<Spillovers>, f64) {
    work::stage("bootstrap", batch.rows().count());
    let (stage, k, runs, combinations) =
        (space.stage, space.stage.k, &units.clusters, combinations(space));
    let mut clusters = work::map(&units.tables, |table| {
        let [kept, instruments] = work::serial(|| table.products(space, &combinations));
        Products { instruments, kept, levels: Vec::new() }
    });
    if runs.count() > 0 {
        let map = stage.row_map(&combinations);
        clusters = work::map(0..runs.count(), |c| {
            work::serial(|| products(space, batch, &map, runs.rows(c..c + 1)))
        });
    }
    // An order that the data fix, so that a seed gives the same signs in any order of the rows.
    let size = |own: &Products| (0..k).map(|j| own.instruments[(k + 1, j)].powi(2)).sum::<f64>();
    clusters.sort_by(|a, b| size(a).total_cmp(&size(b)));
    let (count, p) = (clusters.len(), space.raw.len());
    let on_kept = Matrix::from_fn(p, count * k, |j, at| clusters[at / k].kept[(at % k, j)]);
    let met = clusters.iter().zip(0..).flat_map(|(own, c)| {
        own.levels.iter().map(move |(raw, sums)| (*raw as usize, (c, &sums[..])))
    });
    let (starts, met): (_, Vec<(usize, &[f64])>) = bucket_sort(space.projection.absorbed, met);
    let of_variable = |u: usize| {
        let mut fitted = Matrix::from_fn(p, count, |j, d| clusters[d].kept[(u, j)]);
        solve_lower_triangular_in_place(stage.factor.view(), fitted.view_mut(), Par::Seq);
        solve_upper_triangular_in_place(
            stage.factor.view().transpose(),
            fitted.view_mut(),
            Par::Seq,
        );
        let mut across = product(on_kept.view().transpose(), fitted.view());
        for (ends, size) in starts.windows(2).zip(&stage.sizes) {
            work::checkpoint();
            for &(d, sums) in &met[ends[0]..ends[1]] {
                let (column, mean) = (across.col_mut(d), sums[u] / size);
                met[ends[0]..ends[1]]
                    .iter()
                    .for_each(|&(c, own)| axpy(&mut column[c * k..][..k], mean, own));
            }
        }
        Spillovers {
            own: (0..count * k).map(|at| clusters[at / k].instruments[(u, at % k)]).collect(),
            across,
        }
    };
    let squares = clusters.iter().map(|own| (0..k).map(|j| own.instruments[(j, j)]).sum::<f64>());
    (
        work::map(k..k + space.layout.model.variables(), of_variable),
        squares.fold(0.0, f64::max) / k as f64,
    )
}
