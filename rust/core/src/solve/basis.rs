//! The orthonormal instruments, as a map from their coordinates to the kept columns.
//!
//! With A the cross products of the controls (c) and instruments (z), the partialled instruments are
//! X T, for T = [-B'; I] and B = A_zc A_cc^-1. The dense basis is a matrix, and costs k^3. The sparse
//! one is T times the root of T'AT, and turns a sum M into T'MT, which is sparse plus low rank.

use std::mem::take;
use std::sync::Arc;

use super::folded::{Folded, Storage};
use super::limits::Room;
use crate::linalg::ldl::{Order, Pattern};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{add_product, by_columns, congruence, of_map};
use crate::linalg::square::Square;
use crate::linalg::structured::{Root, Structure, Structured};
use crate::linalg::vector::axpy;

#[derive(Clone)]
pub enum Basis {
    Dense(Matrix),
    Sparse(SparseBasis),
}

#[derive(Clone)]
pub struct SparseBasis {
    pub frame: Arc<Root>,
    /// Where each kept instrument comes in the order of elimination.
    pub places: Vec<usize>,
}

/// T'MT, where `entries` passes each (row, column, value) of M on the kept columns to its argument.
pub fn partialled(
    structure: &Arc<Structure>,
    places: &[usize],
    entries: impl FnOnce(&mut dyn FnMut(usize, usize, f64)),
) -> Structured {
    let Structure { pattern, shared } = &**structure;
    let (c, mut corner) = (shared.cols, Matrix::zeros(shared.cols, shared.cols));
    let [mut lower, mut upper] = [(); 2].map(|()| vec![0.0; pattern.entries()]);
    let [mut e, mut f] = [(); 2].map(|()| Matrix::zeros(shared.rows, c));
    let place = |column: usize| column.checked_sub(c).map(|instrument| places[instrument]);
    entries(&mut |row, column, value| match (place(row), place(column)) {
        (None, None) => corner[(row, column)] += value,
        (None, Some(j)) => e[(j, row)] -= value,
        (Some(i), None) => f[(i, column)] -= value,
        (Some(i), Some(j)) => {
            let at = pattern.position(i, j).expect("the pattern holds every link");
            lower[at] += if i >= j { value } else { 0.0 };
            upper[at] += if i <= j { value } else { 0.0 };
        }
    });
    add_product(&mut e, 0.5, shared.view(), corner.view().transpose());
    add_product(&mut f, 0.5, shared.view(), corner.view());
    Structured::new(structure.clone(), [&lower, &upper, &e.data, &f.data])
}

impl SparseBasis {
    /// B, with its rows in the order of elimination.
    pub fn shared(&self) -> &Matrix {
        &self.frame.matrix.structure.shared
    }

    /// A basis whose pattern holds the pairs of kept columns that `pairs` passes to its argument,
    /// unless its factor would fill in. The columns of `coordinates` are carried over to it.
    pub fn widened(
        &self,
        pairs: impl FnOnce(&mut dyn FnMut(usize, usize)),
        room: Room,
        coordinates: &mut Matrix,
    ) -> Option<Self> {
        let (pattern, shared, k) = (self.frame.pattern(), self.shared(), self.places.len());
        let mut links = Vec::new();
        pairs(&mut |i, j| {
            if let (Some(i), Some(j)) = (i.checked_sub(shared.cols), j.checked_sub(shared.cols)) {
                let (i, j) = (self.places[i], self.places[j]);
                links.extend(pattern.position(i, j).is_none().then_some((i as u32, j as u32)));
            }
        });
        if links.is_empty() {
            return Some(self.clone());
        }
        links.extend(pattern.places().map(|(i, j)| (i as u32, j as u32)));
        let order = Order::minimum_degree(k, &links);
        let moved = room.favours(&order).then_some(order.places)?;
        let wider =
            Pattern::new(k, links.iter().map(|&(i, j)| (moved[i as usize], moved[j as usize])));
        let reordered = |old: &[f64]| {
            let mut new = vec![0.0; old.len()];
            old.iter().enumerate().for_each(|(at, &value)| new[at / k * k + moved[at % k]] = value);
            new
        };
        let ([old, _, e, _], mut lower) = (self.frame.matrix.parts(), vec![0.0; wider.entries()]);
        for ((i, j), &value) in pattern.places().zip(old) {
            lower[wider.position(moved[i], moved[j])?] = value;
        }
        let (shared, e) = (Matrix { data: reordered(&shared.data), ..*shared }, reordered(e));
        let matrix = Structured::new(
            Arc::new(Structure { pattern: wider, shared }),
            [&lower, &lower, &e, &e],
        );
        let frame = Root::new(matrix, &reordered(&self.frame.diagonal()))?;
        for vector in coordinates.data.chunks_mut(k) {
            let raw = self.frame.matrix.times(&self.frame.times(vector));
            vector.copy_from_slice(&frame.transpose_times(reordered(&raw)));
        }
        Some(Self {
            frame: Arc::new(frame),
            places: self.places.iter().map(|&at| moved[at]).collect(),
        })
    }
}

impl Basis {
    pub fn times(&self, coordinates: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(basis) => basis.times(coordinates),
            Self::Sparse(basis) => {
                let own = basis.frame.times(coordinates);
                let controls = basis.shared().transpose_times(&own).into_iter().map(|sum| -sum);
                controls.chain(basis.places.iter().map(|&at| own[at])).collect()
            }
        }
    }

    /// The instruments' products with a column, from those of the kept columns.
    pub fn transpose_times(&self, products: &[f64]) -> Vec<f64> {
        match self {
            Self::Dense(basis) => basis.transpose_times(products),
            Self::Sparse(basis) => {
                let (controls, instruments) = products.split_at(basis.shared().cols);
                let mut own = vec![0.0; instruments.len()];
                basis.places.iter().zip(instruments).for_each(|(&at, &product)| own[at] = product);
                axpy(&mut own, -1.0, &basis.shared().times(controls));
                basis.frame.transpose_times(own)
            }
        }
    }

    pub fn into_matrix(self) -> Matrix {
        match self {
            Self::Dense(basis) => basis,
            Self::Sparse(ref basis) => {
                let k = basis.places.len();
                of_map(k + basis.shared().cols, k, |unit| self.times(unit))
            }
        }
    }

    /// Moves a block of `sums` to the orthonormal instruments: see `whole`.
    pub fn turn(&self, sums: &mut Folded, layer: usize, mirror: usize) -> Square {
        match self {
            Self::Dense(basis) => {
                Square::Dense(congruence(&whole(sums, layer, mirror), basis, layer == mirror))
            }
            Self::Sparse(basis) if sums.is_sparse() => {
                let raw = partialled(&basis.frame.matrix.structure, &basis.places, |add| {
                    sums.for_each(|i, j, values| {
                        add(i, j, values[mirror]);
                        add(j, i, values[layer]);
                    });
                });
                Square::sparse(raw, &basis.frame)
            }
            Self::Sparse(basis) => {
                let side = |matrix: Matrix| {
                    by_columns(basis.places.len(), matrix.cols, |j| {
                        self.transpose_times(matrix.col(j))
                    })
                    .transposed()
                };
                Square::Dense(side(side(whole(sums, layer, mirror))))
            }
        }
    }
}

/// Takes the block that is the layer `mirror` plus the transpose of `layer` out of dense sums.
pub fn whole(sums: &mut Folded, layer: usize, mirror: usize) -> Matrix {
    let Storage::Dense(layers) = &mut sums.storage else { panic!("these sums are not dense") };
    let mut block = take(&mut layers[mirror]);
    if layer == mirror {
        block.symmetrize(|lower, upper| lower + upper);
    } else {
        block.add_transpose_of(&take(&mut layers[layer]));
    }
    block
}
