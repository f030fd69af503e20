//! Exact leverages, with no n by k matrix.
//!
//! A row's leverage is its share of its level of the largest effect, plus r' K r, where r is the row
//! less that level's means and K the inverse cross products. K times the means is needed only where
//! the level has entries, so it is as sparse as the design.

use crate::linalg::cholesky::inverse_transposed;
use crate::linalg::matrix::Matrix;
use crate::linalg::products::product;
use crate::linalg::vector::axpy;
use crate::rows::block::Block;
use crate::rows::layout::Layout;
use crate::rows::row_map::RowMap;
use crate::solve::first_stage::FirstStage;
use crate::solve::projection::Projection;
use crate::support::work;

pub struct Leverages<'a> {
    projection: Projection,
    sizes: &'a [f64],
    /// K for the whole first stage, and for the partialled instruments alone.
    inverses: [Matrix; 2],
    levels: Vec<Level>,
}

/// For one level of the largest effect, with c its row of the projection.
struct Level {
    /// K c at each of c's columns, in order.
    images: Vec<(usize, [f64; 2])>,
    square: [f64; 2],
}

impl<'a> Leverages<'a> {
    pub fn new(layout: &Layout, stage: &'a FirstStage) -> Self {
        let projection = stage.projection.select(&stage.kept, layout.width() + layout.dense.len());
        let basis = inverse_transposed(&stage.factor, 0);
        let inverses = [0, stage.controls()].map(|first| {
            let columns = basis.view().subcols(first, basis.cols - first);
            product(columns, columns.transpose())
        });
        let level = |level: usize| {
            let entries = projection.rows.entries(level);
            let image =
                |k: &Matrix, j: usize| entries.clone().map(|(i, c)| k[(i, j)] * c).sum::<f64>();
            let mut images = Vec::from_iter(
                entries.clone().map(|(j, _)| (j, inverses.each_ref().map(|k| image(k, j)))),
            );
            let mut square = [0.0; 2];
            entries
                .clone()
                .zip(&images)
                .for_each(|((_, c), (_, image))| axpy(&mut square, c, image));
            images.sort_unstable_by_key(|&(j, _)| j);
            Level { images, square }
        };
        let levels = work::map(0..projection.absorbed, level);
        Self { projection, sizes: &stage.sizes, inverses, levels }
    }

    /// Row i's leverage in the whole first stage, and in the partialled instruments.
    pub fn of(
        &self,
        block: &Block,
        width: usize,
        i: usize,
        own: &mut Vec<(usize, f64)>,
    ) -> [f64; 2] {
        let largest = block.sparse.first().filter(|_| !self.levels.is_empty());
        let others = block.entries(width, i).skip(usize::from(largest.is_some()));
        own.clear();
        own.extend(others.filter_map(|(raw, value)| Some((self.projection.position(raw)?, value))));
        let mut sums = self.inverses.each_ref().map(|k| {
            own.iter().map(|&(j, b)| b * own.iter().map(|&(l, a)| a * k[(l, j)]).sum::<f64>()).sum()
        });
        if let Some(effect) = largest {
            let (level, root) = (effect.column[i] as usize, effect.value[i]);
            let Level { images, square } = &self.levels[level];
            for &(j, value) in own.iter() {
                let at = images.partition_point(|&(column, _)| column < j);
                axpy(&mut sums, 2.0 * root * value, &images[at].1);
            }
            axpy(&mut sums, root * root, square);
            sums[0] += root * root / self.sizes[level];
        }
        sums
    }

    /// The fitted values of a column whose products with the raw columns are given.
    pub fn fitted(&self, products: &[f64]) -> RowMap {
        let mut projected = vec![0.0; self.projection.columns];
        for (raw, product) in products.iter().enumerate() {
            self.projection.rows.entries(raw).for_each(|(j, c)| projected[j] += c * product);
        }
        let mut data = self.projection.rows.times(&self.inverses[0].times(&projected));
        data.iter_mut().zip(products).zip(self.sizes).for_each(|((c, sum), size)| *c += sum / size);
        RowMap { coefficients: Matrix { rows: 1, cols: data.len(), data } }
    }
}
