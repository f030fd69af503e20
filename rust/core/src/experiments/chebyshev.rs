//! Evaluating tiles of two-dimensional Chebyshev series, which stand in for a costly quantile.

use crate::linalg::kernels::vectorized;
use crate::linalg::vector::{axpy, dot};
use crate::support::work;

/// The terms along each side of a tile.
pub const TILE_ORDER: usize = 12;
const CHUNK: usize = 4096;

#[inline(always)]
fn polynomials(x: f64) -> [f64; TILE_ORDER] {
    let mut values = [1.0; TILE_ORDER];
    values[1] = x;
    for i in 2..TILE_ORDER {
        values[i] = 2.0 * x * values[i - 1] - values[i - 2];
    }
    values
}

/// The value at each point (u, w), within [-1, 1], of the tile that `which` names for it.
pub fn evaluate_tiles(tiles: &[f64], which: &[i64], u: &[f64], w: &[f64]) -> Vec<f64> {
    let tiles = tiles.as_chunks::<TILE_ORDER>().0.as_chunks::<TILE_ORDER>().0;
    let mut out = vec![0.0; which.len()];
    work::map(out.chunks_mut(CHUNK).enumerate(), |(chunk, out)| {
        vectorized(
            #[inline(always)]
            || {
                for (out, i) in out.iter_mut().zip(chunk * CHUNK..) {
                    let mut sums = [0.0; TILE_ORDER];
                    for (row, scale) in tiles[which[i] as usize].iter().zip(polynomials(u[i])) {
                        axpy(&mut sums, scale, row);
                    }
                    *out = dot(&sums, &polynomials(w[i]));
                }
            },
        );
    });
    out
}
