//! NumPy arrays as the core's columns and matrices, read in place.

use faer::ColRef;
use numpy::ndarray::{ArrayViewD, Axis};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use weakiv_core::{Gathered, Matrix, Model};

use crate::call::call;

pub type Numeric<'py> = Vec<PyReadonlyArrayDyn<'py, f64>>;
pub type Codes<'py> = Vec<PyReadonlyArray1<'py, u32>>;

/// Appends the columns of a vector or a matrix.
pub fn push_columns<'a>(columns: &mut Vec<ColRef<'a, f64>>, array: &ArrayViewD<'a, f64>) {
    let (rows, step) = (array.len_of(Axis(0)), array.strides()[0]);
    let (count, across) = array.shape().get(1).map_or((1, 0), |&count| (count, array.strides()[1]));
    for j in 0..count as isize {
        // SAFETY: the view is borrowed for 'a, and these are its own lengths and strides.
        let column = unsafe {
            ColRef::from_raw_parts(array.as_ptr().wrapping_offset(j * across), rows, step)
        };
        columns.push(column);
    }
}

/// Runs `work` on the columns of the arrays.
pub fn with_columns<R: Send>(
    py: Python,
    model: &Model,
    (numeric, labels): (Numeric, Codes),
    work: impl for<'a> FnOnce(Vec<ColRef<'a, f64>>, Vec<&'a [u32]>) -> weakiv_core::Result<R> + Send,
) -> PyResult<R> {
    let mut columns = Vec::with_capacity(model.numeric.len());
    numeric.iter().for_each(|array| push_columns(&mut columns, &array.as_array()));
    let labels = labels.iter().map(|codes| codes.as_slice()).collect::<Result<Vec<_>, _>>()?;
    let (rows, width) =
        (columns.first().map_or(0, |column| column.nrows()) as f64, columns.len() as f64);
    let levels = model.labels.iter().map(|label| label.levels as f64).sum::<f64>() + width;
    call(py, rows * (50.0 + width * width) + levels.powi(3), || {
        let columns = Gathered::new(columns);
        work(columns.columns(), labels)
    })
}

pub fn matrix(array: &PyReadonlyArray2<f64>) -> Matrix {
    let view = array.as_array();
    Matrix::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
}
