//! Sums over the columns that are not absorbed, in several layers: dense, or sparse while that pays.

use serde::{Deserialize, Serialize};

use super::limits::Room;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::linalg::vector::axpy;

#[derive(Clone, Serialize, Deserialize)]
pub enum Storage {
    Dense(Vec<Matrix>),
    /// Parts to be added up, each with a row for each column of the matrices.
    Sparse(Vec<SparseRows>),
    /// The sums filled in beyond memory, and were given up.
    TooLarge,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Folded {
    pub size: usize,
    pub layers: usize,
    pub storage: Storage,
    pub room: Room,
}

impl Folded {
    pub fn zeros(size: usize, layers: usize, room: Room) -> Self {
        let mut zeros = Self { size, layers, storage: Storage::Sparse(Vec::new()), room };
        if !room.sparse {
            zeros.storage =
                Storage::Dense((0..layers).map(|_| Matrix::zeros(size, size)).collect());
        }
        zeros
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.storage, Storage::Sparse(_))
    }

    /// Calls `visit(row, column, layers)` on each entry, if they are sparse. Some may repeat.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, &[f64])) {
        let Storage::Sparse(parts) = &self.storage else { return };
        for part in parts {
            for (column, ends) in part.starts.windows(2).enumerate() {
                for entry in ends[0]..ends[1] {
                    visit(
                        part.index[entry] as usize,
                        column,
                        &part.values[entry * self.layers..][..self.layers],
                    );
                }
            }
        }
    }

    /// The dense layers, unless they would not fit.
    pub fn dense(&mut self) -> Option<&mut Vec<Matrix>> {
        if self.is_sparse() && !self.room.holds_dense(self.size) {
            self.storage = Storage::TooLarge;
        } else if self.is_sparse() {
            let mut layers =
                Vec::from_iter((0..self.layers).map(|_| Matrix::zeros(self.size, self.size)));
            self.for_each(|i, j, values| {
                layers.iter_mut().zip(values).for_each(|(layer, value)| layer[(i, j)] += value)
            });
            self.storage = Storage::Dense(layers);
        }
        if let Storage::Dense(layers) = &mut self.storage { Some(layers) } else { None }
    }

    pub fn add(&mut self, sign: f64, mut other: Self) {
        if let (Storage::Sparse(parts), Storage::Sparse(others)) =
            (&mut self.storage, &mut other.storage)
        {
            others
                .iter_mut()
                .for_each(|part| part.values.iter_mut().for_each(|value| *value *= sign));
            return parts.append(others);
        }
        match (self.dense(), other.dense()) {
            (Some(ours), Some(theirs)) => {
                ours.iter_mut().zip(theirs).for_each(|(a, b)| axpy(&mut a.data, sign, &b.data))
            }
            _ => self.storage = Storage::TooLarge,
        }
    }

    /// Adds `entry(layer, i, j)` at the rows and columns `places[i]` and `places[j]`, which ascend.
    pub fn add_block(&mut self, places: &[usize], entry: impl Fn(usize, usize, usize) -> f64) {
        let all = || places.iter().copied().enumerate();
        match &mut self.storage {
            Storage::Dense(layers) => {
                for (layer, out) in layers.iter_mut().enumerate() {
                    all().for_each(|(j, column)| {
                        all().for_each(|(i, row)| out[(row, column)] += entry(layer, i, j))
                    });
                }
            }
            Storage::Sparse(parts) => {
                let mut part = SparseRows::default();
                for (j, column) in all() {
                    (part.rows()..column).for_each(|_| part.end_row());
                    for (i, row) in all() {
                        part.index.push(row as u32);
                        part.values.extend((0..self.layers).map(|layer| entry(layer, i, j)));
                    }
                    part.end_row();
                }
                parts.push(part);
            }
            Storage::TooLarge => {}
        }
    }
}
