//! What carries 0xF123 frames: a raw socket, or a link within the process. Either may lose frames.

mod raw;

use std::fmt::Display;

use prometheus_client::metrics::counter::Counter;
use takt_model::{InputError, MacAddress};
use tokio::sync::mpsc;

/// A full window for each of the most switches. The queue takes memory only as it fills.
const QUEUED_FRAMES: usize = 65_536;

/// Sends frames, or drops them. It never waits.
pub(crate) type Sender = Box<dyn Fn(&[Vec<u8>]) + Send + Sync>;

pub(crate) struct Link {
    pub address: MacAddress,
    pub send: Sender,
    pub frames: mpsc::Receiver<Vec<u8>>,
}

impl Link {
    /// A link whose far end is a function from frames to their replies.
    pub(crate) fn local(answer: impl Fn(&[Vec<u8>]) -> Vec<Vec<u8>> + Send + Sync + 'static) -> Self {
        let (replies, frames) = mpsc::channel(QUEUED_FRAMES);
        let send = move |requests: &[Vec<u8>]| {
            for reply in answer(requests) {
                let _ = replies.try_send(reply);
            }
        };
        Self { address: MacAddress([0x02, 0xf1, 0x23, 0, 0, 1]), send: Box::new(send), frames }
    }
}

/// Logs ever more rarely, so that a flood of bad frames does not become a flood of lines.
pub(crate) fn count_malformed(counter: &Counter, cause: &dyn Display) {
    let count = counter.inc() + 1;
    if count.is_power_of_two() {
        tracing::warn!(count, %cause, "refused a malformed 0xF123 frame");
    }
}

/// For a boot ID or a challenge.
pub(crate) fn random_number() -> Result<u64, InputError> {
    getrandom::u64().map_err(|error| InputError::new("random numbers", error.to_string()))
}
