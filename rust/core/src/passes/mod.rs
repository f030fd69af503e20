//! The passes over rows. Each gives sums that add across blocks, threads, batches and machines.

pub mod census;
pub mod clusters;
pub mod cross;
pub mod groups;
pub mod meat;
pub mod nesting;
pub mod ordering;
pub mod scores;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::linalg::sparse::PairSums;
use crate::model::Model;
use crate::rows::batch::{Batch, Rows};
use crate::rows::block::{BLOCK, Block};
use crate::rows::layout::Layout;
use crate::work;
use census::{Census, Links};
use cross::{ByRow, Cross};
use meat::{MeatPass, MeatSums};
use nesting::Nesting;

pub trait Merge {
    fn merge(&mut self, other: Self);
}

/// How many lanes to cut rows into, given the numbers in a lane's sums. Lanes are few where sums
/// are costly to merge, and never depend on the thread count.
pub fn lane_count(rows: usize, cells: usize) -> usize {
    let most = (rows / (1 << 14)).clamp(1, 32);
    1 << (rows / cells.max(1)).max(2).min(most).ilog2()
}

fn sum_lanes<S: Merge + Send>(rows: Rows, cells: usize, sum: impl Fn(Rows) -> S + Sync) -> S {
    let lanes = lane_count(rows.count(), cells);
    let mut total: Option<S> = None;
    let lane = |lane| sum(rows.slice(work::piece(rows.count(), lanes, lane)));
    work::in_order(lanes, lane, |part| match &mut total {
        Some(total) => total.merge(part),
        None => total = Some(part),
    });
    total.expect("there is at least one lane")
}

/// The cross products of [R y x], and how the columns lie in the clusters.
#[derive(Serialize, Deserialize)]
pub struct Products {
    pub cross: Cross,
    /// Sparse by sparse, the smaller index first.
    pub pairs: PairSums,
    pub nesting: Nesting,
}

impl Products {
    fn of(layout: &Layout, batch: &Batch) -> Self {
        let (width, d) = (layout.width(), layout.dense.len());
        sum_lanes(batch.rows(), width * (d + 100) + d * d, |rows| {
            let (cross, nesting) = (Cross::new(1, width, d), Nesting::new(layout));
            let later = layout.sparse.first().map_or(0, |term| term.columns.end)..width;
            let small = width * later.len() <= 16 * rows.count();
            let pairs = if small { PairSums::boxed(later) } else { PairSums::default() };
            let mut sums = Self { cross, pairs, nesting };
            let (mut block, mut by_row) =
                (Block::new(layout), ByRow::new(if width > 0 { d } else { 0 }));
            for rows in rows.chunks(BLOCK) {
                block.load(layout, batch, rows);
                sums.cross.add_block(&block, &mut by_row, &mut sums.pairs);
                sums.nesting.add(layout, batch, rows, &block);
            }
            sums
        })
    }
}

impl Merge for Products {
    fn merge(&mut self, other: Self) {
        self.cross.merge(other.cross);
        self.pairs.merge(other.pairs);
        self.nesting.merge(other.nesting);
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Pass {
    Census(Arc<Model>),
    Links(Arc<Model>),
    Products(Arc<Layout>),
    Meat(MeatPass),
}

#[derive(Serialize, Deserialize)]
pub enum Sums {
    Census(Census),
    Links(Links),
    Products(Products),
    Meat(Box<MeatSums>),
}

impl Pass {
    pub fn model(&self) -> &Model {
        match self {
            Self::Census(model) | Self::Links(model) => model,
            Self::Products(layout) => &layout.model,
            Self::Meat(pass) => &pass.plan.layout.model,
        }
    }

    fn layout(&self) -> Option<&Layout> {
        match self {
            Self::Census(_) | Self::Links(_) => None,
            Self::Products(layout) => Some(layout),
            Self::Meat(pass) => Some(&pass.plan.layout),
        }
    }

    /// The label whose levels must each lie in a single batch, if there is one.
    pub fn whole_label(&self) -> Option<usize> {
        match self {
            Self::Meat(pass) => pass.whole_label(),
            _ => None,
        }
    }

    pub fn run(&self, batch: &mut Batch) -> Sums {
        self.layout().inspect(|layout| layout.prune(batch));
        match self {
            Self::Census(model) => Sums::Census(Census::of(model, batch)),
            Self::Links(model) => Sums::Links(Links::of(model, batch)),
            Self::Products(layout) => {
                work::stage("cross products", batch.rows().count());
                Sums::Products(Products::of(layout, batch))
            }
            Self::Meat(pass) => {
                work::stage("covariances", batch.rows().count());
                Sums::Meat(Box::new(pass.run(batch)))
            }
        }
    }
}

impl Merge for Sums {
    fn merge(&mut self, other: Self) {
        match (self, other) {
            (Self::Census(sums), Self::Census(other)) => sums.merge(other),
            (Self::Links(sums), Self::Links(other)) => sums.merge(other),
            (Self::Products(sums), Self::Products(other)) => sums.merge(other),
            (Self::Meat(sums), Self::Meat(other)) => sums.merge(*other),
            _ => panic!("sums of different passes do not merge"),
        }
    }
}
