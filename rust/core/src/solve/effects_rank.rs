//! The rank of some plain effects, from the pairs of their levels that meet.

use std::ops::Range;

use super::pivots::NOISE;
use crate::linalg::cholesky::factor_in_order;
use crate::linalg::matrix::Matrix;
use crate::linalg::sparse::SparseRows;
use crate::support::work;

/// For two or more effects, largest first, at the cube of the later ones' levels.
pub fn exact_rank(effects: &[Range<usize>], pairs: &SparseRows) -> usize {
    let (largest, later) = (&effects[0], &effects[1..]);
    let mut places = vec![None; pairs.rows()];
    let levels = effects.iter().flat_map(|effect| effect.clone());
    levels.zip(0usize..).for_each(|(raw, place)| places[raw] = Some(place));
    let (first, count) = (largest.len(), later.iter().map(Range::len).sum());
    let (mut gram, mut sizes) = (Matrix::zeros(count, count), vec![0.0; first + count]);
    let mut met = vec![Vec::new(); first];
    for (raw, a) in places.iter().enumerate().filter_map(|(raw, place)| Some((raw, (*place)?))) {
        for (b, weight) in pairs.entries(raw).filter_map(|(b, weight)| Some((places[b]?, weight))) {
            // Each row of a level meets one level of every other effect.
            [a, b].into_iter().for_each(|level| sizes[level] += weight / later.len() as f64);
            match a.min(b).checked_sub(first) {
                Some(j) => gram[(a.max(b) - first, j)] = weight,
                None => met[a.min(b)].push((a.max(b) - first, weight)),
            }
        }
    }
    (0..count).for_each(|j| gram[(j, j)] = sizes[first + j]);
    for (met, size) in met.iter().zip(&sizes) {
        for &(j, right) in met {
            let below = met.iter().filter(|&&(i, _)| i >= j);
            below.for_each(|&(i, left)| gram[(i, j)] -= left * right / size);
        }
    }
    let kept = factor_in_order(&mut gram, &sizes[first..], |_, pivot, reach| pivot > NOISE * reach);
    first + kept.into_iter().filter(|&kept| kept).count()
}

/// For effects given by their raw columns. It is exact for two. Each further effect is
/// taken to lose only the most levels that it loses to any one earlier effect.
pub fn effects_rank(effects: &[Range<usize>], pairs: &SparseRows) -> usize {
    let lost = |i: usize| work::map(&effects[..i], |a| components(a, &effects[i], pairs));
    work::map(0..effects.len(), |i| effects[i].len() - lost(i).into_iter().fold(0, usize::max))
        .iter()
        .sum()
}

/// The connected components of the graph that rows draw between two effects' levels.
fn components(earlier: &Range<usize>, later: &Range<usize>, pairs: &SparseRows) -> usize {
    fn root(parents: &mut [usize], mut node: usize) -> usize {
        while parents[node] != node {
            parents[node] = parents[parents[node]];
            node = parents[node];
        }
        node
    }
    let (earlier, later) =
        if earlier.start < later.start { (earlier, later) } else { (later, earlier) };
    let (mut parents, mut count) = (Vec::from_iter(0..later.len()), later.len());
    for level in earlier.clone() {
        let mut met = pairs.entries(level).filter(|(raw, _)| later.contains(raw));
        let Some((first, _)) = met.next() else { continue };
        let first = root(&mut parents, first - later.start);
        for (raw, _) in met {
            let other = root(&mut parents, raw - later.start);
            count -= usize::from(other != first);
            parents[other] = first;
        }
    }
    count
}
