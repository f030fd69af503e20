//! The basis in which a cluster's block of H can be had.
//!
//! A sparse form is known only on its factor's pattern. That must then hold every pair of judges
//! who meet in a cluster or through its cells, which costs the square of their number.

use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::{SparseRows, SparseSum, bucket_sort};
use crate::rows::batch::Batch;
use crate::rows::layout::Layout;
use crate::rows::runs::Runs;
use crate::solve::basis::{Basis, SparseBasis};
use crate::solve::first_stage::FirstStage;
use crate::solve::limits::Room;
use crate::support::error::Result;
use crate::support::work;

/// For each cluster, the kept instruments that it meets.
fn members(layout: &Layout, stage: &FirstStage, batch: &Batch, clusters: &Runs) -> SparseRows {
    const PARTS: usize = 8;
    let links = stage.projection.select(&stage.kept, layout.width()).rows;
    let parts = work::map(0..PARTS, |part| {
        let (mut levels, mut judges) =
            (SparseSum::<0>::new(layout.width()), SparseSum::<0>::new(stage.kept.len()));
        let mut members = SparseRows::default();
        for cluster in clusters.lane(PARTS, part) {
            for term in &layout.sparse {
                let (rows, codes) = (clusters.rows(cluster..cluster + 1), batch.labels[term.label]);
                // Gathered first, so that the reads do not wait on one another.
                for code in Vec::from_iter(rows.iter().map(|&row| codes[row as usize])) {
                    levels.add(term.column_of[code as usize] as usize, 0.0, []);
                }
            }
            let met = levels.index.iter().flat_map(|&raw| links.entries(raw as usize));
            met.filter(|&(j, _)| j >= stage.controls()).for_each(|(j, _)| judges.add(j, 0.0, []));
            levels.clear();
            members.take(&mut judges);
        }
        members
    });
    let mut members = SparseRows::default();
    parts.iter().for_each(|part| members.append(part));
    members
}

fn widened(
    basis: &SparseBasis,
    members: &SparseRows,
    columns: usize,
    room: Room,
) -> Option<SparseBasis> {
    let of = |cluster: usize| &members.index[members.starts[cluster]..members.starts[cluster + 1]];
    let by_judge =
        (0..members.rows()).flat_map(|c| of(c).iter().map(move |&j| (j as usize, c as u32)));
    let (starts, clusters) = bucket_sort(columns, by_judge);
    let (mut pairs, mut met) = (Vec::new(), SparseSum::<0>::new(columns));
    for judge in 0..columns {
        work::checkpoint();
        let others =
            clusters[starts[judge]..starts[judge + 1]].iter().flat_map(|&c| of(c as usize));
        others
            .filter(|&&other| (other as usize) < judge)
            .for_each(|&other| met.add(other as usize, 0.0, []));
        pairs.extend(met.index.iter().map(|&other| (judge as u32, other)));
        met.clear();
        if !room.holds_sparse(pairs.len() as f64) {
            return None;
        }
    }
    basis.widened(
        |add| pairs.iter().for_each(|&(i, j)| add(i as usize, j as usize)),
        room,
        &mut Matrix::default(),
    )
}

pub fn basis_for_clusters(
    layout: &Layout,
    stage: &FirstStage,
    batch: &Batch,
    clusters: &Runs,
) -> Result<Basis> {
    let (basis, room) = (stage.basis(), Room::new(&layout.model, true));
    let Basis::Sparse(sparse) = &basis else { return Ok(basis) };
    if let Some(wider) =
        widened(sparse, &members(layout, stage, batch, clusters), stage.kept.len(), room)
    {
        return Ok(Basis::Sparse(wider));
    }
    let cause = "The clusters link too many judges for sparse algebra. Use clusters that each hold few judges, or none.";
    room.require_dense(layout, stage.kept.len(), 0, cause)?;
    Ok(Basis::Dense(basis.into_matrix()))
}
