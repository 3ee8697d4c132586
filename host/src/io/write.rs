//! Writes a vector in the format that its file's name asks for.

use std::io::{self, Write};
use std::path::Path;

use super::atomic::{Output, format_of};
use super::npy;

pub(super) fn vector(path: &Path, values: &[f64]) -> io::Result<()> {
    Output::new(path)?.write(|out| match format_of(path).as_str() {
        "npy" => npy::write_vector(out, values),
        "mtx" | "mm" => {
            writeln!(out, "%%MatrixMarket matrix array real general\n{} 1", values.len())?;
            column(out, values)
        }
        _ => column(out, values),
    })
}

fn column(out: &mut dyn Write, values: &[f64]) -> io::Result<()> {
    // `{:e}` prints the fewest digits that read back to the same bits.
    values.iter().try_for_each(|value| writeln!(out, "{value:e}"))
}
