use std::sync::Arc;

use super::plain::{assert_close, cross, identity, random, times, transposed};
use crate::linalg::cholesky::{inverse_root, pivoted_root};
use crate::linalg::ldl::{Order, Pattern};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::of_map;
use crate::linalg::structured::{Root, Structure, Structured};

/// Courts of five, some of them linked, and a last judge who meets many.
fn is_link(size: usize, i: usize, j: usize) -> bool {
    i / 5 == j / 5 || (i * j) % 53 == 1 || (i.max(j) == size - 1 && (i + j).is_multiple_of(3))
}

fn links(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    let all = (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)));
    all.filter(move |&(i, j)| is_link(size, i, j))
}

/// Symmetric, and dominated by its diagonal.
fn sparse(size: usize, seed: u64) -> Matrix {
    let a = random(size, size, seed);
    Matrix::from_fn(size, size, |i, j| {
        f64::from(is_link(size, i, j)) * (a[(i, j)] + a[(j, i)]) + 20.0 * f64::from(i == j)
    })
}

fn on(pattern: &Pattern, a: &Matrix) -> Vec<f64> {
    pattern.places().map(|at| a[at]).collect()
}

fn inverse(a: &Matrix) -> Matrix {
    let root = inverse_root(a.clone()).unwrap();
    times(&root, &transposed(&root))
}

#[test]
fn a_sparse_factor_solves_multiplies_and_inverts() {
    for size in [1, 2, 7, 64, 130] {
        let (pattern, a, x) =
            (Pattern::new(size, links(size)), sparse(size, 1), random(size, 1, 2));
        let (lower, other) = (on(&pattern, &a), sparse(size, 3));
        let mixed =
            Matrix::from_fn(size, size, |i, j| if i < j { other[(i, j)] } else { a[(i, j)] });
        assert_close(&pattern.times(&lower, &on(&pattern, &other), &x.data), &mixed.times(&x.data));

        let (mut factor, mut solved) = (lower, a.times(&x.data));
        pattern.factor(&mut factor, |_, pivot, _| pivot);
        pattern.solve(&factor, &mut solved);
        (0..size).for_each(|j| solved[j] /= factor[pattern.diagonal(j)]);
        pattern.solve_transposed(&factor, &mut solved);
        assert_close(&solved, &x.data);
        assert_close(&pattern.selected_inverse(&factor), &on(&pattern, &inverse(&a)));
    }
}

#[test]
fn the_order_foretells_its_factor_and_puts_a_hub_last() {
    let star = Vec::from_iter((1..50).map(|i| (0, i)));
    let Order { places, entries, .. } = Order::minimum_degree(50, &star);
    let pattern =
        Pattern::new(50, star.iter().map(|&(i, j)| (places[i as usize], places[j as usize])));
    assert_eq!((pattern.entries(), entries), (99, 99.0));
}

#[test]
fn a_root_of_sparse_plus_low_rank_whitens_traces_and_inverts() {
    for (size, rank) in [(1, 0), (2, 1), (7, 0), (7, 5), (60, 3)] {
        let (pattern, shared) = (Pattern::new(size, links(size)), random(size, rank, 1));
        let structure = Arc::new(Structure { pattern, shared });
        let [(a, plain), (other, plain_other)] = [2, 3].map(|seed| {
            let (s, e) = (sparse(size, seed), random(size, rank, seed + 9));
            let (lower, low) =
                (on(&structure.pattern, &s), times(&structure.shared, &transposed(&e)));
            let whole = Matrix::from_fn(size, size, |i, j| s[(i, j)] + low[(i, j)] + low[(j, i)]);
            (Structured::new(structure.clone(), [&lower, &lower, &e.data, &e.data]), whole)
        });
        assert_close(&of_map(size, size, |x| a.times(x)).data, &plain.data);

        let root = Root::new(a, &vec![1.0; size]).unwrap();
        let g = of_map(size, size, |x| root.times(x));
        assert_close(&cross(&g, &times(&plain, &g)).data, &identity(size).data);
        assert_close(
            &of_map(size, size, |x| root.transpose_times(x.to_vec())).data,
            &transposed(&g).data,
        );

        let (whitened, (trace, squares)) =
            (cross(&g, &times(&plain_other, &g)), root.traces(&other));
        let expected =
            [(0..size).map(|j| whitened[(j, j)]).sum(), whitened.data.iter().map(|w| w * w).sum()];
        assert_close(&[trace, squares], &expected);

        let (selected, left, right) = root.inverse();
        let low = on(root.pattern(), &times(&left, &transposed(&right)));
        let found = Vec::from_iter(selected.iter().zip(low).map(|(sparse, low)| sparse + low));
        assert_close(&found, &on(root.pattern(), &inverse(&plain)));
    }
}

#[test]
fn a_pivoted_root_finds_the_rank() {
    for (rank, size) in [(0, 3), (1, 1), (4, 9), (9, 9)] {
        let gram = cross(&random(rank, size, 1), &random(rank, size, 1));
        let squares = Vec::from_iter((0..size).map(|j| gram[(j, j)]));
        let (root, pivots) = pivoted_root(&gram, &squares);
        assert_eq!((root.cols, pivots.len()), (rank, rank));
        assert_close(&times(&root, &transposed(&root)).data, &gram.data);
    }
}
