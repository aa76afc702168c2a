//! pcap and pcapng.

use std::time::Duration;

pub(crate) const ETHERNET: u32 = 1;
pub(crate) const RAW_IP: u32 = 101;

#[derive(Debug, Clone, Copy)]
pub(crate) enum ByteOrder {
    Big,
    Little,
}

/// Each field is a value and its size in bytes.
fn fields(order: ByteOrder, fields: &[(u64, usize)]) -> Vec<u8> {
    let field = |&(value, size): &(u64, usize)| match order {
        ByteOrder::Big => value.to_be_bytes()[8 - size..].to_vec(),
        ByteOrder::Little => value.to_le_bytes()[..size].to_vec(),
    };
    fields.iter().flat_map(field).collect()
}

pub(crate) struct Pcap {
    pub(crate) order: ByteOrder,
    pub(crate) has_nanoseconds: bool,
    pub(crate) snap_length: usize,
}

impl Pcap {
    pub(crate) const USUAL: Self =
        Self { order: ByteOrder::Little, has_nanoseconds: false, snap_length: 262_144 };

    pub(crate) fn file(&self, link: u32, frames: &[(Duration, Vec<u8>)]) -> Vec<u8> {
        let (magic, tick) = if self.has_nanoseconds { (0xa1b2_3c4d, 1) } else { (0xa1b2_c3d4, 1000) };
        let header = [(magic, 4), (2, 2), (4, 2), (0, 8), (self.snap_length as u64, 4), (link.into(), 4)];
        let mut file = fields(self.order, &header);
        for (time, frame) in frames {
            let kept = &frame[..frame.len().min(self.snap_length)];
            let ticks = (time.subsec_nanos() / tick).into();
            let header = [time.as_secs(), ticks, kept.len() as u64, frame.len() as u64];
            file.extend(fields(self.order, &header.map(|value| (value, 4))));
            file.extend(kept);
        }
        file
    }
}

pub(crate) fn pcap(link: u32, frames: &[(Duration, Vec<u8>)]) -> Vec<u8> {
    Pcap::USUAL.file(link, frames)
}

pub(crate) fn at_once(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<(Duration, Vec<u8>)> {
    frames.into_iter().map(|frame| (Duration::ZERO, frame)).collect()
}

/// One section.
pub(crate) struct Pcapng {
    order: ByteOrder,
    pub(crate) bytes: Vec<u8>,
}

impl Pcapng {
    pub(crate) fn new(order: ByteOrder) -> Self {
        let header = [(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)];
        Self { order, bytes: Vec::new() }.block(0x0a0d_0d0a, &header, &[])
    }

    pub(crate) fn interface(self, link: u32) -> Self {
        self.block(1, &[(link.into(), 2), (0, 2), (0, 4)], &[])
    }

    pub(crate) fn interface_with_clock(self, link: u32, resolution: u8, offset_seconds: i64) -> Self {
        let resolution = [(9, 2), (1, 2), (resolution.into(), 1), (0, 3)];
        let offset = [(14, 2), (8, 2), (offset_seconds.cast_unsigned(), 8)];
        self.block(
            1,
            &[&[(link.into(), 2), (0, 2), (0, 4)][..], &resolution, &offset, &[(0, 4)]].concat(),
            &[],
        )
    }

    pub(crate) fn frame(self, interface: u64, ticks: u64, frame: &[u8]) -> Self {
        let header = [interface, ticks >> 32, ticks, frame.len() as u64, frame.len() as u64];
        self.block(6, &header.map(|value| (value, 4)), frame)
    }

    pub(crate) fn simple_frame(self, frame: &[u8]) -> Self {
        self.block(3, &[(frame.len() as u64, 4)], frame)
    }

    pub(crate) fn block(mut self, kind: u64, header: &[(u64, usize)], data: &[u8]) -> Self {
        let mut body = [&fields(self.order, header), data].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = fields(self.order, &[(body.len() as u64 + 12, 4)]);
        self.bytes.extend([&fields(self.order, &[(kind, 4)])[..], &length, &body, &length].concat());
        self
    }
}
