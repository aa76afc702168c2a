//! Streams as the rows of a spreadsheet. `docs/formats.md` has the columns.

use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};
use takt_model::{InputError, Nanos, Stream, limits};

use crate::sheet::{self, Cell, Header, Sheet};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Text,
    Names,
    Count,
    /// In b/s, which may exceed a count.
    Rate,
    Time,
    Flag,
    /// `0.01` or `1%`.
    Share,
    /// A member of `udp`.
    Address,
}

const REQUIRED: usize = 5;
const COLUMNS: [(&str, Kind); 27] = [
    ("name", Kind::Text),
    ("talker", Kind::Text),
    ("listeners", Kind::Names),
    ("frame_bytes", Kind::Count),
    ("period_ns", Kind::Time),
    ("max_latency_ns", Kind::Time),
    ("max_jitter_ns", Kind::Time),
    ("deadline_ns", Kind::Time),
    ("redundancy", Kind::Count),
    ("priority", Kind::Count),
    ("shaper", Kind::Text),
    ("rate_bps", Kind::Rate),
    ("vid", Kind::Count),
    ("frames", Kind::Count),
    ("min_frame_bytes", Kind::Count),
    ("time_aware", Kind::Flag),
    ("earliest_offset_ns", Kind::Time),
    ("latest_offset_ns", Kind::Time),
    ("release_delay_ns", Kind::Time),
    ("path", Kind::Names),
    ("sample_bytes", Kind::Count),
    ("miss_rate", Kind::Share),
    ("udp_source", Kind::Address),
    ("udp_destination", Kind::Address),
    ("excess", Kind::Text),
    ("figures", Kind::Text),
    ("owner", Kind::Text),
];
/// Any other unknown column may be a misspelt bound.
const IGNORED: [&str; 5] = ["comment", "comments", "note", "notes", "description"];
const SEPARATORS: [char; 4] = [',', ';', '|', '>'];
/// A spreadsheet runs a cell that begins with one of the first four. An apostrophe before it keeps it text.
const GUARDED: [char; 7] = ['=', '+', '-', '@', '#', ' ', '\''];

#[derive(Clone, Copy)]
struct Column {
    field: &'static str,
    kind: Kind,
    /// Of a time whose heading has one.
    unit: Option<&'static str>,
}

/// `Max latency (µs)` is `max_latency_ns`, in microseconds.
fn column(heading: &str) -> Option<Column> {
    let lower = heading.to_lowercase().replace(['µ', 'μ'], "u");
    let name = lower
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_");
    COLUMNS.into_iter().find_map(|(field, kind)| {
        let stem = field.strip_suffix("_ns").unwrap_or(field);
        let unit = ["ns", "us", "ms", "s"]
            .into_iter()
            .find(|unit| kind == Kind::Time && name == format!("{stem}_{unit}"));
        (unit.is_some() || name == stem || field == "listeners" && name == "listener").then_some(Column {
            field,
            kind,
            unit,
        })
    })
}

/// The streams of a CSV file.
pub(crate) struct StreamList {
    pub(crate) streams: Vec<Stream>,
    path: PathBuf,
    lines: Vec<u64>,
}

pub(crate) fn is_csv(path: &Path) -> bool {
    path.extension()
        .is_some_and(|end| ["csv", "tsv", "txt"].iter().any(|known| end.eq_ignore_ascii_case(known)))
}

impl StreamList {
    pub(crate) fn read(path: &Path) -> Result<Self, InputError> {
        let (sheet, required) = (Sheet::open(path)?, &COLUMNS[..REQUIRED]);
        let has =
            |row: &csv::StringRecord, field| row.iter().filter_map(column).any(|found| found.field == field);
        let header = sheet.header(|row| required.iter().filter(|&&(field, _)| !has(row, field)).count())?;
        let columns = columns(&header).map_err(|cause| {
            InputError::new(format!("line {}", header.line), cause.to_string()).in_file(path)
        })?;
        let mut list = Self { streams: Vec::new(), path: path.to_owned(), lines: Vec::new() };
        sheet.rows_under(&header, limits::STREAMS, |cells| {
            let mut row = Map::new();
            let is_rate = |column: &Option<Column>| column.is_some_and(|column| column.kind == Kind::Rate);
            let has_rate =
                cells.iter().zip(&columns).any(|(cell, column)| is_rate(column) && !cell.text.is_empty());
            for ((cell, column), heading) in cells.iter().zip(&columns).zip(&header.names) {
                match column {
                    Some(column)
                        if cell.text.is_empty()
                            && required.contains(&(column.field, column.kind))
                            && !(column.field == "period_ns" && has_rate) =>
                    {
                        return Err(cell.fault("it is empty"));
                    }
                    _ if cell.text.is_empty() => {}
                    None if heading.trim().is_empty() => {
                        return Err(cell.fault("a column with values needs a heading"));
                    }
                    None => {}
                    Some(column) => {
                        let value = value(*cell, *column, header.delimiter)?;
                        match column.field.strip_prefix("udp_") {
                            Some(end) => row.entry("udp").or_insert(json!({}))[end] = value,
                            None => drop(row.insert(column.field.to_owned(), value)),
                        }
                    }
                }
            }
            let stream = serde_json::from_value(row.into())
                .map_err(|error| InputError::new(format!("line {}", cells[0].line), error.to_string()))?;
            list.streams.push(stream);
            list.lines.push(cells[0].line);
            Ok(())
        })?;
        Ok(list)
    }

    /// Gives its line to a fault whose place is `list[N].field`, where this file's streams begin at `first`.
    pub(crate) fn locate(&self, error: &InputError, list: &str, first: usize) -> Option<InputError> {
        let (index, field) = error.place.strip_prefix(list)?.strip_prefix('[')?.split_once("].")?;
        let line = self.lines.get(index.parse::<usize>().ok()?.checked_sub(first)?)?;
        Some(sheet::fault(*line, field.split('[').next()?, &error.cause).in_file(&self.path))
    }
}

/// Why the first row does not name the columns of a stream list.
#[derive(Debug, thiserror::Error)]
enum HeaderError {
    #[error("no column `{0}`; a stream list needs {required}", required = first_fields(REQUIRED))]
    Missing(&'static str),
    #[error("two columns mean `{0}`")]
    Twice(&'static str),
    #[error("unknown column `{0:.40}`; the columns are {all}, and `comment`", all = first_fields(COLUMNS.len()))]
    Unknown(String),
}

fn first_fields(count: usize) -> String {
    COLUMNS[..count].iter().map(|(field, _)| *field).collect::<Vec<_>>().join(", ")
}

fn columns(header: &Header) -> Result<Vec<Option<Column>>, HeaderError> {
    let columns: Vec<_> = header.names.iter().map(column).collect();
    let count = |field| columns.iter().flatten().filter(|column| column.field == field).count();
    if let Some((field, _)) = COLUMNS[..REQUIRED].iter().find(|(field, _)| count(*field) == 0) {
        return Err(HeaderError::Missing(field));
    }
    if let Some((field, _)) = COLUMNS.iter().find(|(field, _)| count(*field) > 1) {
        return Err(HeaderError::Twice(field));
    }
    let is_ignored = |heading: &str| {
        heading.is_empty() || IGNORED.iter().any(|ignored| heading.eq_ignore_ascii_case(ignored))
    };
    match header
        .names
        .iter()
        .zip(&columns)
        .find(|(heading, column)| column.is_none() && !is_ignored(heading.trim()))
    {
        Some((heading, _)) => Err(HeaderError::Unknown(heading.to_string())),
        None => Ok(columns),
    }
}

fn value(cell: Cell, column: Column, delimiter: u8) -> Result<Value, InputError> {
    let text = cell.text.strip_prefix('\'').filter(|rest| rest.starts_with(GUARDED)).unwrap_or(cell.text);
    Ok(match column.kind {
        Kind::Text => text.into(),
        Kind::Address => {
            json!(text.parse::<std::net::SocketAddr>().map_err(|_| cell.expected("an address and a port"))?)
        }
        Kind::Share => {
            let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
            let share = number.trim().replacen(',', ".", 1).parse::<f64>().map(|number| number / whole);
            let share = share.ok().filter(|share| (0.0..=1.0).contains(share));
            share.ok_or_else(|| cell.expected("a share such as 0.01 or 1%"))?.into()
        }
        Kind::Count => cell.id()?.into(),
        Kind::Rate => text.parse::<u64>().map_err(|_| cell.expected("a whole number of b/s"))?.into(),
        Kind::Time => time(cell, column.unit, delimiter)?.0.into(),
        Kind::Names => serde_json::from_str::<Vec<String>>(text).map_or_else(
            |_| text.split(SEPARATORS).map(str::trim).filter(|name| !name.is_empty()).collect(),
            Value::from,
        ),
        Kind::Flag => match text.to_ascii_lowercase().as_str() {
            "true" | "yes" | "1" => true.into(),
            "false" | "no" | "0" => false.into(),
            _ => return Err(cell.expected("true or false")),
        },
    })
}

fn time(cell: Cell, unit: Option<&str>, delimiter: u8) -> Result<Nanos, InputError> {
    let number = cell.text.trim_end_matches(|c: char| c.is_alphabetic() || c == ' ');
    let unit = Some(&cell.text[number.len()..]).filter(|own| !own.is_empty()).or(unit);
    let unit = unit.ok_or_else(|| {
        cell.fault("neither the heading nor the cell has a unit; write 500us, or name it in the heading")
    })?;
    // Where semicolons part the cells, the comma is the decimal point, and a point may group thousands.
    let mark = if delimiter == b';' { &[',', '.'][..] } else { &[','][..] };
    let is_grouped = |(whole, rest): (&str, &str)| {
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3
    };
    if number.split_once(mark).is_some_and(is_grouped) {
        return Err(cell.fault(format!("{number:.40} may have a decimal point or a thousands separator; write plain digits in a smaller unit")));
    }
    format!("{}{unit}", number.replacen(',', ".", 1)).parse().map_err(|cause: String| cell.fault(cause))
}

/// With the columns that any stream uses. [`StreamList::read`] gives the same streams back.
pub(crate) fn write(streams: &[Stream]) -> anyhow::Result<String> {
    let rows: Vec<_> = streams.iter().map(|stream| json!(stream)).collect();
    let cell = |row: &Value, field: &str| {
        let text = match field.strip_prefix("udp_").map_or(&row[field], |end| &row["udp"][end]) {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            Value::Array(names) => {
                let is_plain = |name: &&str| {
                    !name.contains(SEPARATORS) && !name.starts_with('[') && name.trim() == *name
                };
                let plain: Option<Vec<_>> = names.iter().map(|name| name.as_str().filter(is_plain)).collect();
                plain.map_or_else(|| json!(names).to_string(), |names| names.join(", "))
            }
            other => other.to_string(),
        };
        if text.starts_with(GUARDED) { format!("'{text}") } else { text }
    };
    let is_used = |&(index, field): &(usize, &str)| {
        index < REQUIRED || rows.iter().any(|row| !cell(row, field).is_empty())
    };
    let fields: Vec<_> = COLUMNS
        .into_iter()
        .map(|(field, _)| field)
        .enumerate()
        .filter(is_used)
        .map(|(_, field)| field)
        .collect();
    // Quotes keep a cell whole in a spreadsheet that parts cells at semicolons too.
    let mut csv = csv::WriterBuilder::new().quote_style(csv::QuoteStyle::NonNumeric).from_writer(Vec::new());
    csv.write_record(&fields)?;
    rows.iter().try_for_each(|row| csv.write_record(fields.iter().map(|field| cell(row, field))))?;
    Ok(String::from_utf8(csv.into_inner()?)?)
}
