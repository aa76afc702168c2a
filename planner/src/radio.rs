//! Chooses the fragment size and the shaping time of a stream that crosses a channel.
//!
//! The choice assumes that others take all the airtime that the channel allows them. So it depends on
//! no other stream, and a later one breaks no promise. Equations are those of the W2RP paper, and
//! `docs/wireless.md` has the whole model.

use takt_model::{Channel, FailureCode, Fraction, Nanos, Refusal, Statistical, Stream, limits};
use takt_verifier::check_statistical;

/// On the air, around a fragment: the MAC's 36 bytes, IPv4, UDP and RTPS with a key.
const FRAGMENT_OVERHEAD: f64 = 36.0 + 28.0 + 96.0 + 24.0;
/// A reply without its bitmaps, and the head of each.
const REPLY_OVERHEAD: f64 = 36.0 + 28.0 + 20.0;
const NACK_FRAG: f64 = 32.0;
/// Others wait this long after each frame (equation 15).
const DIFS_NS: f64 = 20_000.0;
/// Closer to the blocking time, fragments queue in the MAC and time out there (figure 6).
const SHAPING_MARGIN: f64 = 1.25;
/// Of equation 8. The slots that it leaves unused also cover a timer's lateness.
const EFFICIENCY: f64 = 0.9;
/// The round trip of the last fragments.
const IDLE_SLOTS: f64 = 3.0;
const FRAGMENT_STEP: u32 = 100;
const LARGEST_FRAGMENT: u32 = 1_300;
const SHAPING_STEP_NS: u64 = 10_000;

/// One fragment size for one stream.
struct Fragmentation<'a> {
    channel: &'a Channel,
    fragment_bytes: u32,
    /// Equation 3.
    fragments: u32,
    deadline: f64,
    has_wire: bool,
}

impl Fragmentation<'_> {
    fn duration(&self, bytes: f64) -> f64 {
        bytes * 8_000.0 / f64::from(self.channel.mbps)
    }

    fn frame_bytes(&self) -> f64 {
        f64::from(self.fragment_bytes) + FRAGMENT_OVERHEAD
    }

    /// Equation 2.
    fn error_rate(&self) -> f64 {
        1.0 - (1.0 - self.channel.bit_error_rate.get()).powf(8.0 * self.frame_bytes())
    }

    fn airtime(&self, shaping: f64) -> f64 {
        let bitmaps = if self.fragments > 256 { 2.0 } else { 1.0 };
        let reply =
            REPLY_OVERHEAD + bitmaps * (NACK_FRAG + f64::from(self.fragments.min(256).div_ceil(32) * 4));
        (self.duration(self.frame_bytes() + reply) + 2.0 * DIFS_NS) / shaping
    }

    /// The mean time that the MAC needs for a fragment, while others take the rest of the airtime.
    fn blocking(&self, shaping: f64) -> f64 {
        let others = (self.channel.max_airtime.get() - self.airtime(shaping)).max(0.0);
        (self.channel.arbitration_ns.0 as f64 + self.duration(self.frame_bytes())) / (1.0 - others)
    }

    /// Whether the channel can take fragments at this pace. If so, it can take any slower one.
    fn is_calm(&self, shaping: f64) -> bool {
        self.airtime(shaping) <= self.channel.max_airtime.get()
            && shaping >= SHAPING_MARGIN * self.blocking(shaping)
    }

    /// The fragments that can be sent to some purpose (equations 5 and 8).
    fn attempts(&self, shaping: f64) -> u64 {
        let time = self.deadline
            - self.channel.reply_delay_ns.0 as f64
            - if self.has_wire { 1.5 * shaping } else { 0.0 };
        ((time / shaping - IDLE_SLOTS) * EFFICIENCY).max(0.0) as u64
    }

    /// The chance that fewer of them arrive than the sample has fragments.
    fn miss_rate(&self, shaping: f64) -> f64 {
        let attempts = self.attempts(shaping) as f64;
        let loss = self.error_rate();
        // Equations 4 and 6: on average there must be enough.
        if attempts * (1.0 - loss) < f64::from(self.fragments) {
            return 1.0;
        }
        let mut log_term = attempts * loss.ln();
        let mut sum = 0.0;
        for arrived in (0..self.fragments).map(f64::from).take_while(|_| loss > 0.0) {
            sum += log_term.exp();
            log_term += ((attempts - arrived) / (arrived + 1.0) * (1.0 - loss) / loss).ln();
        }
        sum
    }

    /// The first step of shaping time, up to the deadline, for which `holds` does; it holds for all later ones.
    fn first_step(&self, holds: impl Fn(f64) -> bool) -> u64 {
        let mut low = 1;
        let mut high = self.deadline as u64 / SHAPING_STEP_NS + 1;
        while low < high {
            let middle = low.midpoint(high);
            (low, high) =
                if holds((middle * SHAPING_STEP_NS) as f64) { (low, middle) } else { (middle + 1, high) };
        }
        low * SHAPING_STEP_NS
    }

    fn statistical(&self, shaping_ns: u64) -> Statistical {
        let mut choice =
            Statistical::new(self.channel.name.clone(), self.fragment_bytes as u16, Nanos(shaping_ns));
        let wire = if self.has_wire { 2 * choice.wired_latency().0 } else { 0 };
        choice.latency_ns = Nanos(self.deadline as u64);
        choice.reply_delay_ns = Nanos(self.channel.reply_delay_ns.0 + wire);
        choice.miss_rate = Fraction::at_least(self.miss_rate(shaping_ns as f64));
        choice.airtime = Fraction::at_least(self.airtime(shaping_ns as f64));
        choice
    }
}

/// The `earlier` choice if it still holds, or else a new one. The verifier has passed either.
pub(crate) fn proven_statistical(
    stream: &Stream,
    channel: &Channel,
    earlier: Option<&Statistical>,
) -> Result<Statistical, Box<Refusal>> {
    if let Some(kept) = earlier.filter(|earlier| check_statistical(stream, channel, earlier).is_ok()) {
        return Ok(kept.clone());
    }
    let choice = choose(stream, channel)?;
    check_statistical(stream, channel, &choice).map_err(|fault| {
        let message = format!("the verifier could not prove the choice for the radio ({fault})");
        Refusal::new(FailureCode::BRIDGE_RESOURCES, false, message)
    })?;
    Ok(choice)
}

/// What takes the least airtime, of all that keep the accepted miss rate.
fn choose(stream: &Stream, channel: &Channel) -> Result<Statistical, Box<Refusal>> {
    let sample_bytes = stream.sample_bytes.unwrap_or(1);
    let accepted = stream.miss_rate.unwrap_or_default();
    let largest = stream.frame_bytes.saturating_sub(Statistical::FRAME_OVERHEAD).min(LARGEST_FRAGMENT);
    let sizes = (1..=largest / FRAGMENT_STEP).map(|steps| Fragmentation {
        channel,
        fragment_bytes: steps * FRAGMENT_STEP,
        fragments: sample_bytes.div_ceil(steps * FRAGMENT_STEP),
        deadline: stream.latency_bound().0 as f64,
        has_wire: stream.wired_ends(channel).is_some(),
    });
    let sizes: Vec<_> = sizes.filter(|size| size.fragments <= limits::FRAGMENTS).collect();
    let slowest = |size: &Fragmentation| {
        let shaping = size.first_step(|shaping| Fraction::at_least(size.miss_rate(shaping)) > accepted)
            - SHAPING_STEP_NS;
        (shaping > 0 && size.is_calm(shaping as f64)).then(|| size.statistical(shaping))
    };
    let refuse = |code, bound: &str, message| {
        let mut refusal = Refusal::new(code, false, message);
        refusal.bound = Some(bound.to_owned());
        Box::new(refusal)
    };
    sizes.iter().filter_map(slowest).min_by_key(|choice| choice.airtime).ok_or_else(|| {
        let fastest = sizes.iter().map(|size| (size, size.first_step(|shaping| size.is_calm(shaping)) as f64));
        let surplus = |&(size, shaping): &(&Fragmentation, f64)| size.attempts(shaping) as f64 * (1.0 - size.error_rate()) / f64::from(size.fragments);
        let Some((size, shaping)) = fastest.max_by(|a, b| surplus(a).total_cmp(&surplus(b))) else {
            let least = sample_bytes.div_ceil(limits::FRAGMENTS).next_multiple_of(FRAGMENT_STEP) + Statistical::FRAME_OVERHEAD;
            return refuse(FailureCode::FRAME_TOO_LARGE, "frame_bytes", format!("its fragments need frames of {least} bytes or more"));
        };
        let message = format!(
            "channel {} takes a fragment of {} bytes every {} at best, and loses {} of them; with {} attempts for {} \
             fragments within {}, up to {} of the samples would miss, and {accepted} may",
            channel.name,
            size.fragment_bytes,
            Nanos(shaping as u64),
            Fraction::at_least(size.error_rate()),
            size.attempts(shaping),
            size.fragments,
            stream.latency_bound(),
            Fraction::at_least(size.miss_rate(shaping)),
        );
        refuse(FailureCode::LATENCY_EXCEEDED, "miss_rate", message)
    })
}
