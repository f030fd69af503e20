//! Clusters' sizes where H is out of reach. Those are plain sums, so the rows keep their own order.

use super::powers::UnitSize;
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::add;
use crate::rows::batch::Batch;
use crate::rows::block::{BLOCK, Block, block_of};
use crate::rows::lanes::{Merge, sum_lanes};
use crate::rows::layout::Layout;
use crate::rows::row_map::RowMap;

/// For each code of a label: each probe's product with v, and its square.
pub struct ProbeSums(Matrix);

impl Merge for ProbeSums {
    fn merge(&mut self, other: Self) {
        add(&mut self.0.data, &other.0.data);
    }
}

impl ProbeSums {
    /// `map` gives v, the fitted Z g, and then the probes.
    pub fn new(layout: &Layout, batch: &Batch, label: usize, map: &RowMap) -> Self {
        let (probes, levels) = (map.outputs() - 2, layout.model.labels[label].levels);
        sum_lanes(batch.rows(), 2 * probes * levels, |rows| {
            let (mut sums, mut room) = (Matrix::zeros(2 * probes, levels), [0; BLOCK]);
            let (mut block, mut mapped) = (Block::new(layout), block_of(map.outputs()));
            for rows in rows.chunks(BLOCK) {
                block.load(layout, batch, rows);
                map.apply(&block, &mut mapped);
                for (i, &code) in rows.codes(batch.labels[label], &mut room).iter().enumerate() {
                    for (j, sums) in
                        sums.col_mut(code as usize).as_chunks_mut::<2>().0.iter_mut().enumerate()
                    {
                        let z = mapped[(i, 2 + j)];
                        *sums = [sums[0] + z * mapped[(i, 0)], sums[1] + z * z];
                    }
                }
            }
            Self(sums)
        })
    }

    /// One cluster's, under each weight matrix, which has so many exact `probes`.
    pub fn sizes(&self, code: u32, probes: usize) -> impl Iterator<Item = UnitSize> {
        self.0.col(code as usize).as_chunks::<2>().0.chunks(probes).map(|own| {
            let observed = own.iter().map(|[score, _]| score * score).sum();
            UnitSize {
                observed,
                inflated: observed,
                designed: own.iter().map(|[_, square]| square).sum(),
            }
        })
    }
}
