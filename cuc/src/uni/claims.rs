//! The bandwidth that each station claims as a talker, against the operator's limits.

use std::collections::HashMap;

use takt_model::Stream;

use crate::config::StationLimit;

/// The preamble and the gap.
const FRAME_OVERHEAD: u32 = 20;

#[derive(Default)]
pub(super) struct Claims {
    limits: Vec<StationLimit>,
    /// In Mb/s, by talker and stream.
    granted: HashMap<String, HashMap<String, f64>>,
}

impl Claims {
    pub(super) fn new(limits: Vec<StationLimit>) -> Self {
        Self { limits, granted: HashMap::new() }
    }

    /// Starts again from what the CNC holds.
    pub(super) fn reset(&mut self, streams: &[Stream]) {
        self.granted.clear();
        for stream in streams.iter().filter(|_| !self.limits.is_empty()) {
            self.granted.entry(stream.talker.clone()).or_default().insert(stream.name.clone(), mbps(stream));
        }
    }

    /// Or says why not. The larger of two versions counts until the next reset, since the CNC may keep the old.
    pub(super) fn grant(&mut self, stream: &Stream) -> Result<(), String> {
        let named = self.limits.iter().rfind(|limit| limit.station.as_ref() == Some(&stream.talker));
        let Some(limit) = named.or(self.limits.iter().rfind(|limit| limit.station.is_none())) else {
            return Ok(());
        };
        let own = self.granted.entry(stream.talker.clone()).or_default();
        let (old, new) = (own.get(&stream.name).copied().unwrap_or(0.0), mbps(stream));
        let total = own.values().sum::<f64>() - old + new;
        if new <= old {
            return Ok(());
        }
        if total > limit.mbps {
            return Err(format!(
                "{} would claim {total:.2} Mb/s, over its limit of {}",
                stream.talker, limit.mbps
            ));
        }
        own.insert(stream.name.clone(), new);
        Ok(())
    }

    pub(super) fn withdraw(&mut self, name: &str) {
        self.granted.values_mut().for_each(|own| _ = own.remove(name));
    }
}

/// A talker that does not know its offset needs a window within each latency bound, used or not.
fn mbps(stream: &Stream) -> f64 {
    if let Some(bytes) = stream.sample_bytes {
        return f64::from(bytes) * 8000.0 / stream.period_ns.0.max(1) as f64;
    }
    let every = stream
        .max_latency_ns
        .filter(|_| !stream.time_aware)
        .unwrap_or(stream.period_ns)
        .min(stream.period_ns);
    f64::from(stream.frames) * (f64::from(stream.frame_bytes) + f64::from(FRAME_OVERHEAD)) * 8000.0
        / every.0.max(1) as f64
}
