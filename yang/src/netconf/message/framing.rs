//! Where one message ends and the next begins (RFC 6242, section 4).

use crate::tree::LONGEST_DOCUMENT;

const END_OF_MESSAGE: &[u8] = b"]]>]]>";
const END_OF_CHUNKS: &[u8] = b"\n##\n";
/// A line feed, a hash, ten digits and a line feed.
const LONGEST_HEADER: usize = 13;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Framing {
    /// NETCONF 1.0, and every `<hello>`.
    #[default]
    EndOfMessage,
    Chunked,
}

/// After either, the start of the next message cannot be found, so the session must end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FramingError {
    #[error("the message is larger than the limit of {} MiB", LONGEST_DOCUMENT >> 20)]
    TooBig,
    #[error("expected a chunk header such as \\n#42\\n")]
    BadChunk,
}

#[derive(Default)]
pub(crate) struct Framer {
    pub framing: Framing,
    input: Vec<u8>,
    /// How much of `input` is known to hold no start of an end mark.
    searched: usize,
    /// The chunks so far.
    message: Vec<u8>,
}

impl Framer {
    pub(crate) fn frame(&self, message: &str) -> Vec<u8> {
        match self.framing {
            Framing::EndOfMessage => [message.as_bytes(), END_OF_MESSAGE].concat(),
            Framing::Chunked => {
                [format!("\n#{}\n", message.len()).as_bytes(), message.as_bytes(), END_OF_CHUNKS].concat()
            }
        }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    pub(crate) fn next_message(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        match self.framing {
            Framing::EndOfMessage => self.next_marked(),
            Framing::Chunked => self.next_chunked(),
        }
    }

    fn next_marked(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        let found =
            self.input[self.searched..].windows(END_OF_MESSAGE.len()).position(|w| w == END_OF_MESSAGE);
        let unmarked = self.input.len().saturating_sub(END_OF_MESSAGE.len() - 1);
        self.searched = found.map_or(unmarked, |at| self.searched + at);
        if self.searched > LONGEST_DOCUMENT {
            return Err(FramingError::TooBig);
        }
        Ok(found.map(|_| {
            let rest = self.input.split_off(self.searched + END_OF_MESSAGE.len());
            let mut message = std::mem::replace(&mut self.input, rest);
            message.truncate(std::mem::take(&mut self.searched));
            message
        }))
    }

    fn next_chunked(&mut self) -> Result<Option<Vec<u8>>, FramingError> {
        let mut rest = self.input.as_slice();
        let complete = loop {
            if !self.message.is_empty()
                && let Some(after) = rest.strip_prefix(END_OF_CHUNKS)
            {
                rest = after;
                break true;
            }
            let Some((size, body)) = chunk_header(rest)? else { break false };
            if size > LONGEST_DOCUMENT - self.message.len() {
                return Err(FramingError::TooBig);
            }
            let Some((chunk, after)) = body.split_at_checked(size) else { break false };
            self.message.extend_from_slice(chunk);
            rest = after;
        };
        self.input.drain(..self.input.len() - rest.len());
        Ok(complete.then(|| std::mem::take(&mut self.message)))
    }
}

/// The chunk's size and what follows the header; `None` while the header is incomplete.
fn chunk_header(input: &[u8]) -> Result<Option<(usize, &[u8])>, FramingError> {
    if END_OF_CHUNKS[..3].starts_with(input) {
        return Ok(None);
    }
    let digits = input.strip_prefix(b"\n#").ok_or(FramingError::BadChunk)?;
    let count = digits.iter().take(LONGEST_HEADER - 3).take_while(|byte| byte.is_ascii_digit()).count();
    let size = digits[..count]
        .iter()
        .fold(0usize, |size, d| size.saturating_mul(10).saturating_add(usize::from(d - b'0')));
    match &digits[count..] {
        [] => Ok(None),
        [b'\n', body @ ..] if count > 0 && digits[0] != b'0' => Ok(Some((size, body))),
        _ => Err(FramingError::BadChunk),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(framing: Framing, input: &[u8], step: usize) -> Result<Vec<String>, FramingError> {
        let (mut framer, mut messages) = (Framer { framing, ..Framer::default() }, Vec::new());
        for piece in input.chunks(step) {
            framer.push(piece);
            while let Some(message) = framer.next_message()? {
                messages.push(String::from_utf8(message).unwrap());
            }
        }
        Ok(messages)
    }

    #[test]
    fn messages_are_found_however_the_bytes_are_cut() {
        for step in 1..40 {
            assert_eq!(
                read(Framing::EndOfMessage, b"<a>]]></a>]]>]]><b/>]]>]]>", step).unwrap(),
                ["<a>]]></a>", "<b/>"]
            );
            assert_eq!(
                read(Framing::Chunked, b"\n#2\n<a\n#6\n\n##\n/>\n##\n\n#4\n<b/>\n##\n", step).unwrap(),
                ["<a\n##\n/>", "<b/>"]
            );
        }
    }

    #[test]
    fn bad_chunk_headers_are_refused() {
        for input in
            ["<rpc/>", "\n#0\n", "\n#01\nx", "\n#\n", "\n##\n", "\n#1x", "\n#12345678901\n", "\n#1\nxy"]
        {
            assert_eq!(read(Framing::Chunked, input.as_bytes(), 1), Err(FramingError::BadChunk), "{input:?}");
        }
    }

    #[test]
    fn a_message_has_a_size_limit_in_both_framings() {
        assert_eq!(read(Framing::Chunked, b"\n#4294967295\n", 20), Err(FramingError::TooBig));
        let mut framer =
            Framer { input: vec![0; LONGEST_DOCUMENT + 9], searched: LONGEST_DOCUMENT, ..Framer::default() };
        assert_eq!(framer.next_message(), Err(FramingError::TooBig));
    }
}
