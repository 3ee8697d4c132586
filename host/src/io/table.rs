//! Fits a stored array to the rows of the matrix.

use super::error::{ErrorKind, Fault};

/// `width` values for each row of the matrix, one row after another.
pub(super) struct Table {
    pub values: Vec<f64>,
    pub width: usize,
}

/// The shapes that a caller accepts: `rows` by `1..=widest`, or the transpose.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub rows: usize,
    pub widest: usize,
}

/// The order in which a file lists the values of an array.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    ByRows,
    ByColumns,
}

/// How to make a [`Table`] of an array that fits.
pub(super) struct Fit {
    rows: usize,
    width: usize,
    interleaved: bool,
}

impl Wanted {
    pub fn vector(rows: usize) -> Self {
        Self { rows, widest: 1 }
    }

    pub fn points(rows: usize) -> Self {
        Self { rows, widest: 3 }
    }

    pub fn is_vector(self) -> bool {
        self.widest == 1
    }

    /// Checks the shape of a stored array, before anything is allocated for it.
    pub fn fit(self, stored_rows: u64, stored_columns: u64, order: Order) -> Result<Fit, Fault> {
        let Self { rows, widest } = self;
        let fits = |long, short| long == rows as u64 && (1..=widest as u64).contains(&short);
        let (width, interleaved) = if fits(stored_rows, stored_columns) {
            (stored_columns, order == Order::ByRows)
        } else if fits(stored_columns, stored_rows) {
            (stored_rows, order == Order::ByColumns)
        } else {
            let needed = if self.is_vector() { "values" } else { "points of 1 to 3 coordinates" };
            return Err(Fault::new(
                ErrorKind::WrongSize,
                format!(
                    "the file holds {stored_rows} by {stored_columns} values, \
                     but the matrix calls for {rows} {needed}, one for each of its rows"
                ),
            ));
        };
        Ok(Fit { rows, width: width as usize, interleaved })
    }
}

impl Fit {
    /// The number of values in the array.
    pub fn count(&self) -> usize {
        self.rows.saturating_mul(self.width)
    }

    /// `stored` holds all of the array, in the file's order.
    pub fn table(self, stored: Vec<f64>) -> Table {
        let Self { rows, width, interleaved } = self;
        if interleaved || width == 1 {
            return Table { values: stored, width };
        }
        let mut values = Vec::with_capacity(stored.len());
        for row in 0..rows {
            values.extend((0..width).map(|axis| stored[axis * rows + row]));
        }
        Table { values, width }
    }
}
