use std::time::Duration;

use crate::Shaping;
use crate::endpoint::Error;

pub(crate) const MOST_FRAGMENTS: usize = 16_384;
const HOUR: Duration = Duration::from_secs(3_600);
/// With all headers, the largest fits an Ethernet frame over IPv6.
const FRAGMENT_BYTES: std::ops::RangeInclusive<u16> = 64..=1_328;
const SHAPING: std::ops::RangeInclusive<Duration> = Duration::from_micros(10)..=HOUR;

/// A writer's settings. The CNC's choice replaces the first three once it has admitted the stream.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct W2rp {
    /// A multiple of four.
    pub fragment_bytes: u16,
    /// The least time between two fragments to one reader.
    pub shaping: Duration,
    /// A reader's time from a fragment to its reply.
    pub reply_delay: Duration,
    /// The share of the samples that may miss their deadline. The CNC admits the stream by it.
    pub miss_rate: f64,
    /// Whether to stop sending a sample that can no longer be in time.
    pub abandons: bool,
    /// Whether to repeat fragments before their time-out when the deadline is near. The paper does not.
    pub hurries: bool,
}

/// The paper's valet parking.
impl Default for W2rp {
    fn default() -> Self {
        Self {
            fragment_bytes: 800,
            shaping: Duration::from_micros(1_400),
            reply_delay: Duration::from_micros(500),
            miss_rate: 0.01,
            abandons: true,
            hurries: true,
        }
    }
}

impl W2rp {
    /// Or why a sample of this size cannot meet this deadline even without loss.
    pub(crate) fn pace(&self, sample_bytes: usize, deadline: Duration) -> Result<Pace, Error> {
        let fault = |cause: String| Err(Error::Invalid { place: "W2RP", cause });
        let Self { fragment_bytes, shaping, reply_delay, miss_rate, .. } = *self;
        let Some(pace) = (Pace { fragment_bytes, shaping, reply_delay, deadline }).checked() else {
            return fault(format!(
                "fragments must be a multiple of 4 in {FRAGMENT_BYTES:?} bytes, and the shaping time in {SHAPING:?}; \
                 they are {fragment_bytes} bytes and {shaping:?}, with a reply delay of {reply_delay:?}"
            ));
        };
        let (fragments, slots) = (pace.fragments(sample_bytes), pace.slots_in(deadline));
        if !(1e-12..1.0).contains(&miss_rate) {
            fault(format!("the miss rate must be above 0 and below 1, not {miss_rate}"))
        } else if fragments > MOST_FRAGMENTS {
            fault(format!(
                "{sample_bytes} bytes are {fragments} fragments of {fragment_bytes}, above the limit of {MOST_FRAGMENTS}"
            ))
        } else if fragments as u64 > slots {
            // Equation 4.
            fault(format!(
                "{sample_bytes} bytes are {fragments} fragments of {fragment_bytes}, which take {:?} with one every \
                 {shaping:?}; the deadline of {deadline:?} has room for {slots}",
                shaping * fragments as u32
            ))
        } else {
            Ok(pace)
        }
    }
}

/// What the two ends of a flow agree on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Pace {
    pub(crate) fragment_bytes: u16,
    pub(crate) shaping: Duration,
    reply_delay: Duration,
    pub(crate) deadline: Duration,
}

impl Pace {
    pub(crate) fn of(
        Shaping { shaping_ns, reply_delay_ns, fragment_bytes, .. }: Shaping,
        deadline_ns: u64,
    ) -> Option<Self> {
        let [shaping, reply_delay, deadline] =
            [shaping_ns, reply_delay_ns, deadline_ns].map(Duration::from_nanos);
        Self { fragment_bytes, shaping, reply_delay, deadline }.checked()
    }

    fn checked(self) -> Option<Self> {
        let is_sound = FRAGMENT_BYTES.contains(&self.fragment_bytes)
            && self.fragment_bytes.is_multiple_of(4)
            && SHAPING.contains(&self.shaping)
            && self.reply_delay.max(self.deadline) <= HOUR;
        is_sound.then_some(self)
    }

    /// Its form in a writer's user data.
    pub(crate) fn to_hints(self) -> String {
        let (shaping, delay) = (self.shaping.as_nanos(), self.reply_delay.as_nanos());
        format!(
            "w2rp.fragment_bytes={};w2rp.shaping_ns={shaping};w2rp.reply_delay_ns={delay};",
            self.fragment_bytes
        )
    }

    pub(crate) fn from_hints(user_data: &[u8], deadline: Duration) -> Option<Self> {
        let text = str::from_utf8(user_data).ok()?;
        let value = |key: &str| {
            text.split(';')
                .find_map(|pair| pair.strip_prefix("w2rp.")?.strip_prefix(key)?.parse::<u64>().ok())
        };
        let shaping = Shaping::new(
            value("fragment_bytes=")?.try_into().ok()?,
            value("shaping_ns=")?,
            value("reply_delay_ns=")?,
            0,
        );
        Self::of(shaping, deadline.as_nanos().try_into().ok()?)
    }

    /// Equation 3.
    pub(crate) fn fragments(self, sample_bytes: usize) -> usize {
        sample_bytes.div_ceil(self.fragment_bytes.into())
    }

    /// Equation 10. It is the NACK guard and the time-out.
    pub(crate) fn srtt(self) -> Duration {
        2 * self.shaping + self.reply_delay
    }

    pub(crate) fn slots_in(self, time: Duration) -> u64 {
        (time.as_nanos() / self.shaping.as_nanos()) as u64
    }
}
