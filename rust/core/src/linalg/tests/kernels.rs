use super::plain::{assert_close, cross, lower, random, symmetric, times, top, transposed};
use crate::linalg::kernels::{
    Ahead, PADDING, add_gram, add_weighted_grams, combine_columns, symmetric_times, weighted_powers,
};
use crate::linalg::matrix::Matrix;
use crate::linalg::vector::{add_array, axpy, dot, scaled};

/// Around the register tiles, and the width at which faer takes over.
const WIDTHS: [usize; 12] = [1, 2, 3, 4, 5, 6, 7, 12, 13, 63, 64, 65];
const ROWS: [usize; 3] = [PADDING, 3 * PADDING, 256];
/// Rows past those in use hold numbers that must not be read.
const HEIGHT: usize = 264;

#[test]
fn vectors() {
    for len in [0, 1, 7, 8, 9, 16, 31] {
        let (a, b) = (random(len, 1, 1), random(len, 1, 2));
        assert_close(&[dot(&a.data, &b.data)], &cross(&a, &b).data);
        let mut sum = a.data.clone();
        axpy(&mut sum, 3.0, &b.data);
        assert_eq!(sum, Vec::from_iter((0..len).map(|i| a.data[i] + 3.0 * b.data[i])));
    }
    let mut sum = [1.0, 2.0];
    add_array(&mut sum, 2.0, scaled(3.0, [1.0, -1.0]));
    assert_eq!(sum, [7.0, -4.0]);
}

#[test]
fn grams_add_to_the_lower_triangle() {
    for (width, rows) in WIDTHS.into_iter().flat_map(|width| ROWS.map(|rows| (width, rows))) {
        let (block, mut sum) = (random(HEIGHT, width, 1), Matrix::zeros(width, width));
        (0..2).for_each(|_| add_gram(&mut sum, &block, rows, &Ahead::default()));
        let mut expected = lower(&cross(&top(&block, rows), &top(&block, rows)));
        expected.data.iter_mut().for_each(|entry| *entry *= 2.0);
        assert_close(&sum.data, &expected.data);
    }
}

#[test]
fn weighted_grams() {
    for (width, rows) in WIDTHS.into_iter().flat_map(|width| ROWS.map(|rows| (width, rows))) {
        let (block, weights) = (random(HEIGHT, width, 1), random(HEIGHT, 6, 2));
        let mut sums = vec![Matrix::zeros(width, width); 6];
        add_weighted_grams(&mut sums, &block, &weights, rows, &Ahead::default());
        for (layer, sum) in sums.iter().enumerate() {
            let weighted = Matrix::from_fn(rows, width, |i, j| block[(i, j)] * weights[(i, layer)]);
            assert_close(&sum.data, &lower(&cross(&weighted, &top(&block, rows))).data);
        }
    }
}

#[test]
fn powers_of_weighted_squares() {
    for rows in ROWS {
        let (values, weights) = (random(rows, 1, 1).data, random(HEIGHT, 1, 2).data);
        let powers = |p| (0..rows).map(|i| (values[i] * values[i] * weights[i]).powi(p)).sum();
        assert_close(&weighted_powers(&values, &weights), &[powers(1), powers(2)]);
    }
}

#[test]
fn combined_columns_with_full_and_triangular_coefficients() {
    for (width, rows) in WIDTHS.into_iter().flat_map(|width| ROWS.map(|rows| (width, rows))) {
        for outputs in [1, 4, 5, 6, 11] {
            let (block, full) = (random(HEIGHT, width, 1), random(outputs, width, 2));
            for coefficients in [lower(&full), full] {
                let mut out = random(HEIGHT, outputs, 3);
                combine_columns(&mut out, &block, coefficients.view(), rows);
                let expected = times(&top(&block, rows), &transposed(&coefficients));
                assert_close(&top(&out, rows).data, &expected.data);
            }
        }
    }
}

#[test]
fn symmetric_products_read_one_triangle_in_parts() {
    for size in [1, 8, 9, 10, 70] {
        let (matrix, x) = (symmetric(size, 1), random(size, 1, 2));
        let mut sum = symmetric_times(&lower(&matrix), 0..size / 3, &x.data);
        axpy(&mut sum, 1.0, &symmetric_times(&lower(&matrix), size / 3..size, &x.data));
        assert_close(&sum, &times(&matrix, &x).data);
    }
}
