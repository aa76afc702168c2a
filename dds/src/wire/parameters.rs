//! Parameter lists (clause 9.4.2.11): inline QoS, and the payload of discovery data.

use super::cdr::{ByteOrder, Input, Output};
use crate::Malformed;

const HEADER_BYTES: usize = 4;
const SENTINEL: u16 = 0x0001;
const PL_CDR_BE: [u8; 2] = [0, 2];
const PL_CDR_LE: [u8; 2] = [0, 3];

/// Gives each parameter to `visit`, and leaves `input` after the sentinel.
pub(crate) fn read<'a>(
    input: &mut Input<'a>,
    mut visit: impl FnMut(u16, &mut Input<'a>) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    loop {
        let (id, length) = (input.u16()?, input.u16()?);
        if id == SENTINEL {
            return Ok(());
        }
        visit(id, &mut input.part(length.into(), "a parameter")?)?;
    }
}

/// The same for a payload, whose header gives the byte order.
pub(crate) fn read_payload<'a>(
    payload: &'a [u8],
    visit: impl FnMut(u16, &mut Input<'a>) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    let order = order_of(payload)?;
    read(&mut Input::new(&payload[HEADER_BYTES..], order, "a parameter list"), visit)
}

pub(crate) fn order_of(payload: &[u8]) -> Result<ByteOrder, Malformed> {
    let &[a, b, ..] = payload.first_chunk::<HEADER_BYTES>().ok_or(Malformed::Truncated("the payload"))?;
    match [a, b] {
        PL_CDR_BE => Ok(ByteOrder::Big),
        PL_CDR_LE => Ok(ByteOrder::Little),
        _ => Err(Malformed::Invalid("the encapsulation of discovery data")),
    }
}

pub(crate) fn write_payload(order: ByteOrder, parameters: impl FnOnce(&mut Output)) -> Vec<u8> {
    let mut out = Output::new(order);
    out.put(if order == ByteOrder::Big { &PL_CDR_BE } else { &PL_CDR_LE });
    out.put(&[0, 0]);
    parameters(&mut out);
    out.sentinel();
    out.bytes
}

impl Output {
    pub(crate) fn parameter(&mut self, id: u16, value: impl FnOnce(&mut Self)) {
        self.u16(id);
        self.measured(value);
    }

    pub(crate) fn sentinel(&mut self) {
        self.parameter(SENTINEL, |_| ());
    }
}
