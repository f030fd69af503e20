//! NumPy arrays as the core's columns and matrices, read in place.

use faer::ColRef;
use numpy::ndarray::{ArrayViewD, Axis};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use weakiv_core::{Column, Gathered, Matrix, Model};

use crate::call::call;

/// Floats in any layout, or a packed vector of a smaller type.
#[derive(FromPyObject)]
pub enum Array<'py> {
    F64(PyReadonlyArrayDyn<'py, f64>),
    F32(PyReadonlyArray1<'py, f32>),
    I32(PyReadonlyArray1<'py, i32>),
    I16(PyReadonlyArray1<'py, i16>),
    I8(PyReadonlyArray1<'py, i8>),
    U8(PyReadonlyArray1<'py, u8>),
}

pub type Numeric<'py> = Vec<Array<'py>>;
pub type Codes<'py> = Vec<PyReadonlyArray1<'py, u32>>;

/// Appends the columns of a vector or a matrix.
pub fn push_columns<'a>(columns: &mut Vec<Column<'a>>, array: &ArrayViewD<'a, f64>) {
    let (rows, step) = (array.len_of(Axis(0)), array.strides()[0]);
    let (count, across) = array.shape().get(1).map_or((1, 0), |&count| (count, array.strides()[1]));
    for j in 0..count as isize {
        // SAFETY: the view is borrowed for 'a, and these are its own lengths and strides.
        let column = unsafe {
            ColRef::from_raw_parts(array.as_ptr().wrapping_offset(j * across), rows, step)
        };
        columns.push(column.into());
    }
}

/// Runs `work` on the columns of the arrays.
pub fn with_columns<R: Send>(
    py: Python,
    model: &Model,
    (numeric, labels): (Numeric, Codes),
    work: impl for<'a> FnOnce(Vec<Column<'a>>, Vec<&'a [u32]>) -> weakiv_core::Result<R> + Send,
) -> PyResult<R> {
    let mut columns = Vec::with_capacity(model.numeric.len());
    for array in &numeric {
        match array {
            Array::F64(array) => push_columns(&mut columns, &array.as_array()),
            Array::F32(array) => columns.push(Column::F32(array.as_slice()?)),
            Array::I32(array) => columns.push(Column::I32(array.as_slice()?)),
            Array::I16(array) => columns.push(Column::I16(array.as_slice()?)),
            Array::I8(array) => columns.push(Column::I8(array.as_slice()?)),
            Array::U8(array) => columns.push(Column::U8(array.as_slice()?)),
        }
    }
    let labels = labels.iter().map(|codes| codes.as_slice()).collect::<Result<Vec<_>, _>>()?;
    let (rows, width) =
        (columns.first().map_or(0, |column| column.rows()) as f64, columns.len() as f64);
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
