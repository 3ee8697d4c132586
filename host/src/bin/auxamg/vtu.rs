//! The solution as a VTK unstructured grid. A matrix does not say what the mesh's elements were, so
//! each point is a vertex cell.

use std::io::{self, Write};

use base64::prelude::BASE64_STANDARD;
use base64::write::EncoderWriter;

const VTK_VERTEX: u8 = 1;

pub fn write(
    out: &mut dyn Write,
    coordinates: &[f64],
    dimension: usize,
    x: &[f64],
) -> io::Result<()> {
    let count = x.len();
    writeln!(
        out,
        r#"<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
<Piece NumberOfPoints="{count}" NumberOfCells="{count}">
<PointData Scalars="solution">"#
    )?;
    array(out, r#"type="Float64" Name="solution""#, count, |point| x[point].to_le_bytes())?;
    writeln!(out, "</PointData>\n<Points>")?;
    array(out, r#"type="Float64" Name="Points" NumberOfComponents="3""#, 3 * count, |index| {
        let (point, axis) = (index / 3, index % 3);
        if axis < dimension { coordinates[point * dimension + axis] } else { 0.0 }.to_le_bytes()
    })?;
    writeln!(out, "</Points>\n<Cells>")?;
    array(out, r#"type="Int32" Name="connectivity""#, count, |cell| (cell as i32).to_le_bytes())?;
    array(out, r#"type="Int32" Name="offsets""#, count, |cell| (cell as i32 + 1).to_le_bytes())?;
    array(out, r#"type="UInt8" Name="types""#, count, |_| [VTK_VERTEX])?;
    writeln!(out, "</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")
}

/// A binary array is the base64 of its length in bytes, followed by those bytes.
fn array<const BYTES: usize>(
    out: &mut dyn Write,
    attributes: &str,
    count: usize,
    element: impl Fn(usize) -> [u8; BYTES],
) -> io::Result<()> {
    writeln!(out, r#"<DataArray {attributes} format="binary">"#)?;
    let mut encoder = EncoderWriter::new(out, &BASE64_STANDARD);
    encoder.write_all(&((count * BYTES) as u64).to_le_bytes())?;
    (0..count).try_for_each(|index| encoder.write_all(&element(index)))?;
    writeln!(encoder.finish()?, "\n</DataArray>")
}
