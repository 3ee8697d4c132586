//! Tells the columns that hold the data from row numbers and other extras.

use super::sheet::Sheet;
use crate::io::error::{ErrorKind, Fault};
use crate::io::table::Wanted;

const AXES: [&str; 3] = ["x", "y", "z"];

/// What a column of row numbers is called. pandas and R leave it unnamed.
const ROW_NUMBER_NAMES: [&str; 9] =
    ["", "id", "index", "i", "row", "node", "nodeid", "dof", "unnamed"];

/// Fewer points than this may well have x = 0, 1, 2, ... by chance.
const SUSPICIOUS_RUN: usize = 8;

/// Keeps the columns that hold the vector or the coordinates. `names` is the header, if any.
pub(super) fn select(sheet: Sheet, names: &[String], wanted: Wanted) -> Result<Sheet, Fault> {
    let width = sheet.width;
    if width == 0 || sheet.values.len() / width != wanted.rows {
        return Ok(sheet);
    }
    let lacks_axis =
        !wanted.is_vector() && width < names.len() && names == &AXES[..names.len().min(3)];
    let is_numbered = names.first().is_some_and(|name| ROW_NUMBER_NAMES.contains(&name.as_str()));
    if lacks_axis || (width == 1 && is_numbered && counts_rows(&sheet)) {
        return Err(Fault::malformed("a column that the header names has no numbers"));
    }
    if width == 1 {
        return Ok(sheet);
    }
    // R's `write.table` names every column but the row numbers.
    let is_named = names.len() == width;
    let counts = counts_rows(&sheet);
    let unnamed = usize::from(counts && names.len() + 1 == width);
    if !wanted.is_vector() && (is_named || unnamed == 1) {
        let find = |axis| names.iter().position(|name| name == axis).map(|at| at + unnamed);
        let axes: Vec<usize> = AXES.into_iter().map_while(find).collect();
        if axes.len() >= 2 {
            return Ok(keep(sheet, &axes));
        }
    }
    let is_whole = column(&sheet, 0).all(|value| value.fract() == 0.0);
    let is_row_number = if is_named && is_numbered && is_whole {
        if !column(&sheet, 0).is_sorted_by(|above, below| above < below) {
            return Err(Fault::new(
                ErrorKind::Ambiguous,
                "the row numbers in the first column do not rise; \
                 put the lines in the order of the matrix's rows",
            ));
        }
        true
    } else if !counts || (is_named && names[0] == "x") {
        false
    } else if unnamed == 1 || width > wanted.widest {
        true
    } else if wanted.rows >= SUSPICIOUS_RUN && !(1..width).all(|index| is_constant(&sheet, index)) {
        return Err(Fault::new(
            ErrorKind::Ambiguous,
            "the first column counts the rows, so it may be a row number or x; \
             add a header such as \"id,x,y\" or \"x,y,z\"",
        ));
    } else {
        false
    };
    let fits_without = width - 1 <= wanted.widest;
    Ok(if is_row_number && fits_without { keep(sheet, &Vec::from_iter(1..width)) } else { sheet })
}

fn column(sheet: &Sheet, index: usize) -> impl Iterator<Item = f64> {
    sheet.values.chunks(sheet.width).map(move |row| row[index])
}

/// Whether the first column is 0, 1, 2, ... or 1, 2, 3, ...
fn counts_rows(sheet: &Sheet) -> bool {
    let first = sheet.values[0];
    (first == 0.0 || first == 1.0)
        && column(sheet, 0).enumerate().all(|(row, value)| value == first + row as f64)
}

fn is_constant(sheet: &Sheet, index: usize) -> bool {
    column(sheet, index).all(|value| value == sheet.values[index])
}

fn keep(mut sheet: Sheet, columns: &[usize]) -> Sheet {
    let rows = sheet.values.chunks(sheet.width);
    sheet.values = rows.flat_map(|row| columns.iter().map(|&index| row[index])).collect();
    sheet.width = columns.len();
    sheet
}
