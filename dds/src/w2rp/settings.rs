use std::time::Duration;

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

/// Why a writer's settings cannot work.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SettingsError {
    #[error(
        "fragments must be a multiple of 4 in {FRAGMENT_BYTES:?} bytes, and the shaping time in {SHAPING:?}; \
         they are {fragment_bytes} bytes and {shaping:?}, with a reply delay of {reply_delay:?}"
    )]
    OutOfRange { fragment_bytes: u16, shaping: Duration, reply_delay: Duration },
    #[error("the miss rate must be above 0 and below 1, not {0}")]
    MissRate(f64),
    #[error(
        "{sample_bytes} bytes are {fragments} fragments of {fragment_bytes}, above the limit of {MOST_FRAGMENTS}"
    )]
    TooManyFragments { sample_bytes: usize, fragments: usize, fragment_bytes: u16 },
    #[error(
        "{sample_bytes} bytes are {fragments} fragments of {}, which take {:?} with one every {:?}; \
         the deadline of {:?} has room for {}",
        pace.fragment_bytes,
        pace.shaping * *fragments as u32,
        pace.shaping,
        pace.deadline,
        pace.slots_in(pace.deadline)
    )]
    TooSlow { sample_bytes: usize, fragments: usize, pace: Pace },
}

impl W2rp {
    /// It fails if a sample of this size cannot meet this deadline even without loss.
    pub(crate) fn pace(&self, sample_bytes: usize, deadline: Duration) -> Result<Pace, SettingsError> {
        let Self { fragment_bytes, shaping, reply_delay, miss_rate, .. } = *self;
        let Some(pace) = (Pace { fragment_bytes, shaping, reply_delay, deadline }).checked() else {
            return Err(SettingsError::OutOfRange { fragment_bytes, shaping, reply_delay });
        };
        let fragments = pace.fragments(sample_bytes);
        if !(1e-12..1.0).contains(&miss_rate) {
            Err(SettingsError::MissRate(miss_rate))
        } else if fragments > MOST_FRAGMENTS {
            Err(SettingsError::TooManyFragments { sample_bytes, fragments, fragment_bytes })
        } else if fragments as u64 > pace.slots_in(deadline) {
            // Equation 4.
            Err(SettingsError::TooSlow { sample_bytes, fragments, pace })
        } else {
            Ok(pace)
        }
    }
}

/// The pace of a flow: the size and the spacing of its fragments, and its deadline. Both ends agree on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Pace {
    pub(crate) fragment_bytes: u16,
    pub(crate) shaping: Duration,
    reply_delay: Duration,
    pub(crate) deadline: Duration,
}

impl Pace {
    /// `None` if a figure is out of range.
    pub(crate) fn new(
        fragment_bytes: u16,
        shaping_ns: u64,
        reply_delay_ns: u64,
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
        let shaping = self.shaping.as_nanos();
        let delay = self.reply_delay.as_nanos();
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
        Self::new(
            value("fragment_bytes=")?.try_into().ok()?,
            value("shaping_ns=")?,
            value("reply_delay_ns=")?,
            deadline.as_nanos().try_into().ok()?,
        )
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
