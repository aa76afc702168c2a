//! How long one stream needs on a port and between ports. The search and Z3 both build on this.

use super::kinds::Gating;
use crate::problem::{Closing, Demand, Port, PortId, Time, Topology, ceil_div, round_up};

const SMALLEST_FRAME_BYTES: u32 = 64;
/// A VLAN tag and an R-TAG. A frame that gets them in a bridge takes longer to leave than it took to come.
const TAG_BYTES: i64 = 10;
/// Longer than any cycle, and far from overflow.
const LONGEST_WINDOW: Time = 1 << 44;

/// From the opening of one hop's window to the next hop.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lag {
    /// The first frame can join the next queue.
    pub(crate) least: Time,
    /// The next window may open. In a lane this counts from the end of the window, and [`trail`] can lessen it.
    pub(crate) most: Time,
}

/// From the opening of the last window to the end of the first and of the last frame.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tail {
    pub(crate) least: [Time; 2],
    /// In a lane this counts from the end of the window.
    pub(crate) most: [Time; 2],
}

/// One stream under one kind of gating.
#[derive(Clone, Copy)]
pub(crate) struct Timing<'a> {
    pub(crate) topology: &'a Topology,
    pub(crate) demand: &'a Demand,
    pub(crate) gating: Gating,
}

impl Timing<'_> {
    /// The time that the stream's frames need in a window, on the port's grid.
    pub(crate) fn window(&self, id: PortId) -> Time {
        let Self { topology, demand, gating } = *self;
        let port = &topology.ports[id];
        let wire = port.occupied(demand.wire_bytes);
        let needed = match gating {
            Gating::Slot => demand.frames * wire + self.release_delay(port),
            Gating::Lane { rounds, .. } if port.node == demand.talker => {
                ceil_div(gating.frames(demand), rounds).saturating_mul(wire)
            }
            Gating::Lane { .. } => self.of_all_sources(|source, frames, sent| {
                let rounding = if 8000 % port.mbps == 0 { 0 } else { frames };
                let by_bytes = (sent.saturating_mul(source.mbps) / 8000).saturating_mul(8000) / port.mbps;
                let by_frames = frames.saturating_mul(wire);
                by_frames.min(by_bytes.saturating_add(rounding + frames * port.send_delay)).max(wire)
            }),
        };
        port.limits.entry_for(needed.min(LONGEST_WINDOW))
    }

    /// The most frames that a lane's window collects in a bridge.
    pub(crate) fn collected_frames(&self) -> i64 {
        self.of_all_sources(|_, frames, _| frames)
    }

    /// What a lane's load comes to in a bridge. `measure` is given one of the talker's ports, and the frames
    /// and the time of one of its windows. The ports may put one release into different windows, whose
    /// loads then meet.
    fn of_all_sources(&self, measure: impl Fn(&Port, i64, Time) -> i64) -> i64 {
        let Self { topology, demand, gating } = *self;
        let sources = &topology.nodes[demand.talker].ports;
        let load_from = |&source: &PortId| {
            let sent = self.window(source) + self.guard(source);
            let source = &topology.ports[source];
            measure(source, gating.frames(demand).min(sent / source.wire(demand.least_wire_bytes)), sent)
        };
        let copies = sources.len().min(demand.members) as i64;
        sources.iter().map(load_from).max().unwrap_or(0).saturating_mul(copies)
    }

    /// What a port without look-ahead adds to the end of the stream's window, in which no frame starts.
    /// The streams of a lane share the longest.
    pub(crate) fn guard(&self, id: PortId) -> Time {
        let Self { topology, demand, gating } = *self;
        let port = &topology.ports[id];
        match port.closing {
            // Only a frame that comes at any phase can start as its gate closes.
            Closing::Overrun { .. } if gating.owns_talker_queue() && port.node == demand.talker => {
                port.limits.entry_for(port.occupied(demand.wire_bytes))
            }
            Closing::Lookahead | Closing::Overrun { .. } => 0,
            Closing::GuardBand { .. } => {
                let last_frame = match gating {
                    Gating::Slot => port.occupied(demand.wire_bytes),
                    Gating::Lane { .. } => port.frame_time(SMALLEST_FRAME_BYTES),
                };
                round_up((port.widest_band(demand.queues_at(port)) - last_frame).max(0), port.limits.grid)
            }
        }
    }

    /// A slot's window at the talker waits for a late release.
    fn release_delay(&self, port: &Port) -> Time {
        let waits = self.gating == Gating::Slot && port.node == self.demand.talker;
        if waits { self.demand.release_delay } else { 0 }
    }

    pub(crate) fn lag(&self, from: PortId, to: PortId) -> Lag {
        let Self { topology, demand, gating } = *self;
        let ingress = &topology.ports[from];
        let egress = &topology.ports[to];
        let bridge = &topology.nodes[egress.node];
        let header =
            bridge.cut_through_bytes.filter(|_| egress.mbps <= ingress.mbps).map(|bytes| ingress.wire(bytes));
        let shortest = ingress.wire(demand.least_wire_bytes);
        let longest = ingress.occupied(demand.wire_bytes);
        let received = match gating {
            // On a faster link the window opens late enough not to run out of frames.
            Gating::Slot => {
                header.map_or(longest, |header| header + ingress.send_delay)
                    + self.release_delay(ingress)
                    + (demand.frames - 1) * (longest - egress.wire(demand.wire_bytes)).max(0)
            }
            Gating::Lane { .. } => header.map_or(0, |header| (header + ingress.send_delay - shortest).max(0)),
        };
        Lag {
            least: header.unwrap_or(shortest) + ingress.propagation + bridge.processing_min
                - topology.sync_error,
            most: received + ingress.propagation + bridge.processing_max + topology.sync_error,
        }
    }

    /// `shuffled` says that the frames of a release may have overtaken one another.
    pub(crate) fn tail(&self, port: PortId, shuffled: bool) -> Tail {
        let Self { topology, demand, gating } = *self;
        let port = &topology.ports[port];
        let skew = if port.node == demand.talker { 0 } else { topology.sync_error };
        let least = |frames: i64| frames * port.wire(demand.least_wire_bytes) + port.propagation - skew;
        let delay = port.propagation + skew + self.release_delay(port);
        let most = |frames: i64| frames * port.occupied(demand.wire_bytes) + delay;
        match gating {
            Gating::Slot if shuffled => Tail { least: [least(1); 2], most: [most(demand.frames); 2] },
            Gating::Slot => {
                Tail { least: [least(1), least(demand.frames)], most: [most(1), most(demand.frames)] }
            }
            Gating::Lane { .. } => Tail { least: [least(1); 2], most: [most(0); 2] },
        }
    }

    /// Whether processing times behind this port differ enough to reorder a burst.
    pub(crate) fn shuffles(&self, port: PortId) -> bool {
        let port = &self.topology.ports[port];
        let next = &self.topology.nodes[port.peer];
        self.demand.frames > 1
            && next.is_bridge
            && next.processing_max - next.processing_min >= port.wire(self.demand.least_wire_bytes)
    }
}

/// How long a lane's window on `to` must outlast the arrival of its load, which `streams` all bring by `from`.
/// `None` if frames can come faster than they leave, so that the window must wait for the last.
pub(crate) fn trail<'a>(streams: impl Iterator<Item = Timing<'a>>, from: PortId, to: PortId) -> Option<Time> {
    let mut longest_frame = 0;
    let mut tags: Time = 0;
    for timing in streams {
        let Timing { topology, demand, gating } = timing;
        let (ingress, egress) = (&topology.ports[from], &topology.ports[to]);
        let keeps_up = egress.mbps >= ingress.mbps && egress.send_delay == 0;
        let cuts_through = topology.nodes[egress.node].cut_through_bytes.is_some();
        if gating == Gating::Slot || topology.lanes_collect || cuts_through || !keeps_up {
            return None;
        }
        longest_frame = egress.wire(demand.wire_bytes).max(longest_frame);
        tags = tags.saturating_add(timing.collected_frames().saturating_mul(egress.wire(TAG_BYTES)));
    }
    Some(tags.saturating_add(longest_frame))
}
