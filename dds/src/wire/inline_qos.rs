//! What DATA and DATA_FRAG say about their instance.

use super::cdr::{Input, Output};
use super::{Data, parameters};
use crate::{GuidPrefix, Malformed};

const HAS_INLINE_QOS: u8 = 0x02;
const PID_KEY_HASH: u16 = 0x0070;
const PID_STATUS_INFO: u16 = 0x0071;
/// Fast DDS's own, and the standard's.
const PID_SAMPLE_IDENTITY: [u16; 2] = [0x800f, 0x0083];
const DISPOSED_OR_UNREGISTERED: u8 = 0x03;

/// The key hash, and whether the instance is alive.
pub(super) fn read(flags: u8, input: &mut Input) -> Result<(Option<[u8; 16]>, bool), Malformed> {
    let (mut key_hash, mut alive) = (None, true);
    if flags & HAS_INLINE_QOS != 0 {
        parameters::read(input, |id, value| {
            match id {
                PID_KEY_HASH => key_hash = Some(value.array()?),
                PID_STATUS_INFO => alive = value.array::<4>()?[3] & DISPOSED_OR_UNREGISTERED == 0,
                _ => {}
            }
            Ok(())
        })?;
    }
    Ok((key_hash, alive))
}

/// Returns the flags. With an `author`, it also states the sample's identity.
pub(super) fn write(sample: &Data, author: Option<GuidPrefix>, out: &mut Output) -> u8 {
    let Data { key_hash, alive, .. } = *sample;
    if key_hash.is_none() && alive && author.is_none() {
        return 0;
    }
    for (author, id) in author.into_iter().cycle().zip(PID_SAMPLE_IDENTITY) {
        out.parameter(id, |out| {
            out.put(&author.0);
            out.put(&sample.channel.writer.0);
            sample.sequence.write(out);
        });
    }
    if let Some(key_hash) = key_hash {
        out.parameter(PID_KEY_HASH, |out| out.put(&key_hash));
    }
    if !alive {
        out.parameter(PID_STATUS_INFO, |out| out.put(&[0, 0, 0, DISPOSED_OR_UNREGISTERED]));
    }
    out.sentinel();
    HAS_INLINE_QOS
}
