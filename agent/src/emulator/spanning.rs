//! The spanning tree of switches that do not know how they are cabled, without I/O.
//!
//! It elects a root and blocks ports as 802.1D does, with a frame of its own and far shorter times.

use std::time::{Duration, Instant};

use bytes::{Buf, BufMut};

/// No bridge forwards a frame to this address.
const DESTINATION: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0];
/// IEEE 802's first EtherType for local experiments, and our own mark.
const KIND: [u8; 6] = *b"\x88\xb5Takt";
const SHORTEST_FRAME: usize = 60;
const HELLO_EVERY: Duration = Duration::from_millis(200);
/// A neighbour that the host holds up must not be taken for gone.
const FORGET_AFTER: Duration = Duration::from_secs(2);
/// A port opens only after this long without news, by when the port that it replaces has closed.
const SETTLE_FOR: Duration = Duration::from_millis(500);
/// Word of a root that is gone goes round until it has this many hops.
const MOST_HOPS: u8 = 64;

/// What a port offers its link. The lesser of two is the better.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Offer {
    root: u64,
    hops: u8,
    switch: u64,
    port: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Hello {
    offer: Offer,
    /// The sender reaches the root by this link, so it is no way there.
    is_upward: bool,
    /// Rises whenever a port of any switch opens or closes.
    changes: u64,
}

#[derive(Default)]
struct Port {
    has_carrier: bool,
    heard: Option<(Hello, Instant)>,
    sent: Option<(Hello, Instant)>,
    /// Since when it has belonged to the tree.
    chosen_at: Option<Instant>,
    is_open: bool,
}

/// One switch's part. Its ports go by their places.
pub(super) struct Spanning {
    id: u64,
    ports: Vec<Port>,
    /// The root, the hops to it and the port that leads there.
    way: (u64, u8, Option<usize>),
    changes: u64,
}

impl Spanning {
    /// The switch with the least `id` becomes the root. No two may have the same.
    pub(super) fn new(id: u64, ports: usize) -> Self {
        Self { id, ports: (0..ports).map(|_| Port::default()).collect(), way: (id, 0, None), changes: 0 }
    }

    /// Whether the port carries best effort.
    pub(super) fn is_open(&self, port: usize) -> bool {
        self.ports[port].is_open
    }

    /// When this rises, the addresses that the switch has learnt may lie elsewhere.
    pub(super) fn changes(&self) -> u64 {
        self.changes
    }

    pub(super) fn set_carrier(&mut self, port: usize, has_carrier: bool) {
        self.ports[port].has_carrier = has_carrier;
    }

    /// Takes any frame that has arrived at `port`.
    pub(super) fn handle(&mut self, now: Instant, port: usize, frame: &[u8]) {
        if let Some(hello) = Hello::parse(frame) {
            self.ports[port].heard = Some((hello, now));
        }
    }

    /// Acts on the time, and returns the frames to send, each with its port. Call it every few milliseconds.
    #[must_use]
    pub(super) fn poll(&mut self, now: Instant) -> Vec<(usize, Vec<u8>)> {
        for port in &mut self.ports {
            port.heard
                .take_if(|(_, at)| !port.has_carrier || now.saturating_duration_since(*at) > FORGET_AFTER);
            self.changes = self.changes.max(port.heard.map_or(0, |(hello, _)| hello.changes));
        }
        self.find_way();
        self.choose_ports(now);
        let mut frames = Vec::new();
        for place in 0..self.ports.len() {
            let hello = Hello {
                offer: self.offer(place),
                is_upward: self.way.2 == Some(place),
                changes: self.changes,
            };
            let port = &mut self.ports[place];
            let is_known = port.sent.is_some_and(|(sent, at)| sent == hello && now < at + HELLO_EVERY);
            if port.has_carrier && !is_known {
                port.sent = Some((hello, now));
                frames.push((place, hello.to_frame()));
            }
        }
        frames
    }

    fn offer(&self, port: usize) -> Offer {
        Offer { root: self.way.0, hops: self.way.1, switch: self.id, port: port as u16 }
    }

    fn find_way(&mut self) {
        let offers = self.ports.iter().enumerate().filter_map(|(place, port)| {
            let (Hello { offer, is_upward, .. }, _) = port.heard?;
            let leads_up =
                !is_upward && offer.root < self.id && offer.hops < MOST_HOPS && offer.switch != self.id;
            leads_up.then_some((offer, place))
        });
        let way = offers
            .min()
            .map_or((self.id, 0, None), |(offer, place)| (offer.root, offer.hops + 1, Some(place)));
        if std::mem::replace(&mut self.way, way) != way {
            self.ports.iter_mut().for_each(|port| port.chosen_at = None);
        }
    }

    fn choose_ports(&mut self, now: Instant) {
        for place in 0..self.ports.len() {
            let offer = self.offer(place);
            let port = &mut self.ports[place];
            let is_best = port.heard.is_none_or(|(hello, _)| hello.is_upward || offer < hello.offer);
            let is_chosen = port.has_carrier && (is_best || self.way.2 == Some(place));
            port.chosen_at = is_chosen.then(|| port.chosen_at.unwrap_or(now));
            let is_open = port.chosen_at.is_some_and(|at| port.is_open || now >= at + SETTLE_FOR);
            if std::mem::replace(&mut port.is_open, is_open) != is_open {
                self.changes = self.changes.wrapping_add(1);
            }
        }
    }
}

impl Hello {
    fn to_frame(self) -> Vec<u8> {
        let mut source = [0x02; 6];
        source[1..].copy_from_slice(&self.offer.switch.to_be_bytes()[3..]);
        let mut frame = [DESTINATION, source, KIND].concat();
        frame.put_u64(self.offer.root);
        frame.put_u8(self.offer.hops);
        frame.put_u64(self.offer.switch);
        frame.put_u16(self.offer.port);
        frame.put_u8(self.is_upward.into());
        frame.put_u64(self.changes);
        frame.resize(SHORTEST_FRAME, 0);
        frame
    }

    fn parse(frame: &[u8]) -> Option<Self> {
        let mut rest = frame.strip_prefix(&DESTINATION)?.get(6..)?.strip_prefix(&KIND)?;
        let offer = Offer {
            root: rest.try_get_u64().ok()?,
            hops: rest.try_get_u8().ok()?,
            switch: rest.try_get_u64().ok()?,
            port: rest.try_get_u16().ok()?,
        };
        Some(Self { offer, is_upward: rest.try_get_u8().ok()? != 0, changes: rest.try_get_u64().ok()? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(20);

    /// Each cable is the port of its own number at both of its switches.
    struct Mesh {
        switches: Vec<Spanning>,
        cables: Vec<[usize; 2]>,
        is_up: Vec<bool>,
        now: Instant,
    }

    impl Mesh {
        /// Checks at every step that the open cables make no loop, and at the end that they reach as far as all.
        fn settle(&mut self, random: &mut fastrand::Rng) {
            for (cable, ends) in self.cables.iter().enumerate() {
                ends.iter().for_each(|&end| self.switches[end].set_carrier(cable, self.is_up[cable]));
            }
            for _ in 0..250 {
                self.now += TICK;
                // A switch misses some of its turns, as on a busy host.
                for near in (0..self.switches.len()).filter(|_| random.u8(..4) > 0) {
                    for (cable, frame) in self.switches[near].poll(self.now) {
                        let far = self.cables[cable].iter().sum::<usize>() - near;
                        self.switches[far].handle(self.now, cable, &frame);
                    }
                }
                let open = self.open();
                assert_eq!(self.joins(&open), open.len(), "a loop in {:?}", self.cables);
            }
            let up: Vec<_> = (0..self.cables.len()).filter(|&cable| self.is_up[cable]).collect();
            assert_eq!(self.open().len(), self.joins(&up), "a gap in {:?}", self.cables);
        }

        fn open(&self) -> Vec<usize> {
            let is_open =
                |&cable: &usize| self.cables[cable].iter().all(|&end| self.switches[end].is_open(cable));
            (0..self.cables.len()).filter(|&cable| self.is_up[cable]).filter(is_open).collect()
        }

        /// How many of `cables` join two parts that were apart.
        fn joins(&self, cables: &[usize]) -> usize {
            let mut parts: Vec<_> = (0..self.switches.len()).collect();
            let joins = |&&cable: &&usize| {
                let [a, b] = self.cables[cable].map(|end| parts[end]);
                parts.iter_mut().filter(|part| **part == a).for_each(|part| *part = b);
                a != b
            };
            cables.iter().filter(joins).count()
        }
    }

    #[test]
    fn any_mesh_gets_a_tree_and_never_a_loop_as_cables_come_and_go() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let count = random.usize(2..7);
            let ring = (0..count).map(|a| [a, (a + 1) % count]);
            let chords =
                (0..3).map(|_| [random.usize(..count), random.usize(..count)]).filter(|[a, b]| a != b);
            let cables: Vec<_> = ring.chain(chords).collect();
            let switches = (0..count).map(|_| Spanning::new(random.u64(..), cables.len())).collect();
            let mut mesh = Mesh { switches, is_up: vec![true; cables.len()], cables, now: Instant::now() };
            for _ in 0..6 {
                mesh.settle(&mut random);
                let cable = random.usize(..mesh.cables.len());
                mesh.is_up[cable] ^= true;
            }
        }
    }
}
