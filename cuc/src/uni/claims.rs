//! The bandwidth that each station claims as a talker, against the operator's limits.

use std::collections::HashMap;

use takt_model::{Origin, Stream};

use crate::config::StationLimit;

/// The preamble and the gap.
const FRAME_OVERHEAD: u32 = 20;

/// Why a talker may not claim a stream. The figures are in Mb/s.
#[derive(Debug, thiserror::Error)]
pub(super) enum ClaimError {
    #[error("{talker} would claim {total:.2} Mb/s, over its limit of {most}")]
    OverLimit { talker: String, total: f64, most: f64 },
    #[error(
        "{talker} would claim {total:.2} Mb/s, over its limit of {most} for measured flows, which --max-mbps changes"
    )]
    OverCeiling { talker: String, total: f64, most: f64 },
}

#[derive(Default)]
pub(super) struct Claims {
    limits: Vec<StationLimit>,
    /// By talker and stream.
    granted: HashMap<String, HashMap<String, Claim>>,
}

#[derive(Clone, Copy)]
struct Claim {
    mbps: f64,
    is_stated: bool,
}

impl Claim {
    fn of(stream: &Stream) -> Self {
        Self { mbps: mbps(stream), is_stated: stream.figures == Origin::Stated }
    }
}

impl Claims {
    pub(super) fn new(limits: Vec<StationLimit>) -> Self {
        Self { limits, granted: HashMap::new() }
    }

    /// Starts again from what the CNC holds.
    pub(super) fn reset(&mut self, streams: &[Stream]) {
        self.granted.clear();
        for stream in streams {
            self.granted
                .entry(stream.talker.clone())
                .or_default()
                .insert(stream.name.clone(), Claim::of(stream));
        }
    }

    /// The larger of two versions counts until the next reset, since the CNC may keep the old.
    /// Where the operator has set no limit, `ceiling` is one on the streams whose figures nobody has stated.
    pub(super) fn grant(&mut self, stream: &Stream, ceiling: Option<f64>) -> Result<(), ClaimError> {
        let named = self.limits.iter().rfind(|limit| limit.station.as_ref() == Some(&stream.talker));
        let limit =
            named.or(self.limits.iter().rfind(|limit| limit.station.is_none())).map(|limit| limit.mbps);
        let own = self.granted.entry(stream.talker.clone()).or_default();
        let new = Claim::of(stream);
        if own.get(&stream.name).is_some_and(|old| new.mbps <= old.mbps) {
            return Ok(());
        }
        if let Some(most) = limit.or(ceiling) {
            let others = own.iter().filter(|(name, _)| **name != stream.name).map(|(_, claim)| claim);
            let counted = others.filter(|claim| limit.is_some() || !claim.is_stated);
            let total = new.mbps + counted.map(|claim| claim.mbps).sum::<f64>();
            if total > most {
                let talker = stream.talker.clone();
                return Err(match limit {
                    Some(_) => ClaimError::OverLimit { talker, total, most },
                    None => ClaimError::OverCeiling { talker, total, most },
                });
            }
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
