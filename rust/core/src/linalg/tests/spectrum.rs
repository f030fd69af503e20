use faer::Side;

use super::plain::{assert_close, cross, definite, identity, lower, random, symmetric, times};
use crate::linalg::lanczos::Krylov;
use crate::linalg::matrix::Matrix;
use crate::linalg::resolvents::inverse_root_times;
use crate::linalg::spectrum::{
    eigen, eigenvalues, general_eigenvalues, radius, reads_both_triangles,
};
use crate::linalg::tridiagonal::Tridiagonal;

fn plain_eigenvalues(matrix: &Matrix) -> Vec<f64> {
    matrix.view().self_adjoint_eigenvalues(Side::Lower).unwrap()
}

/// Around the start of Lanczos, and the sizes at which its products are split and its sweeps thinned.
const SIZES: [usize; 10] = [1, 2, 3, 10, 63, 64, 399, 400, 999, 1000];

#[test]
fn the_radius_is_the_largest_absolute_eigenvalue() {
    for size in SIZES {
        let (u, mut negative) = (random(size, 1, 2), definite(size, 3));
        negative.data.iter_mut().for_each(|entry| *entry = -*entry);
        let rank_one = Matrix::from_fn(size, size, |i, j| u.data[i] * u.data[j]);
        let zero = Matrix::zeros(size, size);
        for matrix in [symmetric(size, 1), negative, rank_one, identity(size), zero] {
            let expected = plain_eigenvalues(&matrix).iter().fold(0.0, |r: f64, v| r.max(v.abs()));
            let given = if reads_both_triangles(size) { matrix } else { lower(&matrix) };
            assert_close(&[radius(given.clone(), 0.0)], &[expected]);
            let rough = radius(given, f64::INFINITY);
            assert!(rough >= expected * (1.0 - 1e-11) && rough <= expected * 1.03 + 1e-11);
        }
    }
}

#[test]
fn a_bound_below_the_floor_holds_among_close_eigenvalues() {
    for seed in 0..40 {
        let mut values = random(300, 1, seed).data;
        values[..6].iter_mut().zip(0..).for_each(|(value, i)| *value = 0.6 - 2e-4 * f64::from(i));
        for floor in [0.0, 0.59995, 0.61, f64::INFINITY] {
            assert!(radius(Matrix::from_diagonal(&values), floor) >= 0.6 * (1.0 - 1e-11));
        }
    }
}

#[test]
fn reduction_keeps_both_ends_of_the_spectrum() {
    for size in [1, 2, 3, 20] {
        let (matrix, floor) = (symmetric(size, 1), f64::NEG_INFINITY);
        let (values, reduced) = (plain_eigenvalues(&matrix), Tridiagonal::reduce(matrix));
        let ends = [-reduced.largest(-1.0, floor), reduced.largest(1.0, floor)];
        assert_close(&ends, &[values[0], values[size - 1]]);

        let entry = |i: usize, j: usize| match i.abs_diff(j) {
            0 => reduced.diagonal[i],
            1 => reduced.links[i.max(j)],
            _ => 0.0,
        };
        let (_, vectors) = eigen(Matrix::from_fn(size, size, entry)).unwrap();
        let last = vectors[(size - 1, size - 1)].abs();
        assert_close(&[reduced.last_component(1.0, ends[1])], &[last]);

        let matrix = Matrix::from_fn(size, size, entry);
        let (values, vectors) = reduced.eigen();
        assert_close(&cross(&vectors, &vectors).data, &identity(size).data);
        let scaled = times(&vectors, &Matrix::from_diagonal(&values));
        assert_close(&times(&matrix, &vectors).data, &scaled.data);
    }
}

#[test]
fn whole_spectra() {
    let matrix = symmetric(12, 1);
    let (values, vectors) = eigen(matrix.clone()).unwrap();
    let scaled = times(&vectors, &Matrix::from_diagonal(&values));
    assert_close(&times(&matrix, &vectors).data, &scaled.data);
    assert_close(&eigenvalues(matrix).unwrap(), &values);

    let rotation = Matrix { rows: 2, cols: 2, data: vec![1.0, 2.0, -2.0, 1.0] };
    for (real, imaginary) in general_eigenvalues(rotation).unwrap() {
        assert_close(&[real, imaginary.abs()], &[1.0, 2.0]);
    }
}

#[test]
fn powers_of_an_operator_with_and_without_a_null_space() {
    let power = |value: f64| if value > 1e-8 { value.powf(-0.5) } else { 0.0 };
    for size in [1, 2, 5, 90] {
        let ((_, vectors), u) = (eigen(symmetric(size, 1)).unwrap(), random(size, 1, 2));
        let spectra: [fn(usize) -> f64; 4] = [
            |_| 1.0,
            |i| 1.0 / (1 + i % 7) as f64,
            |i| 1.0 - i as f64 / 100.0,
            |i| (i % 3) as f64 / 2.0,
        ];
        for spectrum in spectra {
            let of = |f: &dyn Fn(f64) -> f64, u: &[f64]| {
                let along = vectors.transpose_times(u);
                vectors.times(&Vec::from_iter((0..size).map(|i| f(spectrum(i)) * along[i])))
            };
            let operator = |u: &[f64], out: &mut [f64]| out.copy_from_slice(&of(&|value| value, u));
            let expected = of(&power, &u.data);
            assert_close(
                &Krylov::new(operator, &u.data, 1e-11, size).unwrap().times(power),
                &expected,
            );
            let (regular, mut operator) = (of(&|value| f64::from(value > 0.0), &u.data), operator);
            let found =
                inverse_root_times(&mut operator, &|_, left: &[f64]| left.to_vec(), &regular);
            assert_close(&found, &expected);
        }
    }
}
