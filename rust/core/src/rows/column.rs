//! A numeric column, read in place in the type that the user holds it in.

use std::ops::Range;

use faer::ColRef;

use crate::linalg::kernels::vectorized;

/// A numeric column, in the type in which it is stored.
#[derive(Clone, Copy)]
pub enum Column<'a> {
    /// Doubles, at any stride.
    F64(&'a [f64]),
    /// Singles.
    F32(&'a [f32]),
    /// 32-bit integers.
    I32(&'a [i32]),
    /// 16-bit integers.
    I16(&'a [i16]),
    /// 8-bit integers.
    I8(&'a [i8]),
    /// Bytes or booleans.
    U8(&'a [u8]),
    /// Such as a column of a row-major matrix.
    Strided(ColRef<'a, f64>),
}

/// Evaluates `$packed` with the values as a slice of their own type, or else `$strided`.
macro_rules! by_type {
    ($column:expr, $values:ident => $packed:expr, $strided:expr) => {
        match $column {
            Column::F64($values) => $packed,
            Column::F32($values) => $packed,
            Column::I32($values) => $packed,
            Column::I16($values) => $packed,
            Column::I8($values) => $packed,
            Column::U8($values) => $packed,
            Column::Strided($values) => $strided,
        }
    };
}

#[inline(always)]
fn wide(value: impl Into<f64>) -> f64 {
    value.into()
}

impl<'a> From<ColRef<'a, f64>> for Column<'a> {
    fn from(column: ColRef<'a, f64>) -> Self {
        column
            .try_as_col_major()
            .map_or(Self::Strided(column), |packed| Self::F64(packed.as_slice()))
    }
}

impl Column<'_> {
    /// Its length.
    pub fn rows(self) -> usize {
        by_type!(self, values => values.len(), values.nrows())
    }

    /// One value, as a double.
    #[inline(always)]
    pub fn at(self, row: usize) -> f64 {
        by_type!(self, values => wide(values[row]), values[row])
    }

    /// Where a row lies, for prefetching.
    #[inline(always)]
    pub fn address(self, row: usize) -> Option<*const f64> {
        by_type!(self, values => Some(values.as_ptr().wrapping_add(row).cast()), { _ = values; None })
    }

    /// Calls `visit(target, value)` on each of `targets`, with the rows from `first` on.
    #[inline(always)]
    pub fn zip_span<T>(self, first: usize, targets: &mut [T], visit: impl Fn(&mut T, f64)) {
        let len = targets.len();
        by_type!(
            self,
            values => targets.iter_mut().zip(&values[first..first + len]).for_each(|(t, &v)| visit(t, wide(v))),
            targets.iter_mut().zip(values.subrows(first, len).iter()).for_each(|(t, &v)| visit(t, v))
        )
    }

    /// The same with these rows.
    #[inline(always)]
    pub fn zip_list<T>(self, rows: &[u32], targets: &mut [T], visit: impl Fn(&mut T, f64)) {
        let pairs = targets.iter_mut().zip(rows);
        by_type!(
            self,
            values => pairs.for_each(|(t, &row)| visit(t, wide(values[row as usize]))),
            pairs.for_each(|(t, &row)| visit(t, values[row as usize]))
        )
    }

    /// Whether these rows hold neither a missing nor an infinite value.
    pub fn is_finite(self, span: Range<usize>) -> bool {
        vectorized(
            #[inline(always)]
            || match self {
                Self::F64(values) => values[span].iter().fold(true, |all, v| all & v.is_finite()),
                Self::F32(values) => values[span].iter().fold(true, |all, v| all & v.is_finite()),
                Self::Strided(values) => span.into_iter().all(|row| values[row].is_finite()),
                _ => true,
            },
        )
    }
}
