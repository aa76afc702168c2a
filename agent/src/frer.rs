//! 802.1CB without I/O: sequence generation, R-TAGs, replication and the vector recovery algorithm.

use std::borrow::Borrow;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use takt_device::StreamFunctions;
use takt_model::{MacAddress, PortName};

const R_TAG: [u8; 2] = [0xf1, 0xc1];
/// The addresses and the VLAN tag, which the R-TAG follows.
const HEAD: usize = 16;

/// Of a frame that has a VLAN tag.
pub(crate) fn has_r_tag(frame: &[u8]) -> bool {
    frame.get(HEAD..HEAD + R_TAG.len()) == Some(&R_TAG)
}

#[derive(Clone, Default)]
pub(crate) struct Counters {
    generated: Counter,
    passed: Counter,
    discarded: Counter,
    out_of_order: Counter,
    rogue: Counter,
    lost: Counter,
    tagless: Counter,
    resets: Counter,
}

impl Counters {
    pub(crate) fn described(&self) -> [(&'static str, &'static str, &Counter); 8] {
        [
            ("frer_generated", "Frames given a sequence number", &self.generated),
            ("frer_passed", "First copies that recovery passed on", &self.passed),
            ("frer_discarded", "Duplicates that recovery dropped", &self.discarded),
            ("frer_out_of_order", "Frames passed that did not follow the last", &self.out_of_order),
            ("frer_rogue", "Frames dropped since their number is outside the history", &self.rogue),
            ("frer_lost", "Sequence numbers of which no copy came", &self.lost),
            ("frer_tagless", "Frames dropped since they had no R-TAG", &self.tagless),
            ("frer_resets", "Times that recovery started afresh after a silence", &self.resets),
        ]
    }
}

/// A stream that cannot be forwarded as it is. A port is a `P`: on Linux, the name of its interface.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Relayed<P = String> {
    key: (u16, MacAddress),
    generate: bool,
    /// Whether each reads an R-TAG, and where its frames go.
    ingress: BTreeMap<P, (bool, Vec<P>)>,
    encode: BTreeSet<P>,
    /// The history length and the reset time.
    recover: BTreeMap<P, (u16, Duration)>,
}

impl<P: Ord> Relayed<P> {
    /// `None` for a stream that only passes through, with its R-TAG or without one.
    pub(crate) fn new(
        stream: &StreamFunctions,
        routes: &BTreeMap<&PortName, BTreeSet<PortName>>,
        name: &dyn Fn(&PortName) -> P,
    ) -> Option<Self> {
        let keeps_its_tag = routes
            .iter()
            .all(|(from, to)| to.iter().all(|to| stream.decode.contains(from) == stream.encode.contains(to)));
        let recover = stream.recover.iter().map(|recovery| {
            (
                name(&recovery.port),
                (recovery.history_length, Duration::from_millis(recovery.reset_timeout_ms.into())),
            )
        });
        (stream.generate || !stream.recover.is_empty() || !keeps_its_tag).then(|| Self {
            key: (stream.vid, stream.dest_mac),
            generate: stream.generate,
            ingress: routes
                .iter()
                .map(|(from, to)| (name(from), (stream.decode.contains(from), to.iter().map(name).collect())))
                .collect(),
            encode: stream.encode.iter().map(name).collect(),
            recover: recover.collect(),
        })
    }
}

/// One stream's sequence and histories.
pub(crate) struct Running<P> {
    stream: Relayed<P>,
    next_number: u16,
    histories: BTreeMap<P, History>,
    counters: Counters,
}

impl<P: Ord + Clone> Running<P> {
    pub(crate) fn new(stream: Relayed<P>, counters: Counters) -> Self {
        Self { stream, next_number: 0, histories: BTreeMap::new(), counters }
    }

    /// Takes up the sequence of `earlier`, which a recovery function further on may still expect.
    pub(crate) fn follow(&mut self, earlier: &Self) {
        self.next_number = earlier.next_number;
    }

    /// Takes a frame of the stream that arrived at `ingress`, and gives `send` each copy with its egress port.
    pub(crate) fn relay<Q: Ord + ?Sized>(
        &mut self,
        now: Instant,
        ingress: &Q,
        frame: &[u8],
        mut send: impl FnMut(&P, Vec<u8>),
    ) where
        P: Borrow<Q>,
    {
        let Self { stream, next_number, histories, counters } = self;
        let Some((head, mut rest)) = frame.split_first_chunk::<HEAD>() else { return };
        let Some((decodes, egress)) = stream.ingress.get(ingress) else { return };
        let number = match (decodes, rest.split_first_chunk()) {
            (true, Some((&[kind_high, kind_low, _, _, high, low], inner)))
                if [kind_high, kind_low] == R_TAG =>
            {
                rest = inner;
                Some(u16::from_be_bytes([high, low]))
            }
            (false, _) if stream.generate => {
                counters.generated.inc();
                Some(std::mem::replace(next_number, next_number.wrapping_add(1)))
            }
            _ => None,
        };
        for port in egress {
            let recovery = stream.recover.get::<P>(port);
            let encodes = stream.encode.contains::<P>(port);
            if number.is_none() && (recovery.is_some() || encodes) {
                counters.tagless.inc();
                continue;
            }
            if let Some((&(length, timeout), number)) = recovery.zip(number)
                && !histories.entry(port.clone()).or_default().passes(now, number, length, timeout, counters)
            {
                continue;
            }
            let tag = number.filter(|_| encodes).map(|number| [R_TAG, [0, 0], number.to_be_bytes()]);
            send(port, [&head[..], tag.as_ref().map_or(&[][..], |tag| tag.as_flattened()), rest].concat());
        }
    }
}

/// The streams of one Linux bridge.
pub(crate) struct Frer {
    streams: HashMap<(u16, MacAddress), Running<String>>,
    counters: Counters,
}

impl Frer {
    pub(crate) fn new(counters: Counters) -> Self {
        Self { streams: HashMap::new(), counters }
    }

    /// A stream keeps its sequence, and its histories unless it has changed.
    pub(crate) fn configure(&mut self, streams: &[Relayed]) {
        let mut before = std::mem::take(&mut self.streams);
        for stream in streams {
            let mut running = Running::new(stream.clone(), self.counters.clone());
            match before.remove(&stream.key) {
                Some(old) if old.stream == *stream => running = old,
                Some(old) => running.follow(&old),
                None => {}
            }
            self.streams.insert(stream.key, running);
        }
    }

    /// Takes a frame that arrived at `ingress`, and gives `send` each copy with its egress port.
    pub(crate) fn relay(
        &mut self,
        now: Instant,
        ingress: &str,
        frame: &[u8],
        mut send: impl FnMut(&str, &[u8]),
    ) {
        let Some(&[a, b, c, d, e, f, .., 0x81, 0, high, low]) = frame.first_chunk::<HEAD>() else { return };
        let key = (u16::from_be_bytes([high, low]) & 0xfff, MacAddress([a, b, c, d, e, f]));
        if let Some(running) = self.streams.get_mut(&key) {
            running.relay(now, ingress, frame, |port, copy| send(port, &copy));
        }
    }
}

/// The state of the vector recovery algorithm (802.1CB, 7.4.3.4).
#[derive(Default)]
struct History {
    newest: u16,
    /// From the newest number back to the first since the reset: whether a copy has passed.
    seen: VecDeque<bool>,
    last_pass: Option<Instant>,
}

impl History {
    fn passes(
        &mut self,
        now: Instant,
        number: u16,
        length: u16,
        timeout: Duration,
        counters: &Counters,
    ) -> bool {
        let ahead = number.wrapping_sub(self.newest).cast_signed();
        let length = usize::from(length);
        let distance = usize::from(ahead.unsigned_abs());
        if self.last_pass.is_none_or(|last| now.saturating_duration_since(last) >= timeout) {
            counters.resets.inc_by(self.last_pass.is_some().into());
            self.newest = number;
            self.seen = [true].into();
        } else if distance >= length {
            counters.rogue.inc();
            return false;
        } else if ahead <= 0 {
            self.seen.resize(self.seen.len().max(distance + 1), false);
            if std::mem::replace(&mut self.seen[distance], true) {
                counters.discarded.inc();
                return false;
            }
            counters.out_of_order.inc();
        } else {
            (1..=distance).for_each(|step| self.seen.push_front(step == distance));
            let forgotten = self.seen.drain(self.seen.len().min(length)..);
            counters.lost.inc_by(forgotten.filter(|seen| !seen).count() as u64);
            counters.out_of_order.inc_by((distance > 1).into());
            self.newest = number;
        }
        self.last_pass = Some(now);
        counters.passed.inc();
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::example::{Example, REDUNDANT, ring};

    const TIMEOUT: Duration = Duration::from_millis(5);

    fn bridge(name: &str) -> Frer {
        let tables = &Example::new(ring(), &[REDUNDANT]).configuration().into_devices()[name];
        let mut frer = Frer::new(Counters::default());
        let stream = &tables.streams[0];
        let routes =
            stream.identify.iter().map(|port| (port, tables.egress(stream.vid, stream.dest_mac, port)));
        frer.configure(Relayed::new(stream, &routes.collect(), &|port| port.port().to_owned()).as_slice());
        frer
    }

    fn sent(frer: &mut Frer, now: Instant, ingress: &str, frame: &[u8]) -> Vec<(String, Vec<u8>)> {
        let mut out = Vec::new();
        frer.relay(now, ingress, frame, |port, frame| out.push((port.to_owned(), frame.to_vec())));
        out
    }

    #[test]
    fn the_first_bridge_numbers_and_replicates_and_the_last_passes_one_copy() {
        let (mut first, mut last, now) = (bridge("SW2"), bridge("SW1"), Instant::now());
        let head = [3, 0, 0, 0xab, 0, 0, 2, 0, 0, 0, 0, 1, 0x81, 0, 0xc0, 2];
        let frame = [&head[..], &[0x08, 0, 42]].concat();
        for number in 0..3 {
            let tagged = [&head[..], &[0xf1, 0xc1, 0, 0, 0, number, 0x08, 0, 42]].concat();
            assert_eq!(
                sent(&mut first, now, "3", &frame),
                [("1".into(), tagged.clone()), ("2".into(), tagged.clone())]
            );
            assert_eq!(sent(&mut last, now, "2", &tagged), [("3".into(), frame.clone())]);
            assert_eq!(sent(&mut last, now, "1", &tagged), []);
        }
        assert!((0..=frame.len()).all(|length| sent(&mut last, now, "1", &frame[..length]).is_empty()));
        assert_eq!(
            [&last.counters.passed, &last.counters.discarded, &last.counters.tagless].map(|c| c.get()),
            [3, 3, 4]
        );
        assert!(bridge("SW3").streams.is_empty());
    }

    #[test]
    fn recovery_follows_the_standard_across_the_wrap() {
        let (mut history, counters, now) = (History::default(), Counters::default(), Instant::now());
        let numbers = [65_534, 65_534, 0, 65_535, 65_535, 4, 3, 65_535, 6, 7, 8];
        let passed = numbers.map(|number| u8::from(history.passes(now, number, 4, TIMEOUT, &counters)));
        assert_eq!(passed, [1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 1]);
        let counted =
            [&counters.discarded, &counters.rogue, &counters.out_of_order, &counters.lost].map(|c| c.get());
        assert_eq!(counted, [2, 2, 4, 3]);
        assert!(history.passes(now + TIMEOUT, 500, 4, TIMEOUT, &counters) && counters.resets.get() == 1);
    }

    #[test]
    fn of_two_lossy_members_every_frame_that_arrives_passes_once() {
        let (mut random, counters, now) = (fastrand::Rng::with_seed(1), Counters::default(), Instant::now());
        let (mut history, mut arrived, mut passed) = (History::default(), BTreeSet::new(), Vec::new());
        for frame in 5..80_000u32 {
            for copy in [frame, frame - 5].into_iter().filter(|_| random.u8(..10) > 0) {
                arrived.insert(copy);
                passed.extend(history.passes(now, copy as u16, 32, TIMEOUT, &counters).then_some(copy));
            }
        }
        passed.sort_unstable();
        assert!(passed.iter().eq(&arrived));
    }
}
