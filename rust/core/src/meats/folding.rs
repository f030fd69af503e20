//! Folding the scores of clusters into the halves of the meats.
//!
//! Small clusters go through `outer`, at m^2 / 2 scattered updates for m sparse entries. One that
//! touches a third of the p columns is projected first and multiplied densely, at p^2.

use super::clusters::ClusterSums;
use super::halves::Halves;
use super::layers::{CLUSTER_LAYERS, Layer, MEATS, outer};
use super::outer::ScoresByColumn;
use super::scores::Plan;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::add_product;
use crate::linalg::sparse::{SparseRows, SparseSum};
use crate::linalg::vector::{add, axpy};
use crate::rows::lanes::Merge;
use crate::solve::fold::half_of;
use crate::solve::folded::Folded;
use crate::solve::projection::Projection;
use crate::solve::residuals::{RESIDUALS, Residual, Residuals};
use crate::support::work;

/// Sparse entries held before their products are folded in.
const HELD_ENTRIES: usize = 10 << 20;
/// Large clusters multiplied at once.
const LARGE_AT_ONCE: usize = 256;

/// Gathers the sums of clusters, lane after lane.
pub struct Folding<'a> {
    projection: &'a Projection,
    layers: Folded,
    sums: ClusterSums,
    held: Vec<SparseRows>,
    most_held: usize,
}

impl<'a> Folding<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let (projection, width, d) = (&plan.projection, plan.width(), plan.dense());
        let (layers, sums) = (
            Folded::zeros(projection.columns, CLUSTER_LAYERS, plan.room),
            ClusterSums::new(width, d),
        );
        Self { projection, layers, sums, held: Vec::new(), most_held: HELD_ENTRIES / plan.pairs() }
    }

    pub fn add(&mut self, part: ClusterSums) {
        self.sums.grams.iter_mut().zip(&part.grams).for_each(|(a, b)| add(&mut a.data, &b.data));
        add(&mut self.sums.mixed.data, &part.mixed.data);
        self.sums.ols += part.ols;
        self.sums.powers.merge(part.powers);
        self.held.push(part.sparse);
        let entries: usize = self.held.iter().map(|piece| piece.index.len()).sum();
        if entries > self.most_held {
            self.fold_held(false);
        }
    }

    pub fn finish(mut self) -> Halves {
        self.fold_held(true);
        let (width, d) = (self.sums.mixed.cols, self.sums.grams[0].rows / 2);
        self.projection.add_dense(&mut self.layers, width, |layer, i, j| {
            let ([w, u], layer) = (&self.sums.grams, Layer::ALL[layer]);
            match layer {
                Layer::W1 => half_of(w, i, j),
                Layer::U1 => half_of(u, i, j),
                Layer::W2 => half_of(w, d + i, d + j),
                Layer::U2 => half_of(u, d + i, d + j),
                Layer::W21 => w[(d + j, i)],
                Layer::U21 => u[(d + j, i)],
                Layer::W12 | Layer::U12 => 0.0,
            }
        });
        Halves::new(self.layers, self.sums.ols, self.sums.powers)
    }

    /// Multiplies the sparse parts of the held scores: small clusters entry by entry, and large
    /// ones as dense vectors.
    fn fold_held(&mut self, with_mixed: bool) {
        let (held, mixed) = (std::mem::take(&mut self.held), &self.sums.mixed);
        let most = if self.layers.room.forced { usize::MAX } else { self.projection.columns / 3 };
        let (width, small) = (mixed.cols, ScoresByColumn::new(&held, mixed.cols, most));
        self.projection.add_sparse(
            &mut self.layers,
            width,
            #[inline(always)]
            |a, row: &mut SparseSum<CLUSTER_LAYERS>| {
                small.add_half(a, row, outer);
                let sums =
                    mixed.col(a).as_chunks::<CLUSTER_LAYERS>().0.iter().filter(|_| with_mixed);
                sums.enumerate().for_each(|(j, &sums)| row.add(width + j, 1.0, sums));
            },
        );
        let scores =
            held.iter().flat_map(|rows| (0..rows.rows()).map(|i| rows.row::<RESIDUALS>(i)));
        let large = scores.filter(|(index, _)| index.len() > most);
        Vec::from_iter(large).chunks(LARGE_AT_ONCE).for_each(|scores| self.fold_large(scores));
    }

    fn fold_large(&mut self, scores: &[(&[u32], &[Residuals])]) {
        let Some(layers) = self.layers.dense() else { return };
        let (c, p) = (&self.projection.rows, self.projection.columns);
        let projected = work::map(scores, |(index, values)| {
            let mut dense = vec![[0.0; RESIDUALS]; p];
            for (&raw, values) in index.iter().zip(*values) {
                c.entries(raw as usize).for_each(|(j, scale)| axpy(&mut dense[j], scale, values));
            }
            dense
        });
        let by_residual = Residual::ALL
            .map(|r| Matrix::from_fn(p, scores.len(), |j, g| projected[g][j][r as usize]));
        for layer in MEATS.into_iter().flatten() {
            let (a, b) = layer.residuals();
            let [left, right] = [a, b].map(|residual| by_residual[residual as usize].view());
            let (share, half) = (if a == b { 0.5 } else { 1.0 }, layer.mirror() as usize);
            add_product(&mut layers[half], share, left, right.transpose());
        }
    }
}
