//! The CDR primitives that RTPS uses. Every item here starts and ends on a four-byte boundary,
//! except the 16-bit numbers, which come in pairs.

use std::time::Duration;

use crate::Malformed;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// The order of a number's bytes. Each submessage and each payload states its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    /// The most significant byte comes first.
    Big,
    /// The least significant byte comes first.
    Little,
}

#[derive(Clone)]
pub(crate) struct Input<'a> {
    rest: &'a [u8],
    order: ByteOrder,
    /// Names the bytes in errors.
    what: &'static str,
}

impl<'a> Input<'a> {
    pub(crate) fn new(bytes: &'a [u8], order: ByteOrder, what: &'static str) -> Self {
        Self { rest: bytes, order, what }
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..count).ok_or(Malformed::Truncated(self.what))
    }

    /// The next `count` bytes, as an input of their own.
    pub(crate) fn part(&mut self, count: usize, what: &'static str) -> Result<Self, Malformed> {
        Ok(Self::new(self.take(count)?, self.order, what))
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(Malformed::Truncated(self.what))?;
        self.rest = rest;
        Ok(*array)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Malformed> {
        Ok(u16::from_be_bytes(self.order.arrange(self.array()?)))
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Malformed> {
        Ok(u32::from_be_bytes(self.order.arrange(self.array()?)))
    }

    /// Seconds and 2⁻³² fractions, to the nearest nanosecond.
    pub(crate) fn time(&mut self) -> Result<Duration, Malformed> {
        let (seconds, fraction) = (self.u32()?, self.u32()?);
        Ok(Duration::new(seconds.into(), ((u64::from(fraction) * NANOS_PER_SECOND + (1 << 31)) >> 32) as u32))
    }

    pub(crate) fn octets(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.u32()? as usize;
        let octets = self.take(length)?;
        // The last item of a parameter may come without its padding.
        self.take((length.next_multiple_of(4) - length).min(self.rest.len()))?;
        Ok(octets)
    }

    pub(crate) fn string(&mut self) -> Result<String, Malformed> {
        let octets = self.octets()?;
        Ok(String::from_utf8_lossy(octets.strip_suffix(&[0]).unwrap_or(octets)).into_owned())
    }

    pub(crate) fn sequence<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Vec<T>, Malformed> {
        (0..self.u32()?).map(|_| item(self)).collect()
    }
}

impl ByteOrder {
    /// Converts between this order and big-endian, in either direction.
    fn arrange<const N: usize>(self, mut bytes: [u8; N]) -> [u8; N] {
        if self == Self::Little {
            bytes.reverse();
        }
        bytes
    }
}

pub(crate) struct Output {
    pub(crate) bytes: Vec<u8>,
    pub(crate) order: ByteOrder,
}

impl Output {
    pub(crate) fn new(order: ByteOrder) -> Self {
        Self { bytes: Vec::new(), order }
    }

    pub(crate) fn put(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn u16(&mut self, value: u16) {
        self.put(&self.order.arrange(value.to_be_bytes()));
    }

    pub(crate) fn u32(&mut self, value: u32) {
        self.put(&self.order.arrange(value.to_be_bytes()));
    }

    pub(crate) fn time(&mut self, time: Duration) {
        self.u32(time.as_secs() as u32);
        self.u32((u64::from(time.subsec_nanos()) << 32).div_ceil(NANOS_PER_SECOND) as u32);
    }

    pub(crate) fn octets(&mut self, octets: &[u8]) {
        self.u32(octets.len() as u32);
        self.put(octets);
        self.pad();
    }

    pub(crate) fn string(&mut self, text: &str) {
        self.octets(&[text.as_bytes(), &[0]].concat());
    }

    /// Writes a 16-bit length, and then the padded `body` that it measures.
    pub(crate) fn measured<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        self.u16(0);
        let start = self.bytes.len();
        let result = body(self);
        self.pad();
        // No datagram holds a longer body, so the socket refuses what this misstates.
        let length = u16::try_from(self.bytes.len() - start).unwrap_or(u16::MAX);
        self.bytes[start - 2..start].copy_from_slice(&self.order.arrange(length.to_be_bytes()));
        result
    }

    fn pad(&mut self) {
        self.bytes.resize(self.bytes.len().next_multiple_of(4), 0);
    }
}
