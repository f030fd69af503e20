//! What leaving out one unit does to the products that the instruments explain.
//!
//! For the residuals e of any regression, a'Mb falls by e_a' M_cc^-1 e_b. The explained products are
//! those given the controls less those given the instruments too, so no refit is needed.

use super::blocks::Cluster;
use super::forms::Form;
use super::loaded::Loaded;
use super::powers::RIDGE;
use crate::linalg::matrix::Matrix;
use crate::linalg::resolvents::shifted_solve;
use crate::linalg::vector::dot;
use crate::rows::batch::{Batch, Rows};
use crate::support::work;

/// The change in g'g, over all variables, for each of some units given by their rows.
pub fn changes(batch: &Batch, [instruments, hat]: [&Form; 2], units: &[&[u32]]) -> Vec<Matrix> {
    let (space, all) = (hat.space, units.concat());
    let (count, map) = (space.layout.model.variables(), space.stage.row_map(&Matrix::default()));
    let change = |loaded: &Loaded, cluster: &mut Cluster, rows: std::ops::Range<usize>| {
        cluster.select(rows.clone());
        let (mut whole, mut own) = (cluster.annihilator(hat), cluster.annihilator(instruments));
        let (cells, mut room) = (cluster.cell_resolvent(hat), vec![0.0; rows.len()]);
        let residual = |j: usize| &loaded.mapped.col(j)[rows.clone()];
        let stages = Vec::from_iter(
            (0..count).map(|a| shifted_solve(&mut whole, &cells, RIDGE, residual(a))),
        );
        let mut controls = |u: &[f64], out: &mut [f64]| {
            whole(u, out);
            own(u, &mut room);
            out.iter_mut().zip(u).zip(&room).for_each(|((out, u), left)| *out += u - left);
        };
        let partialled = Vec::from_iter(
            (0..count).map(|a| shifted_solve(&mut controls, &cells, RIDGE, residual(count + a))),
        );
        Matrix::symmetric(count, |a, b| {
            dot(residual(a), &stages[b]) - dot(residual(count + a), &partialled[b])
        })
    };
    // Large units take a thread each, and small ones share the room of one.
    let together = if all.len() < 1 << 14 { units.len().max(1) } else { 1 };
    let parts = work::map(units.chunks(together), |units| {
        let loaded = Loaded::new(space.layout, batch, Rows::List(&units.concat()), &map);
        let (mut cluster, mut end) = (Cluster::new(space, &loaded), 0);
        Vec::from_iter(units.iter().map(|own| {
            end += own.len();
            change(&loaded, &mut cluster, end - own.len()..end)
        }))
    });
    parts.concat()
}
