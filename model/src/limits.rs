//! The largest input that Takt accepts. Together they keep every sum of times within 63 bits.

use crate::Nanos;

pub const FILE_BYTES: usize = 256 << 20;
pub const PLAN_BYTES: usize = 2 << 30;
pub const NAME_BYTES: usize = 200;
pub const IEEE_REQUEST_BYTES: usize = 256 << 10;
pub const NODES: usize = 50_000;
pub const LINKS: usize = 200_000;
pub const STREAMS: usize = 500_000;
pub const LISTENERS: usize = 1_000;
pub const FRAMES: u32 = 10_000;
pub const FRAME_BYTES: u32 = 1 << 24;
pub const LINK_FRAME_BYTES: u32 = 16_384;
pub const REDUNDANCY: u8 = 4;
pub const MBPS: u32 = 1_000_000;
/// Periods, bounds and cycles: one hour.
pub const TIME: Nanos = Nanos(3_600_000_000_000);
/// Clock error, processing time and cable delay: one second.
pub const DELAY: Nanos = Nanos(1_000_000_000);
pub const CHANNELS: usize = 64;
/// Of one channel.
pub const RADIO_STATIONS: usize = 1_000;
/// Of one sample on a channel.
pub const FRAGMENTS: u32 = 16_384;
pub const SAMPLE_BYTES: u32 = 16 << 20;
