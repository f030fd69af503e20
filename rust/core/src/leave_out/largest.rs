//! How a variance is shared among the units: the largest exactly, and the rest by two sums.

use super::powers::UnitSize;
use crate::rows::lanes::Merge;

const EXACT: usize = 100;

/// A row of the batch, or a position in `Units::clusters` or `Units::tables`.
#[derive(Clone, Copy)]
pub enum Unit {
    Row(u32),
    Cluster(u32),
    Table(u32),
}

#[derive(Clone)]
pub struct Largest<T> {
    held: Vec<(f64, T)>,
    /// No smaller size can be among the largest.
    floor: f64,
    rest: [f64; 2],
}

impl<T> Default for Largest<T> {
    fn default() -> Self {
        Self { held: Vec::new(), floor: 0.0, rest: [0.0; 2] }
    }
}

impl<T> Largest<T> {
    #[inline(always)]
    fn add(&mut self, size: f64, about: T) {
        if size > self.floor {
            self.held.push((size, about));
            if self.held.len() >= 3 * EXACT {
                self.trim();
            }
        } else {
            self.rest = [self.rest[0] + size, self.rest[1] + size * size];
        }
    }

    fn trim(&mut self) {
        if self.held.len() > EXACT {
            self.floor = self.held.select_nth_unstable_by(EXACT, |a, b| b.0.total_cmp(&a.0)).1.0;
            for (size, _) in self.held.drain(EXACT..) {
                self.rest = [self.rest[0] + size, self.rest[1] + size * size];
            }
        }
    }

    fn join(&mut self, other: Self) {
        self.rest = [self.rest[0] + other.rest[0], self.rest[1] + other.rest[1]];
        other.held.into_iter().for_each(|(size, about)| self.add(size, about));
    }

    /// Largest first.
    pub fn sorted(&mut self) -> &[(f64, T)] {
        self.trim();
        self.held.sort_by(|a, b| b.0.total_cmp(&a.0));
        &self.held
    }

    pub fn total(&self) -> f64 {
        self.rest[0] + self.held.iter().map(|(size, _)| size).sum::<f64>()
    }

    /// The sum of the shares times chi2(1), as each term's scale and degrees of freedom. One term
    /// stands for the rest, with their mean and variance.
    pub fn shares(&mut self) -> Vec<(f64, f64)> {
        let total = self.total();
        let mut terms = Vec::from_iter(self.sorted().iter().map(|(size, _)| (size / total, 1.0)));
        let [sum, squares] = self.rest;
        terms.extend(
            (sum > 0.0 && squares > 0.0).then(|| (squares / sum / total, sum * sum / squares)),
        );
        terms
    }
}

/// The `UnitSize` of all units, under one weight matrix.
#[derive(Clone, Default)]
pub struct Spread {
    /// With each unit, and its designed size.
    pub observed: Largest<(Unit, f64)>,
    pub designed: Largest<()>,
    pub inflated: f64,
}

impl Spread {
    #[inline(always)]
    pub fn add(&mut self, unit: Unit, size: UnitSize) {
        self.observed.add(size.observed, (unit, size.designed));
        self.designed.add(size.designed, ());
        self.inflated += size.inflated;
    }
}

impl Merge for Spread {
    fn merge(&mut self, other: Self) {
        self.observed.join(other.observed);
        self.designed.join(other.designed);
        self.inflated += other.inflated;
    }
}
