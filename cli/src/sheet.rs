//! A CSV file with named columns, as programs and spreadsheets save it.

use std::ops::RangeInclusive;
use std::path::Path;

use csv::{ReaderBuilder, StringRecord};
use takt_model::{InputError, limits, read_text};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header may follow a title or comments.
const ROWS_TO_HEADER: usize = 20;
const CHARACTERS_SHOWN: usize = 40;

pub(crate) struct Sheet<'a> {
    pub(crate) path: &'a Path,
    text: String,
}

impl<'a> Sheet<'a> {
    pub(crate) fn open(path: &'a Path) -> Result<Self, InputError> {
        // The CSV reader counts lines correctly only where they end in a lone line feed.
        let text = read_text(path, limits::FILE_BYTES)?;
        Ok(Self { path, text: text.replace("\r\n", "\n").replace('\r', "\n") })
    }

    /// Visits at most `limit` rows, with their cells in the order of `columns`.
    pub(crate) fn rows<const N: usize>(
        &self,
        columns: [&'static str; N],
        limit: usize,
        mut visit: impl FnMut([Cell; N]) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        let header =
            self.header(|row| columns.iter().filter(|column| places(row, column).next().is_none()).count())?;
        let mut positions = [0; N];
        for (position, column) in positions.iter_mut().zip(columns) {
            *position = header.position(column, &columns).map_err(|error| error.in_file(self.path))?;
        }
        self.rows_under(&header, limit, |cells| {
            visit(std::array::from_fn(|i| Cell { column: columns[i], ..cells[positions[i]] }))
        })
    }

    /// Visits at most `limit` rows, with a cell for each of the header's.
    pub(crate) fn rows_under(
        &self,
        header: &Header,
        limit: usize,
        mut visit: impl FnMut(&[Cell]) -> Result<(), InputError>,
    ) -> Result<(), InputError> {
        let mut records = self.records(header.delimiter).skip(header.rows_before + 1).enumerate();
        let read = |(count, record): (usize, StringRecord)| {
            let line = self.line(&record);
            let fault = |cause| Err(InputError::new(format!("line {line}"), cause));
            if count == limit {
                return fault(format!("more rows than the limit of {limit}"));
            }
            if record.iter().skip(header.names.len()).any(|cell| !cell.trim().is_empty()) {
                return fault("more cells than columns; put quotes around a cell with commas".to_owned());
            }
            let cell = |(index, column)| Cell { text: record.get(index).unwrap_or("").trim(), line, column };
            visit(&header.names.iter().map(str::trim).enumerate().map(cell).collect::<Vec<_>>())
        };
        records.try_for_each(read).map_err(|error| error.in_file(self.path))
    }

    /// Without empty rows and comments.
    fn records(&self, delimiter: u8) -> impl Iterator<Item = StringRecord> {
        let mut builder = ReaderBuilder::new();
        builder.delimiter(delimiter).has_headers(false).flexible(true);
        // Text in memory, with rows of any length, cannot fail to be read.
        builder.from_reader(self.text.as_bytes()).into_records().map_while(Result::ok).filter(|record| {
            // The space tells a comment from a spreadsheet's `#N/A`, whose row must not vanish.
            record.iter().any(|cell| !cell.trim().is_empty()) && !record.as_slice().starts_with("# ")
        })
    }

    fn line(&self, record: &StringRecord) -> u64 {
        // A record's position is before the empty lines that the reader skipped.
        record.position().map_or(1, |position| {
            let rest = self.text.bytes().skip(position.byte() as usize);
            position.line() + rest.take_while(|&byte| byte == b'\n').count() as u64
        })
    }

    /// The row, with any delimiter, that `lacks` the fewest columns.
    pub(crate) fn header(&self, lacks: impl Fn(&StringRecord) -> usize) -> Result<Header, InputError> {
        let candidates = DELIMITERS.into_iter().flat_map(|delimiter| {
            let rows = self.records(delimiter).take(ROWS_TO_HEADER).enumerate();
            rows.map(move |(rows_before, names)| Header {
                delimiter,
                rows_before,
                line: self.line(&names),
                names,
            })
        });
        let best = candidates.min_by_key(|header| (lacks(&header.names), header.rows_before));
        best.ok_or_else(|| InputError::new("line 1", "the file is empty").in_file(self.path))
    }
}

pub(crate) struct Header {
    pub(crate) delimiter: u8,
    rows_before: usize,
    pub(crate) line: u64,
    pub(crate) names: StringRecord,
}

impl Header {
    fn position(&self, column: &str, all: &[&str]) -> Result<usize, InputError> {
        let mut found = places(&self.names, column);
        let cause = match (found.next(), found.next()) {
            (Some(position), None) => return Ok(position),
            (None, _) => format!("no column `{column}`; expected the header {}", all.join(",")),
            _ => format!("the column `{column}` appears twice"),
        };
        Err(InputError::new(format!("line {}", self.line), cause))
    }
}

fn places(header: &StringRecord, column: &str) -> impl Iterator<Item = usize> {
    let names = header.iter().map(|name| name.trim().replace(' ', "_")).enumerate();
    names.filter(move |(_, name)| name.eq_ignore_ascii_case(column)).map(|(position, _)| position)
}

#[derive(Clone, Copy)]
pub(crate) struct Cell<'a> {
    pub(crate) text: &'a str,
    pub(crate) line: u64,
    column: &'a str,
}

pub(crate) fn fault(line: u64, column: &str, cause: impl Into<String>) -> InputError {
    InputError::new(format!("line {line}, column `{column}`"), cause)
}

impl Cell<'_> {
    pub(crate) fn fault(self, cause: impl Into<String>) -> InputError {
        fault(self.line, self.column, cause)
    }

    pub(crate) fn expected(self, what: &str) -> InputError {
        let shown: String = self.text.chars().take(CHARACTERS_SHOWN).collect();
        self.fault(format!("expected {what}, not {shown:?}"))
    }

    /// pandas writes whole numbers as `2000.0` too, and spreadsheets as `2E+03`.
    pub(crate) fn whole(self, range: RangeInclusive<u64>) -> Result<u64, InputError> {
        // In much of Europe, `2.000` is two thousand.
        let may_be_grouped = self.text.split_once('.').is_some_and(|(_, digits)| digits == "000");
        let number = self.text.parse::<f64>().ok().filter(|number| number.fract() == 0.0 && *number >= 0.0);
        number.map(|number| number as u64).filter(|n| range.contains(n) && !may_be_grouped).ok_or_else(|| {
            self.expected(&format!(
                "a whole number from {} to {}, in plain digits",
                range.start(),
                range.end()
            ))
        })
    }

    pub(crate) fn id(self) -> Result<u32, InputError> {
        self.whole(0..=u32::MAX.into()).map(|id| id as u32)
    }

    /// A Python list or tuple of at most `limit` node numbers.
    pub(crate) fn ids(self, limit: usize) -> Result<Vec<u32>, InputError> {
        let between = |open, close| self.text.strip_prefix(open)?.strip_suffix(close);
        let Some(inner) = between('[', ']').or_else(|| between('(', ')')) else {
            return self.id().map(|id| vec![id]).map_err(|_| self.expected("node numbers in brackets"));
        };
        let items = inner.trim().split_terminator(',');
        if items.clone().count() > limit {
            return Err(self.fault(format!("more than {limit} nodes")));
        }
        items.map(|item| Self { text: item.trim(), ..self }.id()).collect()
    }
}
