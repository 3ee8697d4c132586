//! Columns of numbers, as programs and spreadsheets save them.
//!
//! Whatever comes before the first line of numbers is a title or a header. A comma may part numbers
//! or mark decimals: both readings are tried, and the size that the matrix calls for decides.

mod columns;
mod sheet;

use std::io::Read;

use super::error::{ErrorKind, Fault, quoted};
use super::number;
use super::source::Source;
use super::table::{Order, Table, Wanted};
use sheet::{Separator, Sheet};

/// The text is held whole, so its size is bounded by what the matrix can call for.
const BYTES_FOR_FREE: u64 = 1 << 24;
const BYTES_PER_ROW: u64 = 512;

const COMMENT_MARKS: [char; 3] = ['#', '%', '!'];

/// A line's number from 1, and its text without comment or outer blanks.
type Line<'a> = (usize, &'a str);

/// A file, split where its numbers start.
struct Document<'a> {
    /// The last line of words before the numbers, comments apart.
    header: Option<Line<'a>>,
    /// The last comment before the numbers, which is where NumPy puts a header.
    comment: Option<&'a str>,
    data: Vec<Line<'a>>,
}

pub(super) fn read_table(source: Source, wanted: Wanted) -> Result<Table, Fault> {
    let limit = (wanted.rows as u64).saturating_mul(BYTES_PER_ROW).saturating_add(BYTES_FOR_FREE);
    let mut bytes = Vec::new();
    if source.reader.take(limit).read_to_end(&mut bytes)? as u64 == limit {
        let cause = format!("the file is far too large for a matrix of {} rows", wanted.rows);
        return Err(Fault::new(ErrorKind::WrongSize, cause));
    }
    let text = String::from_utf8_lossy(&bytes);
    let document = Document::new(&text, wanted.rows)?;
    let holds = |mark| document.data.iter().any(|(_, text)| text.contains(mark));
    if holds(';') {
        document.table(Separator::Semicolon, wanted)
    } else if holds(',') {
        document.table_with_commas(wanted)
    } else {
        document.table(Separator::Blank, wanted)
    }
}

/// The words of a line, whatever parts them.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|mark: char| mark.is_whitespace() || matches!(mark, ',' | ';' | '"' | '\'' | '\x1A'))
        .filter(|word| !word.is_empty())
}

impl<'a> Document<'a> {
    fn new(text: &'a str, rows: usize) -> Result<Self, Fault> {
        let mut document = Self { header: None, comment: None, data: Vec::new() };
        let mut first_words = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let (content, comment) = line.split_once(COMMENT_MARKS).unwrap_or((line, ""));
            let content = content.trim().trim_end_matches('\x1A');
            if words(content).next().is_none() {
                if document.data.is_empty() && !comment.is_empty() {
                    document.comment = Some(comment);
                }
            } else if !document.data.is_empty() {
                document.data.push((number, content));
            } else if let Some(word) = words(content).find(|word| !sheet::is_numeric(word)) {
                document.header = Some((number, line.trim()));
                if first_words.len() < 2 {
                    first_words.push((number, word));
                }
            } else {
                document.data.push((number, content));
            }
        }
        match first_words.last() {
            _ if !document.data.is_empty() => document.skip_numeric_header(rows),
            // The first line may be a header, so the second shows better what is wrong.
            Some(&(line, word)) => {
                let word = quoted(word.as_bytes());
                let cause = format!("{word} is not a number, and no line holds only numbers");
                return Err(Fault::malformed(cause).at(line));
            }
            None => return Err(Fault::malformed("the file holds no numbers")),
        }
        Ok(document)
    }

    /// One line too many is a header if it counts the rows, or is pandas' `,0,1`.
    fn skip_numeric_header(&mut self, rows: usize) {
        let [(_, first), (_, second), ..] = self.data[..] else { return };
        let whole = |word: &str| number::whole(word.as_bytes());
        let numbers: Vec<_> = words(first).take(4).map(whole).collect();
        let counts_rows = numbers[0] == Some(rows as u64)
            && numbers[1..].iter().all(|&number| matches!(number, Some(1..=3)))
            && !first.contains(['.', 'e', 'E']);
        let counts_columns = (0..).zip(&numbers).all(|(index, &number)| number == Some(index))
            && first.starts_with([',', ';'])
            && !second.starts_with([',', ';']);
        if self.data.len() - 1 == rows && (counts_rows || counts_columns) {
            let line = self.data.remove(0);
            self.header = counts_columns.then_some(line).or(self.header);
        }
    }

    fn table(&self, separator: Separator, wanted: Wanted) -> Result<Table, Fault> {
        let sheet = Sheet::parse(&self.data, separator)?;
        let header = self.header.map(|(_, text)| text).or(self.comment);
        let names = header.map_or(Vec::new(), |header| sheet.names(header, separator));
        let sheet =
            columns::select(sheet, &names, wanted).map_err(|fault| fault.at(self.data[0].0))?;
        let height = self.data.len();
        match wanted.fit(height as u64, sheet.width as u64, Order::ByRows) {
            Ok(fit) => Ok(fit.table(sheet.values)),
            Err(mut fault) => {
                if let Some((line, text)) = self.header.filter(|_| height + 1 == wanted.rows) {
                    let text = quoted(text.as_bytes());
                    fault.cause += &format!("; line {line}, {text}, was taken for a header");
                } else if height - 1 == wanted.rows {
                    let line = self.data[0].0;
                    fault.cause += &format!("; if line {line} is a header, start it with #");
                }
                Err(fault)
            }
        }
    }

    fn table_with_commas(&self, wanted: Wanted) -> Result<Table, Fault> {
        let parted = self.table(Separator::Comma, wanted);
        let (line, first) = self.data[0];
        let commas = |text: &str| text.matches(',').count();
        if self.header.is_some_and(|(_, text)| commas(text) > 0 && commas(text) == commas(first)) {
            return parted;
        }
        match (parted, self.table(Separator::Blank, wanted)) {
            (Ok(parted), Ok(decimal)) if parted.values == decimal.values => Ok(parted),
            (Ok(_), Ok(_)) if wanted.is_vector() => {
                let cause = format!(
                    "{} may be a row number and a value, or one value with a decimal comma; \
                     add a header such as \"row,value\", or use decimal points",
                    quoted(first.as_bytes())
                );
                Err(Fault::new(ErrorKind::Ambiguous, cause).at(line))
            }
            // Nobody pads a whole number as in `0,05`. Other pairs are the nodes of a 2D grid.
            (Ok(_), Ok(decimal)) if self.has_padded_number() => Ok(decimal),
            (Ok(table), _) | (_, Ok(table)) => Ok(table),
            // The reading that got further is the one that was meant.
            (Err(parted), Err(decimal)) => {
                let progress = |fault: &Fault| match fault.kind {
                    ErrorKind::Ambiguous => (2, None),
                    ErrorKind::WrongSize => (1, None),
                    _ => (0, fault.line),
                };
                Err(if progress(&decimal) > progress(&parted) { decimal } else { parted })
            }
        }
    }

    fn has_padded_number(&self) -> bool {
        let mut triples = self.data.iter().flat_map(|(_, text)| text.as_bytes().windows(3));
        triples.any(|triple| matches!(triple, [b',', b'0', b'0'..=b'9']))
    }
}
