//! One link of a run: its writer, its reader, and the frames between them. Times are nanoseconds.

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::air::{Errors, Mac};
use super::{Channel, Link, Outcome, Protocol};
use crate::endpoint::clock::Now;
use crate::endpoint::matching::Match;
use crate::endpoint::receiving::{Incident, Receiving, Sink};
use crate::endpoint::sending::{Frame, Sending, Wire};
use crate::endpoint::{Error, SampleInfo};
use crate::w2rp::{Outlook, Warning};
use crate::{Guid, Submessage};

/// What the state machines have put out.
#[derive(Default)]
struct Output {
    frames: Vec<Vec<u8>>,
    replies: Vec<Vec<u8>>,
    delivered: Option<u64>,
    warnings: Vec<Warning>,
}

impl Wire for Output {
    fn send(&mut self, frame: Frame) -> bool {
        self.frames.push(frame.datagram.to_vec());
        true
    }
}

impl Sink for Output {
    fn deliver(&mut self, payload: &[u8], info: &SampleInfo) {
        self.delivered = payload.iter().all(|&byte| byte == info.sequence as u8).then_some(info.sequence);
    }

    fn count(&mut self, _: Incident, _: u64) {}

    fn warn(&mut self, warning: Warning) {
        self.warnings.push(warning);
    }

    fn reply(&mut self, datagram: &[u8], _: SocketAddr) {
        self.replies.push(datagram.to_vec());
    }
}

/// The sample of the current period.
#[derive(Default)]
struct Current {
    written: u64,
    latency: Option<u64>,
    /// What was left of its time at the first warning.
    notice: Option<Duration>,
    arrived: HashSet<u32>,
}

pub(super) struct Flow {
    channel: Channel,
    link: Link,
    epoch: Instant,
    samples: u64,
    rng: fastrand::Rng,
    errors: Errors,
    writer: Sending,
    reader: Receiving,
    /// The writer's, and the reader's.
    macs: [Mac; 2],
    timers: [Option<u64>; 2],
    /// Each with the time at which it reaches the reader, the reader's MAC, or the writer.
    pending: [VecDeque<(u64, Vec<u8>)>; 3],
    /// `None` after the last period.
    next_period: Option<u64>,
    last_frame: Option<u64>,
    current: Current,
    outcome: Outcome,
    /// Of the latencies, and of the notices.
    sums: [Duration; 2],
}

impl Flow {
    pub(super) fn new(
        channel: Channel,
        link: Link,
        (samples, epoch): (u64, Instant),
        mut rng: fastrand::Rng,
    ) -> Result<Self, Error> {
        let bytes = link.sample_bytes.next_multiple_of(4);
        let (w2rp, datagram_bytes, retries) = match link.protocol {
            Protocol::W2rp(settings) | Protocol::Ideal(settings) => {
                (Some((settings, settings.pace(bytes, link.deadline).map_err(Error::w2rp)?)), 1_472, 0)
            }
            Protocol::Rtps { fragment_bytes, mac_retries } => {
                (None, usize::from(fragment_bytes) + 84, mac_retries)
            }
        };
        let [own, other] = [3, 4].map(|kind| Match {
            pace: w2rp.map(|(_, pace)| pace),
            ..Match::of_takt(Guid::from([kind; 16]), ([192, 0, 2, kind], 1).into())
        });
        let mut this = Self {
            writer: Sending::new(own.guid, (1, 1), bytes, datagram_bytes).with_w2rp(w2rp),
            reader: Receiving::new(other.guid, bytes),
            macs: [retries; 2].map(|retries| Mac::new(channel, retries)),
            timers: [Some(0); 2],
            pending: Default::default(),
            // Writers are not in step.
            next_period: Some(link.deadline.as_nanos() as u64 + rng.u64(..link.deadline.as_nanos() as u64)),
            last_frame: None,
            errors: Errors::new(link),
            current: Current::default(),
            outcome: Outcome::default(),
            sums: Default::default(),
            channel,
            link,
            epoch,
            samples,
            rng,
        };
        this.writer.set_matches(&[other], None, this.now(0));
        this.reader.set_matches(vec![own]);
        Ok(this)
    }

    fn now(&self, time: u64) -> Now {
        Now { instant: self.epoch + Duration::from_nanos(time), ptp: time, unix: Duration::from_nanos(time) }
    }

    pub(super) fn next_event(&self) -> Option<u64> {
        let queued = self.pending.iter().map(|queue| Some(queue.front()?.0));
        let others = self.macs.iter().map(|mac| mac.start).chain(self.timers).chain(queued);
        Some(others.flatten().fold(self.next_period?, u64::min))
    }

    pub(super) fn defer(&mut self, time: u64, busy: u64) {
        self.macs.iter_mut().for_each(|mac| mac.defer(time, busy));
    }

    /// Does what is due. Returns for how long it then holds the channel.
    pub(super) fn advance(&mut self, time: u64) -> Option<u64> {
        if let Some(side) = self.macs.iter().position(|mac| mac.start == Some(time)) {
            let (busy, frame) = self.macs[side].transmit(time, &mut self.errors, &mut self.rng);
            if let Some((frame, has_arrived)) = frame {
                Self::fragment_in(&frame)
                    .into_iter()
                    .for_each(|fragment| self.note_fragment(fragment, has_arrived));
                self.pending[2 * side].extend(has_arrived.then_some((time + busy, frame)));
            }
            return Some(busy);
        }
        let now = self.now(time);
        let mut output = Output::default();
        let [at_reader, at_mac, at_writer] =
            self.pending.each_mut().map(|queue| Some(queue.pop_front_if(|(due, _)| *due <= time)?.1));
        if let Some(frame) = at_reader {
            self.reader.handle(&frame, now, &mut output);
        }
        at_mac.into_iter().for_each(|reply| self.macs[1].push(reply, time, &mut self.rng));
        at_writer
            .iter()
            .flat_map(|reply| crate::decode(reply).flatten())
            .for_each(|reply| self.writer.handle(&reply, now.instant));
        let reader_timer = self.reader.serve(now, &mut output);
        self.note(&output, time);
        if self.next_period == Some(time) {
            self.begin_period(time, &mut output);
        }
        let timers = [self.writer.serve(now, &mut output), reader_timer];
        self.timers = timers.map(|timer| Some((timer? - self.epoch).as_nanos() as u64));
        for frame in output.frames {
            let spacing = self.last_frame.replace(time).map(|last| Duration::from_nanos(time - last));
            self.outcome.least_spacing = self.outcome.least_spacing.into_iter().chain(spacing).min();
            self.macs[0].push(frame, time, &mut self.rng);
        }
        let ready = time + self.channel.reply_delay.as_nanos() as u64;
        self.pending[1].extend(output.replies.into_iter().map(|reply| (ready, reply)));
        None
    }

    /// The sample and the number of the fragment in a frame.
    fn fragment_in(frame: &[u8]) -> Option<(u64, u32)> {
        crate::decode(frame).flatten().find_map(|envelope| match envelope.submessage {
            Submessage::DataFrag(fragment) => Some((fragment.sequence.0, fragment.first_fragment)),
            _ => None,
        })
    }

    /// For a frame that is done with the air. Frames keep their order, so every earlier copy's fate is known.
    fn note_fragment(&mut self, (sequence, number): (u64, u32), has_arrived: bool) {
        self.outcome.fragments += 1;
        if sequence == self.outcome.samples {
            self.outcome.needless += u64::from(self.current.arrived.contains(&number));
            self.current.arrived.extend(has_arrived.then_some(number));
        }
    }

    fn note(&mut self, output: &Output, time: u64) {
        if output.delivered == Some(self.outcome.samples) {
            self.current.latency = Some(time - self.current.written);
        }
        let early = output
            .warnings
            .iter()
            .find(|warning| warning.sequence == self.outcome.samples && warning.outlook < Outlook::Missed);
        self.current.notice = self.current.notice.or(early.map(|warning| warning.time_left));
    }

    fn begin_period(&mut self, time: u64, output: &mut Output) {
        let Current { latency, notice, .. } =
            std::mem::replace(&mut self.current, Current { written: time, ..Current::default() });
        let outcome = &mut self.outcome;
        match (latency, notice) {
            (Some(latency), _) => {
                self.sums[0] += Duration::from_nanos(latency);
                outcome.false_warnings += u64::from(notice.is_some());
            }
            (None, _) => {
                outcome.missed += u64::from(outcome.samples > 0);
                outcome.foreseen.0 += u64::from(notice.is_some());
                self.sums[1] += notice.unwrap_or_default();
            }
        }
        self.next_period =
            (outcome.samples < self.samples).then(|| time + self.link.deadline.as_nanos() as u64);
        outcome.samples += u64::from(self.next_period.is_some());
        let bytes = self.link.sample_bytes.next_multiple_of(4);
        let content = outcome.samples as u8;
        match self.link.protocol {
            _ if self.next_period.is_none() => {}
            Protocol::Ideal(settings) => {
                self.send_ideally(bytes.div_ceil(settings.fragment_bytes.into()), settings.shaping, time)
            }
            _ => {
                let fill = |payload: &mut Vec<u8>| {
                    payload.clear();
                    payload.resize(bytes, content);
                    Ok::<_, std::convert::Infallible>(())
                };
                let Ok(()) = self.writer.write(None, fill, self.now(time), output);
            }
        }
    }

    fn send_ideally(&mut self, mut missing: usize, shaping: Duration, time: u64) {
        let blocking =
            self.channel.arbitration.as_nanos() as f64 + self.link.frame_bits() * 1e3 / self.channel.mbps;
        // Equation 9.
        let slot = (shaping.as_nanos() as u64).max(blocking as u64);
        for end in (1..=self.link.deadline.as_nanos() as u64 / slot).map(|slots| slots * slot) {
            self.outcome.fragments += 1;
            missing -= usize::from(!self.errors.loses(self.link.frame_bits(), time + end, &mut self.rng));
            if missing == 0 {
                return self.current.latency = Some(end);
            }
        }
    }

    pub(super) fn finish(self) -> Outcome {
        let Outcome { samples, missed, foreseen: (foreseen, _), .. } = self.outcome;
        let mean = |sum: Duration, count: u64| sum / count.max(1) as u32;
        Outcome {
            mean_latency: mean(self.sums[0], samples - missed),
            foreseen: (foreseen, mean(self.sums[1], foreseen)),
            ..self.outcome
        }
    }
}
