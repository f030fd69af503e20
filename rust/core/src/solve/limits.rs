//! The choice between dense and sparse algebra, and the memory that each needs.
//!
//! These estimates refuse a model early, with its remedy. `support::memory` catches what they miss.

use serde::{Deserialize, Serialize};

use crate::linalg::ldl::Order;
use crate::rows::layout::Layout;
use crate::rows::model::{Model, Role};
use crate::support::error::{Result, refuse};

/// The dense matrices that the first stage and its check hold at once.
const STAGE_MATRICES: f64 = 8.0;
/// The bytes for each entry of a sparse factor, and each pair of variables.
const BYTES_PER_ENTRY: f64 = 400.0;
/// Assumed where the system does not say.
const USUAL_MEMORY: f64 = 32e9;
/// How many times faster a dense multiplication is than a sparse one.
const DENSE_SPEED: f64 = 30.0;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Room {
    /// Whether sums start out sparse, and whether they stay so whatever their fill.
    pub sparse: bool,
    pub forced: bool,
    pub bytes: f64,
    /// The dense matrices that the meats and their blocks hold at once.
    square_matrices: f64,
    pairs: f64,
}

impl Room {
    pub fn new(model: &Model, sparse: bool) -> Self {
        let (pairs, variables) = (model.pairs().count() as f64, 1.0 + model.endogenous as f64);
        let copies = if model.checks_each_dimension() { 2.0 } else { 1.0 };
        let blocks = model.outcomes as f64 * variables * (variables + 1.0);
        Self {
            sparse,
            forced: model.sparse == Some(true),
            bytes: model.memory.map_or(USUAL_MEMORY, |bytes| bytes as f64),
            square_matrices: copies * (8.0 * pairs + blocks),
            pairs,
        }
    }

    pub fn whatever_the_fill(self) -> Self {
        Self { forced: true, bytes: f64::INFINITY, ..self }
    }

    pub fn dense_bytes(self, columns: usize) -> f64 {
        8.0 * self.square_matrices * (columns as f64).powi(2)
    }

    pub fn holds_dense(self, columns: usize) -> bool {
        columns < 1000 || self.dense_bytes(columns) <= self.bytes
    }

    pub fn holds_sparse(self, entries: f64) -> bool {
        BYTES_PER_ENTRY * self.pairs * entries <= self.bytes
    }

    /// Whether a sparse factor fits, and beats a dense one or is the only way.
    pub fn favours(self, order: &Order) -> bool {
        let size = order.places.len();
        let quicker = DENSE_SPEED * order.cost < (size as f64).powi(3) / 6.0;
        self.holds_sparse(order.entries) && (quicker || self.forced || !self.holds_dense(size))
    }

    /// Refuses dense algebra on these columns, with `numbers` more, if it would not fit.
    pub fn require_dense(
        self,
        layout: &Layout,
        columns: usize,
        numbers: usize,
        cause: &str,
    ) -> Result<()> {
        // The meats are on the instruments alone, unless some are categorical.
        let is_grouped = layout.with_role(Role::Instrument).next().is_some();
        let summed = if is_grouped { columns } else { layout.dense_instruments().count() };
        let stage = 8.0 * STAGE_MATRICES * (columns as f64).powi(2);
        let bytes = self.dense_bytes(summed).max(stage) + 8.0 * numbers as f64;
        if bytes <= self.bytes.max(1e8) {
            return Ok(());
        }
        let kept = layout.sparse.iter().skip(layout.eliminated().len());
        let largest = kept.max_by_key(|term| term.columns.len()).map_or(String::new(), |term| {
            format!(" ('{}' has {} levels)", layout.model.terms[term.term].name, term.columns.len())
        });
        refuse!(
            "The model has {columns} columns that cannot be absorbed{largest}, and would need about \
             {:.1} GB of memory, where only {:.1} GB are available. {cause}",
            bytes / 1e9,
            self.bytes / 1e9
        )
    }
}
