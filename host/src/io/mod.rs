//! Reads systems from files, and writes solutions. Needs the feature `io`.
//!
//! Matrices are Matrix Market files. Vectors and points may also be NumPy `.npy` files or columns
//! of text. A reader tells the format from the content, not the name, and undoes gzip, UTF-16 and
//! byte-order marks. What it returns is finite, and it never allocates on a header's word alone.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! # let file = |name: &str| folder.path().join(name);
//! # std::fs::write(
//! #     file("A.mtx"),
//! #     "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 2\n2 1 -1\n2 2 2\n",
//! # )?;
//! # std::fs::write(file("b.csv"), "load\n1\n1\n")?;
//! # std::fs::write(file("points.csv"), "x;y\n0,5;0\n1,5;0\n")?;
//! use auxamg::{Points, Solver, io};
//!
//! let matrix = io::read_matrix(file("A.mtx"))?;
//! let b = io::read_vector(file("b.csv"), matrix.nrows())?;
//! let (coordinates, dimension) = io::read_points(file("points.csv"), matrix.nrows())?;
//!
//! let points = Points::interleaved(&coordinates, dimension);
//! let mut x = vec![0.0; b.len()];
//! Solver::builder().points(points).build(&matrix)?.solve(&b, &mut x)?;
//! io::write_vector(file("x.npy"), &x)?;
//! # assert_eq!(io::read_vector(file("x.npy"), 2)?, x);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod atomic;
mod error;
mod matrix_market;
mod npy;
mod number;
mod source;
mod table;
mod text;
mod write;

use std::path::Path;

use nalgebra_sparse::CsrMatrix;

use error::Fault;
pub use error::{Error, ErrorKind};
use source::{Format, Source};
use table::{Table, Wanted};

/// Reads a Matrix Market matrix, in parallel in the current rayon pool.
///
/// The file may be `coordinate` or `array`; `real`, `integer` or `pattern`; and `general`,
/// `symmetric` with either triangle, or `skew-symmetric`. Both triangles are returned. Duplicate
/// entries are summed, and the stored zeros of a `coordinate` file are kept.
///
/// # Errors
/// A file that is unreadable, malformed, complex or not finite, or that has more than 2³¹ − 1
/// rows, columns or entries.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<CsrMatrix<f64>, Error> {
    let path = path.as_ref();
    Source::open(path).and_then(matrix_of).map_err(|fault| fault.in_file(path))
}

/// Reads `rows` values, stored as one column or one row of a Matrix Market, `.npy` or text file.
///
/// # Errors
/// A file that is unreadable, malformed, ambiguous, complex, not finite or of another size.
pub fn read_vector(path: impl AsRef<Path>, rows: usize) -> Result<Vec<f64>, Error> {
    read_table(path.as_ref(), Wanted::vector(rows)).map(|table| table.values)
}

/// Reads `rows` points of 1, 2 or 3 dimensions from a Matrix Market, `.npy` or text file.
///
/// The file holds one point to a row or, if only that fits, one to a column. The result is the
/// coordinates and the dimension, as [`Points::interleaved`](crate::Points::interleaved) takes them.
///
/// # Errors
/// A file that is unreadable, malformed, ambiguous, complex, not finite or of another size.
pub fn read_points(path: impl AsRef<Path>, rows: usize) -> Result<(Vec<f64>, usize), Error> {
    read_table(path.as_ref(), Wanted::points(rows)).map(|table| (table.values, table.width))
}

/// Writes a vector so that it reads back to the same bits.
///
/// A name that ends in `.mtx` or `.mm` gets Matrix Market, `.npy` gets NumPy's format, and any
/// other gets one number to a line. A further `.gz` compresses it. The file appears whole or not
/// at all.
///
/// # Errors
/// The file cannot be written. A file that was there before is then unchanged.
pub fn write_vector(path: impl AsRef<Path>, values: &[f64]) -> Result<(), Error> {
    let path = path.as_ref();
    write::vector(path, values).map_err(|error| Fault::cannot("write", error).in_file(path))
}

fn matrix_of(source: Source) -> Result<CsrMatrix<f64>, Fault> {
    match source.format {
        Format::MatrixMarket => matrix_market::read_matrix(source),
        Format::Npy => Err(Fault::unsupported(
            "this is a NumPy array, but a matrix must be a Matrix Market file; \
             write it with scipy.io.mmwrite",
        )),
        Format::Text => Err(Fault::malformed(
            "a matrix must be a Matrix Market file, which starts with a line such as \
             \"%%MatrixMarket matrix coordinate real general\" and then \"ROWS COLUMNS ENTRIES\"",
        )
        .at(1)),
    }
}

fn read_table(path: &Path, wanted: Wanted) -> Result<Table, Error> {
    let read = |source: Source| match source.format {
        Format::MatrixMarket => matrix_market::read_table(source, wanted),
        Format::Npy => npy::read_table(source, wanted),
        Format::Text => text::read_table(source, wanted),
    };
    Source::open(path).and_then(read).map_err(|fault| fault.in_file(path))
}
