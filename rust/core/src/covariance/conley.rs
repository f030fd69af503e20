//! Errors that are correlated within some distance on the globe, after Conley (1999).
//!
//! Places become points on the unit sphere, where the chord orders pairs as the arc does, and where
//! the date line and the poles are nothing special.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::kind::{Check, Counts, Kind, Pooling};
use super::pairing::{Pairing, Reach, RowScores};
use crate::linalg::matrix::Matrix;
use crate::linalg::tree::{Point, Tree};
use crate::linalg::vector::axpy;
use crate::support::error::{Result, refuse};

const EARTH_KM: f64 = 6371.0;

/// The coordinates are numeric columns, in degrees.
#[derive(Clone, Serialize, Deserialize)]
pub struct Conley {
    /// North of the equator.
    pub latitude: usize,
    /// East of Greenwich.
    pub longitude: usize,
    /// The cutoff.
    pub km: f64,
    /// Whether the weight falls to zero at the cutoff, and is not uniform.
    pub bartlett: bool,
}

impl Conley {
    /// The distinct places, and each row's.
    fn places(&self, scores: &RowScores) -> (Vec<Point>, Vec<usize>) {
        let at = |row: usize| [self.latitude, self.longitude].map(|own| (scores.value)(own, row));
        let mut sorted =
            Vec::from_iter(scores.rows.iter().map(|&row| at(row).map(f64::to_bits)).zip(0..));
        sorted.sort_unstable();
        let (mut points, mut places) = (Vec::new(), vec![0; sorted.len()]);
        for rows in sorted.chunk_by(|a, b| a.0 == b.0) {
            let [north, east] = rows[0].0.map(|bits| f64::from_bits(bits).to_radians().sin_cos());
            rows.iter().for_each(|&(_, i): &(_, usize)| places[i] = points.len());
            points.push([north.1 * east.1, north.1 * east.0, north.0]);
        }
        (points, places)
    }
}

impl Pairing for Conley {
    fn pair(&self, scores: &RowScores) -> Result<(Matrix, Reach)> {
        let (points, places) = self.places(scores);
        let (tree, mut positions) = (Tree::new(&points), vec![0; points.len()]);
        tree.order.iter().enumerate().for_each(|(position, &place)| positions[place] = position);
        // Each instrument's square follows the scores, and gives the reach.
        let (width, k) = (scores.residuals.rows, scores.instruments);
        let size = scores.regressors.rows * width;
        let mut values = Matrix::zeros(size + k, points.len());
        for (i, &place) in places.iter().enumerate() {
            let (sums, squares) = values.col_mut(positions[place]).split_at_mut(size);
            for (sums, &z) in sums.chunks_mut(width).zip(scores.regressors.col(i)) {
                axpy(sums, z, scores.residuals.col(i));
            }
            squares.iter_mut().zip(scores.regressors.col(i)).for_each(|(sum, z)| *sum += z * z);
        }
        let angle = self.km / EARTH_KM;
        let most = if angle < PI { (2.0 * (angle / 2.0).sin()).powi(2) } else { f64::INFINITY };
        let taper = |square: f64| 1.0 - 2.0 * (square.sqrt() / 2.0).min(1.0).asin() / angle;
        let sums = tree.products(&values, most, self.bartlett.then_some(taper));

        let (mut share, mut alone) = (0.0, 0.0);
        for j in size..size + k {
            let squares = values.row(j);
            let whole = k as f64 * squares.iter().sum::<f64>().powi(2);
            share += sums[(j, j)] / whole;
            alone += squares.iter().map(|square| square * square).sum::<f64>() / whole;
        }
        if share > 1.0 - 1e-9 {
            return refuse!(
                "With conley's km = {}, every row is in range of every other, so the scores sum to \
                 zero and no variance is left. Use a smaller km, and check the coordinates.",
                self.km
            );
        }
        // Along a line, the square of Bartlett's kernel sums to two thirds of it. On a map it is less.
        let squares = if self.bartlett { alone + (share - alone) / 1.5 } else { share };
        let reach = Reach { share, df: (1.0 - share) / squares };
        Ok((Matrix::from_view(sums.view().submatrix(0, 0, size, size)), reach))
    }
}

impl Kind for Conley {
    fn meats(&self) -> Vec<(Pooling, f64)> {
        vec![(Pooling::Paired, 1.0)]
    }

    fn pairing(&self) -> Option<&dyn Pairing> {
        Some(self)
    }

    fn columns(&self) -> Vec<usize> {
        vec![self.latitude, self.longitude]
    }

    fn is_definite(&self) -> bool {
        false
    }

    fn checks(&self) -> Vec<Check<'_>> {
        vec![Check::Rows, Check::Reach]
    }

    fn describe(&self, _: &Counts) -> String {
        let kernel = if self.bartlett { "Bartlett" } else { "uniform" };
        format!("Conley, {} km, {kernel} kernel", self.km)
    }
}
