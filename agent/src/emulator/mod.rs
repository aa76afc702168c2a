//! Emulated switches. They hold and judge tables, and forward no traffic.

mod chip;
pub(crate) mod limits;
mod rack;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod vectors;

use prometheus_client::registry::Registry;
use takt_model::{InputError, Profile};
use tokio::task::AbortHandle;

pub(crate) use self::limits::SJA1110_PORTS;
pub(crate) use self::rack::{Counters, Rack};
use crate::link::{Link, random_number};
use crate::switch::MOST_SWITCHES;
use crate::{StartError, SwitchKeys};

/// Emulated switches that answer 0xF123 frames on a real interface, until this is dropped.
pub struct Emulator {
    counters: Counters,
    task: AbortHandle,
}

impl Emulator {
    /// One switch for each device ID. Only [`Profile::Sja1110`] has limits beyond the format's.
    pub async fn start(
        interface: &str,
        device_ids: &[u16],
        keys: &SwitchKeys,
        profile: Profile,
    ) -> Result<Self, StartError> {
        if device_ids.len() > MOST_SWITCHES {
            return Err(InputError::new("device IDs", format!("the limit is {MOST_SWITCHES}")).into());
        }
        let keys: Vec<_> = device_ids.iter().map(|&id| keys.of(id)).collect::<Result<_, _>>()?;
        let Link { address, send, mut frames } = Link::raw(interface)?;
        let mut rack = Rack::new(address, random_number()?);
        device_ids.iter().zip(keys).for_each(|(&id, key)| rack.plug(id, profile, key));
        let counters = rack.counters.clone();
        let task = tokio::spawn(async move {
            while let Some(frame) = frames.recv().await {
                if let Some(reply) = rack.handle(&frame) {
                    send(&reply);
                }
            }
        });
        Ok(Self { counters, task: task.abort_handle() })
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        self.counters.register(registry);
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        self.task.abort();
    }
}
