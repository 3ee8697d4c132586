//! Matrix Market files. The body streams through in blocks of lines, which are parsed in parallel.

mod blocks;
mod compress;
mod header;
mod lines;
mod pages;

use nalgebra_sparse::CsrMatrix;

use super::error::{ErrorKind, Fault};
use super::source::Source;
use super::table::{Order, Table, Wanted};
use compress::{Entry, Store};
use header::{Header, Layout, Symmetry};

/// Every row costs memory, even an empty one. So that a short file cannot ask for much, a matrix
/// may have this many rows and [`ROWS_PER_ENTRY`] more for each entry.
const ROWS_FOR_FREE: usize = 1 << 20;
const ROWS_PER_ENTRY: usize = 16;

pub(super) fn read_matrix(mut source: Source) -> Result<CsrMatrix<f64>, Fault> {
    let header = Header::read(&mut source)?;
    if header.rows > ROWS_FOR_FREE.saturating_add(header.entries.saturating_mul(ROWS_PER_ENTRY)) {
        let cause = format!(
            "the header declares {} rows but only {} entries, so nearly all rows would be empty; \
             correct the sizes",
            header.rows, header.entries
        );
        return Err(Fault::new(ErrorKind::TooLarge, cause).at(header.line));
    }
    read_body(source, &header)
}

pub(super) fn read_table(mut source: Source, wanted: Wanted) -> Result<Table, Fault> {
    let header = Header::read(&mut source)?;
    let fit = wanted.fit(header.rows as u64, header.columns as u64, Order::ByColumns);
    let fit = fit.map_err(|fault| fault.at(header.line))?;
    if header.layout == Layout::Array && header.symmetry == Symmetry::General {
        return Ok(fit.table(read_array(source, &header)?));
    }
    let matrix = read_body(source, &header)?;
    let mut dense = vec![0.0; fit.count()];
    for (row, column, &value) in matrix.triplet_iter() {
        dense[column * header.rows + row] = value;
    }
    Ok(fit.table(dense))
}

fn read_body(source: Source, header: &Header) -> Result<CsrMatrix<f64>, Fault> {
    let stores = match header.layout {
        Layout::Coordinate => blocks::parse(
            source,
            header,
            |text, entries| lines::entries(text, header, entries),
            |store: &mut Store, block, entries| store.add(block, entries, header),
        )?,
        Layout::Array => {
            let mut store = Store::default();
            store.add(0, &nonzeros(read_array(source, header)?, header), header);
            vec![store]
        }
    };
    compress::to_csr(stores, header)
}

fn read_array(source: Source, header: &Header) -> Result<Vec<f64>, Fault> {
    let stores = blocks::parse(
        source,
        header,
        |text, values| lines::values(text, header, values),
        |store: &mut Vec<_>, block, values| store.push((block, values.to_vec())),
    )?;
    let mut blocks = Vec::from_iter(stores.into_iter().flatten());
    blocks.sort_unstable_by_key(|&(block, _)| block);
    Ok(blocks.into_iter().flat_map(|(_, values)| values).collect())
}

/// An array lists each column from top to bottom, leaving out what its symmetry implies.
fn nonzeros(values: Vec<f64>, header: &Header) -> Vec<Entry> {
    let first_row = |column: u32| match header.symmetry {
        Symmetry::General => 0,
        Symmetry::Symmetric => column,
        Symmetry::Skew => column + 1,
    };
    let places = (0..header.columns as u32)
        .flat_map(|column| (first_row(column)..header.rows as u32).map(move |row| (row, column)));
    let entries = values.into_iter().zip(places).filter(|&(value, _)| value != 0.0);
    entries.map(|(value, (row, column))| Entry { row, column, value }).collect()
}
