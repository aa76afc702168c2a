//! What DATA and DATA_FRAG say about their instance.

use super::cdr::{Input, Output};
use super::parameters;
use crate::Malformed;

const HAS_INLINE_QOS: u8 = 0x02;
const PID_KEY_HASH: u16 = 0x0070;
const PID_STATUS_INFO: u16 = 0x0071;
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

/// Returns the flags.
pub(super) fn write(key_hash: Option<[u8; 16]>, alive: bool, out: &mut Output) -> u8 {
    if key_hash.is_none() && alive {
        return 0;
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
