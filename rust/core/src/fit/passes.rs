//! The passes that whoever holds the rows may be asked to run, and their sums.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::meats::pass::{MeatPass, MeatSums};
use crate::products::census::{Census, Links};
use crate::products::pass::Products;
use crate::products::pilots::Pilots;
use crate::products::square::SumOfSquares;
use crate::rows::batch::Batch;
use crate::rows::lanes::Merge;
use crate::rows::layout::Layout;
use crate::rows::model::Model;
use crate::rows::row_map::RowMap;
use crate::support::work;

/// One look at every row.
#[derive(Clone, Serialize, Deserialize)]
pub enum Pass {
    /// Counts the rows of each level.
    Census(Arc<Model>),
    /// Finds what singletons are linked to.
    Links(Arc<Model>),
    /// Finds each column's centre and size.
    Pilots(Arc<Layout>),
    /// Sums the cross products of the eliminated terms alone, to make their slopes orthogonal.
    Slopes(Arc<Layout>),
    /// Sums the cross products.
    Products(Arc<Layout>),
    /// Sums the squares of one residual.
    Square(Arc<Layout>, RowMap),
    /// Sums W and U.
    Meat(MeatPass),
}

/// What a pass found. Those of batches merge.
#[derive(Serialize, Deserialize)]
pub enum Sums {
    /// The counts.
    Census(Census),
    /// The links.
    Links(Links),
    /// The centres and sizes.
    Pilots(Pilots),
    /// The cross products.
    Products(Products),
    /// The sum of squares.
    Square(SumOfSquares),
    /// The meats.
    Meat(Box<MeatSums>),
}

impl Pass {
    /// The model that it serves.
    pub fn model(&self) -> &Model {
        match self {
            Self::Census(model) | Self::Links(model) => model,
            Self::Pilots(layout)
            | Self::Slopes(layout)
            | Self::Products(layout)
            | Self::Square(layout, _) => &layout.model,
            Self::Meat(pass) => &pass.plan.layout.model,
        }
    }

    fn layout(&self) -> Option<&Layout> {
        match self {
            Self::Census(_) | Self::Links(_) => None,
            Self::Pilots(layout)
            | Self::Slopes(layout)
            | Self::Products(layout)
            | Self::Square(layout, _) => Some(layout),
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

    /// Sums one batch, from which it drops singletons.
    pub fn run(&self, batch: &mut Batch) -> Sums {
        self.layout().inspect(|layout| layout.prune(batch));
        match self {
            Self::Census(model) => Sums::Census(Census::of(model, batch)),
            Self::Links(model) => Sums::Links(Links::of(model, batch)),
            Self::Pilots(_) => Sums::Pilots(Pilots::of(batch)),
            Self::Square(layout, map) => Sums::Square(SumOfSquares::of(layout, map, batch)),
            Self::Slopes(layout) => {
                work::stage("slopes", batch.rows().count());
                Sums::Products(Products::of(&layout.eliminated_alone(), batch, &[]))
            }
            Self::Products(layout) => {
                work::stage("cross products", batch.rows().count());
                Sums::Products(Products::of(
                    layout,
                    batch,
                    &layout.model.covariance.nesting_labels(),
                ))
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
            (Self::Pilots(sums), Self::Pilots(other)) => sums.merge(other),
            (Self::Square(sums), Self::Square(other)) => sums.merge(other),
            (Self::Products(sums), Self::Products(other)) => sums.merge(other),
            (Self::Meat(sums), Self::Meat(other)) => sums.merge(*other),
            _ => panic!("sums of different passes do not merge"),
        }
    }
}
