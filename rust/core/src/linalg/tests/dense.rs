use super::plain::{
    assert_close, cross, definite, identity, lower, random, symmetric, times, transposed,
};
use crate::linalg::cholesky::{
    factor_in_order, inverse_root, inverse_transposed, solve_transposed,
};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::{congruence, product, row_products};

/// Around the narrow tile, and the size at which tiles widen and rows are cut into strips.
const SIZES: [usize; 8] = [1, 2, 63, 64, 65, 130, 1024, 1025];

/// A few columns show any wrong entry of a product, at a fraction of its cost.
fn probe(size: usize) -> Matrix {
    random(size, 3, 9)
}

#[test]
fn matrix_methods() {
    for size in [1, 31, 32, 33, 70] {
        let (a, b, x) = (random(size, size, 1), random(size, size, 2), random(size, 1, 3));
        assert_close(&a.times(&x.data), &times(&a, &x).data);
        assert_close(&a.transpose_times(&x.data), &cross(&a, &x).data);
        let (mut joined, mut sum) = (a.clone(), a.clone());
        joined.symmetrize(|lower, upper| lower + 2.0 * upper);
        sum.add_transpose_of(&b);
        let entry = |i: usize, j: usize| a[(i.max(j), i.min(j))] + 2.0 * a[(i.min(j), i.max(j))];
        assert_eq!(joined.data, Matrix::from_fn(size, size, entry).data);
        assert_eq!(sum.data, Matrix::from_fn(size, size, |i, j| a[(i, j)] + b[(j, i)]).data);
    }
}

#[test]
fn tiled_products() {
    for size in SIZES {
        let (a, b) = (random(size + 1, 5, 1), random(5, size, 2));
        assert_close(&product(a.view(), b.view()).data, &times(&a, &b).data);
    }
}

#[test]
fn products_with_full_and_triangular_factors() {
    for size in SIZES {
        let (full, probe) = (random(size + 2, size, 1), probe(size));
        for t in [transposed(&lower(&transposed(&full))), full] {
            let tall = random(size + 2, 3, 3);
            assert_close(&times(&row_products(&t), &tall).data, &times(&t, &cross(&t, &tall)).data);
            for (h, same) in
                [(symmetric(size + 2, 2), true), (random(size + 2, size + 2, 2), false)]
            {
                let expected = cross(&t, &times(&h, &times(&t, &probe)));
                assert_close(&times(&congruence(&h, &t, same), &probe).data, &expected.data);
            }
        }
    }
}

#[test]
fn cholesky_factors_solves_and_inverses() {
    for size in SIZES {
        let (a, probe) = (definite(size, 1), probe(size));
        let mut factored = lower(&a);
        assert!(!factor_in_order(&mut factored, &[], |_, pivot, _| pivot > 0.0).contains(&false));
        let l = lower(&factored);
        assert_close(&times(&l, &cross(&l, &probe)).data, &times(&a, &probe).data);
        let data = solve_transposed(&l, probe.col(0).to_vec());
        assert_close(&cross(&l, &Matrix { rows: size, cols: 1, data }).data, probe.col(0));

        let inverse = inverse_transposed(&l, 0..size);
        assert_close(&cross(&l, &times(&inverse, &probe)).data, &probe.data);
        assert_close(
            &inverse_transposed(&l, size / 2..size).data,
            &inverse.data[size * (size / 2)..],
        );
    }
}

#[test]
fn of_collinear_columns_the_earlier_stay() {
    for size in [5, 64, 65, 140] {
        let mut columns = random(2 * size, size, 1);
        let dependent = [2, size - 1];
        for j in dependent {
            (0..2 * size)
                .for_each(|i| columns[(i, j)] = columns[(i, 0)] - 3.0 * columns[(i, j - 1)]);
        }
        let mut gram = cross(&columns, &columns);
        let squares = Vec::from_iter((0..size).map(|j| gram[(j, j)]));
        let kept = factor_in_order(&mut gram, &squares, |j, pivot, reach| {
            assert!(reach >= squares[j]);
            pivot > 1e-12 * reach
        });
        assert_eq!(Vec::from_iter((0..size).filter(|&j| !kept[j])), dependent);

        // Every column, kept or not, is still its coordinates on the kept ones.
        let l = lower(&Matrix::from_fn(size, size, |i, j| f64::from(kept[j]) * gram[(i, j)]));
        assert_close(&times(&l, &transposed(&l)).data, &cross(&columns, &columns).data);
    }
}

#[test]
fn inverse_roots_exist_only_when_well_conditioned() {
    for size in [1, 64, 65] {
        let a = definite(size, 1);
        let root = inverse_root(a.clone()).expect("it is definite");
        assert_close(&cross(&root, &times(&a, &root)).data, &identity(size).data);
    }
    for (smallest, exists) in [(1e-9, true), (1e-11, false), (0.0, false), (-1.0, false)] {
        assert_eq!(inverse_root(Matrix::from_diagonal(&[1.0, smallest, 1.0])).is_some(), exists);
    }
    // Every pivot is one, and yet the smallest eigenvalue is about 4^-40.
    let hidden = lower(&Matrix::from_fn(40, 40, |i, j| if i == j { 1.0 } else { -1.0 }));
    assert!(inverse_root(times(&hidden, &transposed(&hidden))).is_none());
}
