//! NumPy's `.npy`, versions 1 to 3: a magic string, a Python dictionary, and raw values.

use std::io::{self, Read, Write};

use super::error::{ErrorKind, Fault, quoted};
use super::source::Source;
use super::table::{Order, Table, Wanted};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The header of a plain array takes about a hundred bytes.
const LONGEST_HEADER: u32 = 1 << 16;

pub(super) fn read_table(mut source: Source, wanted: Wanted) -> Result<Table, Fault> {
    let header = read_header(&mut source.reader)?;
    let element = Element::parse(value_of(&header, "descr")?)?;
    let order = match value_of(&header, "fortran_order")? {
        flag if flag.starts_with("True") => Order::ByColumns,
        flag if flag.starts_with("False") => Order::ByRows,
        _ => return Err(bad_key("fortran_order")),
    };
    let (rows, columns) = parse_shape(value_of(&header, "shape")?)?;
    let fit = wanted.fit(rows, columns, order)?;

    let promised = (fit.count() as u64).saturating_mul(element.bytes as u64);
    let mut raw = Vec::new();
    if promised <= source.most_bytes {
        source.reader.take(promised.saturating_add(1)).read_to_end(&mut raw)?;
    }
    if raw.len() as u64 != promised {
        let held = if raw.len() as u64 > promised { "more" } else { "fewer; it is cut short" };
        return Err(Fault::malformed(format!(
            "the header promises {} values, but the file holds {held}",
            fit.count()
        )));
    }
    let table = fit.table(raw.chunks(element.bytes).map(|bytes| element.value(bytes)).collect());
    match table.values.iter().position(|value| !value.is_finite()) {
        Some(at) => Err(Fault::new(
            ErrorKind::NotFinite,
            format!(
                "the value for row {} (counting from 0) is {}, which is not finite",
                at / table.width,
                table.values[at]
            ),
        )),
        None => Ok(table),
    }
}

pub(super) fn write_vector(out: &mut dyn Write, values: &[f64]) -> io::Result<()> {
    // With the ten bytes before it and its newline, the header ends on a multiple of 64.
    const HEADER_BYTES: u16 = 118;
    let header =
        format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({},), }}", values.len());
    out.write_all(&[MAGIC, &[1, 0], &HEADER_BYTES.to_le_bytes()].concat())?;
    writeln!(out, "{header:0$}", usize::from(HEADER_BYTES) - 1)?;
    values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))
}

fn read_header(reader: &mut impl Read) -> Result<String, Fault> {
    let (mut start, mut length) = ([0; 8], [0; 4]);
    reader.read_exact(&mut start)?;
    match start[MAGIC.len()] {
        1 => reader.read_exact(&mut length[..2])?,
        2 | 3 => reader.read_exact(&mut length)?,
        version => {
            return Err(Fault::unsupported(format!(".npy version {version} is not 1, 2 or 3")));
        }
    }
    let length = u32::from_le_bytes(length);
    if length > LONGEST_HEADER {
        return Err(Fault::malformed(format!("a header of {length} bytes is no plain array's")));
    }
    let mut header = vec![0; length as usize];
    reader.read_exact(&mut header)?;
    Ok(String::from_utf8_lossy(&header).replace('"', "'"))
}

/// The dictionary from the start of `key`'s value on.
fn value_of<'a>(header: &'a str, key: &str) -> Result<&'a str, Fault> {
    let rest = header.split_once(&format!("'{key}'")).map(|(_, rest)| rest.trim_start());
    rest.and_then(|rest| rest.strip_prefix(':')).map(str::trim_start).ok_or_else(|| bad_key(key))
}

fn bad_key(key: &str) -> Fault {
    Fault::malformed(format!("the .npy header has no valid '{key}'"))
}

/// Rows and columns. A vector is one column.
fn parse_shape(text: &str) -> Result<(u64, u64), Fault> {
    let tuple = text.strip_prefix('(').and_then(|text| text.split_once(')'));
    let lengths = tuple.ok_or_else(|| bad_key("shape"))?.0.split(',').map(str::trim);
    // Python 2 wrote an `L` after long integers.
    let lengths =
        lengths.filter(|length| !length.is_empty()).map(|text| text.trim_end_matches('L'));
    let lengths: Result<Vec<u64>, _> = lengths.map(str::parse).collect();
    match lengths.map_err(|_| bad_key("shape"))?[..] {
        [] => Ok((1, 1)),
        [rows] => Ok((rows, 1)),
        [rows, columns] => Ok((rows, columns)),
        ref more => Err(Fault::new(
            ErrorKind::WrongSize,
            format!("the array has {} axes; reshape it to one row for each unknown", more.len()),
        )),
    }
}

/// The type of an array's values.
struct Element {
    /// `f`, `i` or `u`.
    class: u8,
    bytes: usize,
    big_endian: bool,
}

impl Element {
    fn parse(text: &str) -> Result<Self, Fault> {
        let name = text.strip_prefix('\'').and_then(|text| text.split_once('\''));
        let name = name.map_or(text, |(name, _)| name).as_bytes();
        let (big_endian, code) = match name {
            [b'>', code @ ..] => (true, code),
            [b'<', code @ ..] => (false, code),
            [b'|' | b'=', code @ ..] | code => (cfg!(target_endian = "big"), code),
        };
        match *code {
            [class @ b'f', size @ (b'4' | b'8')]
            | [class @ (b'i' | b'u'), size @ (b'1' | b'2' | b'4' | b'8')] => {
                Ok(Self { class, bytes: usize::from(size - b'0'), big_endian })
            }
            [b'c', ..] => Err(Fault::complex()),
            _ => Err(Fault::unsupported(format!(
                "the array's type {} is not float32, float64 or an integer; \
                 save array.astype(float)",
                quoted(name)
            ))),
        }
    }

    fn value(&self, bytes: &[u8]) -> f64 {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        };
        let unused = 64 - 8 * self.bytes;
        match (self.class, self.bytes) {
            (b'f', 4) => f64::from(f32::from_bits(bits as u32)),
            (b'f', _) => f64::from_bits(bits),
            (b'i', _) => ((bits << unused) as i64 >> unused) as f64,
            _ => bits as f64,
        }
    }
}
