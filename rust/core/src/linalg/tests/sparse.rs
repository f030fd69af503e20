use super::plain::{assert_close, random, times};
use crate::linalg::matrix::Matrix;
use crate::linalg::products::outer_products;
use crate::linalg::sparse::{PairSums, SparseRows, SparseSum, bucket_sort};

const ROWS: usize = 20;
const COLUMNS: std::ops::Range<usize> = 5..30;

/// Rows, columns and values, with repeats.
fn triplets(count: usize, seed: u64) -> (Vec<u32>, Vec<u32>, Vec<f64>) {
    let draws = random(count, 3, seed);
    let pick = |j: usize, first: usize, len: usize| {
        Vec::from_iter(draws.col(j).iter().map(|u| first as u32 + ((u + 0.5) * len as f64) as u32))
    };
    (pick(0, 0, ROWS), pick(1, COLUMNS.start, COLUMNS.len()), draws.col(2).to_vec())
}

fn dense(rows: &SparseRows) -> Matrix {
    let mut out = Matrix::zeros(rows.rows(), COLUMNS.end);
    (0..rows.rows()).for_each(|i| rows.entries(i).for_each(|(j, value)| out[(i, j)] += value));
    out
}

#[test]
fn pair_sums() {
    for count in [1, 40, 3000] {
        let (mut parts, mut expected) =
            ([(); 2].map(|()| PairSums::default()), Matrix::zeros(ROWS, COLUMNS.end));
        for (part, seed) in parts.iter_mut().zip(1..) {
            let (rows, columns, values) = triplets(count, seed);
            part.add(&rows, &columns, |i| [values[i]]);
            (0..count).for_each(|i| expected[(rows[i] as usize, columns[i] as usize)] += values[i]);
        }
        let [mut total, other] = parts;
        total.merge(other);
        let (rows, x) = (total.into_rows(ROWS), random(COLUMNS.end, 1, 3));
        assert_close(&dense(&rows).data, &expected.data);
        assert_close(&rows.times(&x.data), &times(&expected, &x).data);
        for i in 0..ROWS {
            for entry in rows.starts[i]..rows.starts[i + 1] {
                assert_eq!(rows.position(i as u32, rows.index[entry]), entry);
            }
        }
    }
}

#[test]
fn outer_products_of_short_and_nearly_full_rows() {
    let (mut sum, mut rows) = (SparseSum::<1>::new(COLUMNS.end), SparseRows::default());
    for row in 0..500 {
        let (_, columns, values) = triplets([0, 3, 8, 60][row % 4], row as u64);
        columns.iter().zip(values).for_each(|(&j, value)| sum.add(j as usize, 1.0, [value]));
        rows.take(&mut sum);
    }
    let (plain, scale) = (dense(&rows), |row: usize| 1.0 + row as f64 / 100.0);
    let mut found = outer_products(&rows, (0..500).map(|row| (row, scale(row))), COLUMNS.end);
    found.symmetrize(|lower, _| lower);
    let scaled = Matrix::from_fn(COLUMNS.end, 500, |j, row| scale(row) * plain[(row, j)]);
    assert_close(&found.data, &times(&scaled, &plain).data);
}

#[test]
fn sparse_sums_become_rows_that_append() {
    let (mut sum, mut all) = (SparseSum::<1>::new(COLUMNS.end), SparseRows::default());
    let (mut expected, mut one) = (Matrix::zeros(3, COLUMNS.end), SparseRows::default());
    for (row, count) in [40, 0, 7].into_iter().enumerate() {
        let (_, columns, values) = triplets(count, row as u64);
        for (&column, &value) in columns.iter().zip(&values) {
            sum.add(column as usize, 2.0, [value]);
            expected[(row, column as usize)] += 2.0 * value;
        }
        sum.index.iter().zip(&sum.values).for_each(|(&j, values)| one.push(j as usize, values));
        one.end_row();
        all.append(&one);
        one.clear();
        sum.clear();
    }
    assert_close(&dense(&all).data, &expected.data);
}

#[test]
fn the_bucket_sort_is_stable() {
    for count in [0, 1, 500] {
        let (buckets, ..) = triplets(count, 1);
        let (starts, sorted) = bucket_sort(ROWS, buckets.iter().map(|&b| b as usize).zip(0..count));
        let mut expected = Vec::from_iter(0..count);
        expected.sort_by_key(|&i| buckets[i]);
        assert_eq!(sorted, expected);
        let before = |bucket: usize| buckets.iter().filter(|&&b| (b as usize) < bucket).count();
        assert_eq!(starts, Vec::from_iter((0..=ROWS).map(before)));
    }
}
