//! The paper's channel (section III) in virtual time, under the state machines that the sockets drive.

mod air;
mod flow;

use std::time::{Duration, Instant};

use self::flow::Flow;
use super::W2rp;
use crate::endpoint::Error;

/// A shared medium with CSMA/CA, and no back-off after a loss.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Channel {
    pub mbps: f64,
    /// The mean wait of equation 1. It stands still while another link of the run sends.
    pub arbitration: Duration,
    /// A reader's time from a frame to its reply.
    pub reply_delay: Duration,
}

/// Table II.
impl Default for Channel {
    fn default() -> Self {
        Self {
            mbps: 27.0,
            arbitration: Duration::from_nanos(719_100),
            reply_delay: Duration::from_micros(500),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Protocol {
    W2rp(W2rp),
    /// The endpoint's usual reliable protocol: a burst of fragments, a HEARTBEAT, and repairs.
    Rtps {
        fragment_bytes: u16,
        mac_retries: u32,
    },
    /// It keeps the shaping time, learns of each loss at once, and has no delay.
    Ideal(W2rp),
}

/// One writer and its reader. The deadline is also the period.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Link {
    pub protocol: Protocol,
    pub sample_bytes: usize,
    pub deadline: Duration,
    pub bit_error_rate: f64,
    /// The mean length of an outage. If it is given, a full fragment is lost as often, but only in outages.
    pub burst: Option<Duration>,
}

impl Link {
    /// Table II, without errors.
    pub fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            sample_bytes: 20_000,
            deadline: Duration::from_millis(100),
            bit_error_rate: 0.0,
            burst: None,
        }
    }

    /// Sets the bit error rate so that this share of full fragments is lost (equation 2).
    #[must_use]
    pub fn losing(self, frame_error_rate: f64) -> Self {
        Self { bit_error_rate: 1.0 - (1.0 - frame_error_rate).powf(1.0 / self.frame_bits()), ..self }
    }

    fn frame_bits(&self) -> f64 {
        // The header, INFO_TS and DATA_FRAG, and for W2RP the HEARTBEAT_FRAG.
        let datagram = match self.protocol {
            Protocol::W2rp(settings) | Protocol::Ideal(settings) => {
                usize::from(settings.fragment_bytes) + 68 + 28
            }
            Protocol::Rtps { fragment_bytes, .. } => usize::from(fragment_bytes) + 68,
        };
        air::bits_of(datagram)
    }

    fn frame_error_rate(&self) -> f64 {
        air::error_rate(self.bit_error_rate, self.frame_bits())
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    pub samples: u64,
    /// Those that were late, or never came whole.
    pub missed: u64,
    /// Of the others.
    pub mean_latency: Duration,
    /// The writer's, without the MAC's retries.
    pub fragments: u64,
    /// Fragments that had arrived before.
    pub needless: u64,
    /// The shortest time between two of the writer's frames.
    pub least_spacing: Option<Duration>,
    /// Missed samples of which the reader warned before their deadline, and by how long on average.
    pub foreseen: (u64, Duration),
    /// Samples in time of which the reader warned.
    pub false_warnings: u64,
}

impl Outcome {
    pub fn miss_rate(&self) -> f64 {
        self.missed as f64 / self.samples.max(1) as f64
    }

    /// Equation 7.
    pub fn efficiency(&self) -> f64 {
        1.0 - self.needless as f64 / self.fragments.max(1) as f64
    }
}

/// Runs the links together until each has had `samples` periods. A seed always gives the same outcomes.
///
/// # Errors
/// If the settings of a link cannot work, or a figure is out of range.
pub fn simulate(channel: &Channel, links: &[Link], samples: u32, seed: u64) -> Result<Vec<Outcome>, Error> {
    const HOUR: Duration = Duration::from_secs(3_600);
    let is_sound = |link: &Link| {
        (0.0..1.0).contains(&link.bit_error_rate)
            && (8..=16 << 20).contains(&link.sample_bytes)
            && [link.deadline]
                .into_iter()
                .chain(link.burst)
                .all(|time| (Duration::from_micros(1)..=HOUR).contains(&time))
            && !matches!(link.protocol, Protocol::Rtps { fragment_bytes: ..200 | 1_389.., .. })
    };
    let is_channel =
        (0.001..=1e6).contains(&channel.mbps) && channel.arbitration.max(channel.reply_delay) <= HOUR;
    if !is_channel || !links.iter().all(is_sound) || samples > 1_000_000 {
        return Err(Error::Invalid {
            place: "the model",
            cause: "a rate, a size or a time is out of range".to_owned(),
        });
    }
    let (mut rng, epoch) = (fastrand::Rng::with_seed(seed), Instant::now());
    let flow = |link: &Link| Flow::new(*channel, *link, (samples.into(), epoch), rng.fork());
    let mut flows: Vec<Flow> = links.iter().map(flow).collect::<Result<_, _>>()?;
    while let Some((time, place)) =
        flows.iter().enumerate().filter_map(|(place, flow)| Some((flow.next_event()?, place))).min()
    {
        if let Some(busy) = flows[place].advance(time) {
            flows
                .iter_mut()
                .enumerate()
                .filter(|(other, _)| *other != place)
                .for_each(|(_, flow)| flow.defer(time, busy));
        }
    }
    Ok(flows.into_iter().map(Flow::finish).collect())
}
