//! Samples as a writer puts them on the wire.

use takt_dds::Guid;

/// The datagrams of one sample: a DATA, or DATA_FRAGs if it is larger than `datagram_bytes`.
pub(crate) fn datagrams(writer: Guid, sequence: u32, size: u32, datagram_bytes: u32) -> Vec<Vec<u8>> {
    let message = |kind: u8, flags: u8, fixed: &[u8], bytes: u32| {
        let ids = [&[0; 4][..], &writer.entity.0, &[0; 4], &sequence.to_be_bytes(), fixed].concat();
        let body = [&[0, 0, 0, ids.len() as u8][..], &ids, &vec![0; bytes as usize]].concat();
        [b"RTPS\x02\x03\x01\x0f", &writer.prefix.0[..], &[kind, flags, 0, 0], &body].concat()
    };
    if size <= datagram_bytes {
        return vec![message(0x15, 0x04, &[], size)];
    }
    let fragment = |number: u32| {
        let each = (datagram_bytes as u16).to_be_bytes();
        let fixed = [&number.to_be_bytes()[..], &[0, 1], &each, &size.to_be_bytes()].concat();
        message(0x16, 0, &fixed, datagram_bytes.min(size - (number - 1) * datagram_bytes))
    };
    (1..=size.div_ceil(datagram_bytes)).map(fragment).collect()
}
