//! Field names and keywords in any letter case.

use serde::de::{Deserialize, Deserializer, Error};
use toml_parser::parser::{Event, EventKind, RecursionGuard, parse_document};

/// Reads one of `words`, and returns its place among them.
pub(crate) fn keyword<'de, D: Deserializer<'de>>(
    deserializer: D,
    words: &'static [&'static str],
) -> Result<usize, D::Error> {
    let text = String::deserialize(deserializer)?;
    let place = words.iter().position(|word| word.eq_ignore_ascii_case(text.trim()));
    place.ok_or_else(|| D::Error::unknown_variant(&text, words))
}

/// With its keys in lower case, and every byte in its place.
pub(crate) fn fold_json(text: &str) -> String {
    let (mut folded, mut bytes, mut last_string) = (text.to_owned(), text.bytes().enumerate(), 0..0);
    while let Some((start, byte)) = bytes.next() {
        if byte == b':' {
            folded[std::mem::take(&mut last_string)].make_ascii_lowercase();
        } else if byte == b'"' {
            let mut is_escaped = false;
            let is_end = |&(_, byte): &(usize, u8)| {
                let was_escaped = is_escaped;
                is_escaped = !was_escaped && byte == b'\\';
                !was_escaped && byte == b'"'
            };
            last_string = start..bytes.find(is_end).map_or(start, |(end, _)| end);
        }
    }
    folded
}

/// As [`fold_json`].
pub(crate) fn fold_toml(text: &str) -> String {
    const MOST_DEPTH: u32 = 80;
    let (mut folded, tokens) = (text.to_owned(), toml_parser::Source::new(text).lex().into_vec());
    let mut fold = |event: Event| {
        let key = folded.get_mut(event.span().start()..event.span().end());
        key.filter(|_| event.kind() == EventKind::SimpleKey).into_iter().for_each(str::make_ascii_lowercase);
    };
    parse_document(&tokens, &mut RecursionGuard::new(&mut fold, MOST_DEPTH), &mut ());
    folded
}
