//! The choice between dense and sparse algebra, and the memory that each needs.

use serde::{Deserialize, Serialize};

use crate::linalg::ldl::Order;
use crate::rows::layout::Layout;
use crate::rows::model::Model;
use crate::support::error::{Result, refuse};

/// The dense matrices alive at once, at worst, and the bytes for each entry of a sparse factor.
const SQUARE_MATRICES: f64 = 14.0;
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
    square_matrices: f64,
}

impl Room {
    pub fn new(model: &Model, sparse: bool) -> Self {
        let copies = if model.checks_each_dimension() { 2 } else { model.endogenous.pow(2) };
        Self {
            sparse,
            forced: model.sparse == Some(true),
            bytes: model.memory.map_or(USUAL_MEMORY, |bytes| bytes as f64),
            square_matrices: SQUARE_MATRICES * copies as f64,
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
        BYTES_PER_ENTRY * entries <= self.bytes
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
        let bytes = self.dense_bytes(columns) + 8.0 * numbers as f64;
        if bytes <= self.bytes.max(1e8) {
            return Ok(());
        }
        let kept = layout.sparse.iter().skip(usize::from(layout.model.has_effects()));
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
