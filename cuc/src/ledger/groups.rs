//! The flows that share a port, and the stream that is made of them.

use std::collections::{BTreeSet, HashSet};
use std::time::Instant;

use takt_model::{Excess, MacAddress, Stream, UdpFlow};

use super::error::{GroupError, WrongMac};
use super::excess::Watch;
use super::{Entry, Ledger};
use crate::flows::{FlowId, is_housekeeping};
use crate::learned::PortLesson;
use crate::streams::{self, Edge, Member, Port, Proposal, Terms};

/// The traffic from one station to one port of another, or to one multicast group.
#[derive(Default)]
pub(super) struct Group {
    pub(super) flows: BTreeSet<FlowId>,
    /// Reliable flows in the other direction, whose ACKNACKs come to this port.
    acknowledged: BTreeSet<FlowId>,
    /// Flows to the group whose listeners are in no station, and so outside any tree.
    strays: BTreeSet<FlowId>,
    /// The stream's name, or what is wrong with the stream. The name stays while flows come and go,
    /// because the CNC can replace a stream without a gap only under the same name.
    pub(super) stream: Option<Result<String, GroupError>>,
    pub(super) terms: Terms,
    /// How many ways to share the port have been refused since its flows last changed.
    refusals: usize,
    /// Housekeeping is not counted.
    pub(super) has_several_topics: bool,
    /// Since when its samples have been heard.
    pub(super) heard_since: Option<Instant>,
    /// The Ethernet address to which its talker was heard to send.
    pub(super) heard_mac: Option<MacAddress>,
    /// Whether a device has counted frames of its stream.
    pub(super) is_carried: bool,
    pub(super) watch: Watch,
}

impl Group {
    pub(super) fn stream_name(&self) -> Option<&String> {
        self.stream.as_ref()?.as_ref().ok()
    }
}

impl Ledger {
    pub(super) fn set_membership(&mut self, id: FlowId, entry: &Entry, is_member: bool) {
        self.revision += 1;
        let set =
            |members: &mut BTreeSet<_>| if is_member { members.insert(id) } else { members.remove(&id) };
        if let Some(udp) = entry.stray_from {
            set(&mut self.groups.entry(udp).or_default().strays);
            self.start_over(udp);
        }
        let Some(route) = entry.route() else { return };
        set(&mut self.groups.entry(route.udp()).or_default().flows);
        self.start_over(route.udp());
        if entry.needs.reliable {
            set(&mut self.groups.entry(route.reverse_udp()).or_default().acknowledged);
            self.start_over(route.reverse_udp());
        }
    }

    /// Has the group's stream made anew, in the best way.
    pub(super) fn start_over(&mut self, udp: UdpFlow) {
        self.groups.entry(udp).and_modify(|group| group.refusals = 0);
        self.stale.insert(udp);
    }

    /// For when the network has more room.
    pub(super) fn retry_better_ways(&mut self) {
        let second_best = self.groups.iter().filter(|(_, group)| group.refusals > 0).map(|(&udp, _)| udp);
        Vec::from_iter(second_best).into_iter().for_each(|udp| self.start_over(udp));
    }

    /// Tries the next way for each stream that was refused. Returns whether there was any.
    pub(super) fn fall_back(&mut self) -> bool {
        for stream in self.reservations.take_refused() {
            let Some((udp, group)) = stream.udp.and_then(|udp| Some((udp, self.groups.get_mut(&udp)?)))
            else {
                continue;
            };
            if group.terms.has_fallback {
                group.refusals = group.terms.refusals + 1;
                self.stale.insert(udp);
            } else if self.edge_of(&stream.talker) == Edge::Bridge {
                self.reservations.withdraw_if_outgrown(&stream.name);
            }
        }
        let has_any = !self.stale.is_empty();
        self.remake_streams();
        has_any
    }

    pub(super) fn remake_streams(&mut self) {
        for udp in std::mem::take(&mut self.stale) {
            let Some(mut group) = self.groups.remove(&udp) else { continue };
            let topics = group.flows.iter().map(|id| &self.entries[id].flow.topic);
            let mut topics = topics.filter(|topic| !is_housekeeping(topic));
            let first = topics.next();
            group.has_several_topics = topics.any(|topic| Some(topic) != first);
            let made = self.make_stream(udp, &group);
            if let Some(name) = group.stream_name()
                && !matches!(&made, Some(Ok(proposal)) if proposal.stream.name == *name)
            {
                self.reservations.release(name);
            }
            if made.as_ref().map_or_else(|| self.would_be_harmed(&group), Result::is_err) {
                self.reservations.disinherit(udp);
            }
            group.terms = Terms::default();
            group.stream = made.map(|made| {
                let Proposal { stream, terms } = made?;
                let name = stream.name.clone();
                let stations = self.stations.as_ref().filter(|_| terms.is_learned);
                let ceiling = stations.map(|stations| stations.most_learned_mbps(&stream.talker));
                self.reservations.want_within(stream, ceiling);
                group.terms = terms;
                let is_untimed = |id: &&FlowId| self.entries[*id].request_ready.is_none();
                self.newly_requested.extend(group.flows.iter().filter(is_untimed));
                Ok(name)
            });
            if [&group.flows, &group.acknowledged, &group.strays].iter().any(|flows| !flows.is_empty()) {
                self.groups.insert(udp, group);
            }
            self.configs.review();
        }
        self.settle_new_holds();
    }

    fn make_stream(&self, udp: UdpFlow, group: &Group) -> Option<Result<Proposal, GroupError>> {
        let stations = self.stations.as_ref()?;
        let members = self.members_of(group);
        let acknowledged = self.counted(&group.acknowledged, |_| true);
        let lesson = self.learned.port(udp);
        let port = Port {
            edge: self.edge_of(&members.first()?.route.talker),
            members,
            acknowledged: acknowledged.iter().map(|entry| entry.needs.period_ns).collect(),
            spare_frames: lesson.spare_frames,
        };
        let mut refusals = group.refusals;
        let (mut proposal, validity) = loop {
            let proposal = match streams::propose(&port, refusals, |route| stations.has_second_path(route))? {
                Ok(proposal) => proposal,
                Err(withheld) => return Some(Err(GroupError::Withheld(withheld))),
            };
            // The CNC would refuse an invalid stream, so the next way is tried at once.
            match proposal.stream.validate(&stations.network) {
                Err(_) if proposal.terms.has_fallback => refusals += 1,
                validity => break (proposal, validity),
            }
        };
        let stream = &mut proposal.stream;
        if let Some(name) = self.reservations.inherited_name(udp).or(group.stream_name()) {
            stream.name.clone_from(name);
        }
        Some(match (self.why_withheld(stream, group, lesson), validity) {
            (Some(cause), _) => Err(cause),
            (None, Err(error)) => Err(GroupError::Invalid(error)),
            (None, Ok(())) => Ok(proposal),
        })
    }

    /// Why a stream that has room for its flows must not run all the same.
    fn why_withheld(&self, stream: &Stream, group: &Group, lesson: PortLesson) -> Option<GroupError> {
        let is_at_bridge = self.edge_of(&stream.talker) == Edge::Bridge;
        // The CUC may hear a network whose frames pass its devices by, as in a trial.
        let is_carried = group.is_carried || self.hears_its_devices;
        if self.statics.iter().any(|other| other.name == stream.name || other.udp == stream.udp) {
            Some(GroupError::SameAsStatic)
        } else if !group.strays.is_empty() {
            Some(GroupError::Strays)
        } else if let Some(cause) = self.wrong_mac(group, stream.listeners.first()?).filter(|_| is_carried) {
            Some(GroupError::WrongMac(cause))
        } else if is_at_bridge && lesson.overflowed_with.is_some_and(|most| stream.frames > most / 2) {
            Some(GroupError::Overflows)
        } else if is_at_bridge && lesson.is_erratic && stream.excess != Excess::Drop {
            Some(GroupError::Erratic)
        } else {
            group.watch.current_pause().map(GroupError::Paused)
        }
    }

    /// The last bridge writes the listener's `mac` into each frame, so a wrong one loses them all.
    pub(super) fn wrong_mac(&self, group: &Group, listener: &str) -> Option<WrongMac> {
        let heard = group.heard_mac?;
        let stated = self.stations.as_ref()?.network.node(listener)?.mac.filter(|&stated| stated != heard)?;
        Some(WrongMac { heard, stated, listener: listener.to_owned() })
    }

    /// Whether any stream on a port without figures could cost one of its flows data.
    fn would_be_harmed(&self, group: &Group) -> bool {
        group.flows.iter().map(|id| &self.entries[id]).any(|entry| {
            let is_quiet = entry.needs.is_sparse || is_housekeeping(&entry.flow.topic);
            !is_quiet && entry.route().is_some_and(|route| self.edge_of(&route.talker) == Edge::Bridge)
        })
    }

    pub(super) fn edge_of(&self, talker: &str) -> Edge {
        if self.agents.contains(talker) { Edge::Demotes } else { Edge::Bridge }
    }

    /// The flows with figures, and the running ones without for which no imported flow stands in.
    fn members_of(&self, group: &Group) -> Vec<Member<'_>> {
        let mut entries = self.counted(&group.flows, |entry| entry.traffic().is_ok());
        let imported: HashSet<_> =
            entries.iter().filter(|entry| entry.arrived.is_none()).map(|entry| &entry.flow.topic).collect();
        let running = group.flows.iter().map(|id| &self.entries[id]).filter(|entry| entry.arrived.is_some());
        entries.extend(
            running.filter(|entry| entry.traffic().is_err() && !imported.contains(&entry.flow.topic)),
        );
        let members = entries.into_iter();
        members
            .filter_map(|entry| {
                Some(Member { flow: &entry.flow, needs: &entry.needs, route: entry.route()? })
            })
            .collect()
    }

    /// An imported flow stands in for a discovered one of its topic, so only one of the two counts.
    fn counted(&self, ids: &BTreeSet<FlowId>, is_relevant: impl Fn(&Entry) -> bool) -> Vec<&Entry> {
        let relevant = ids.iter().map(|id| &self.entries[id]).filter(|entry| is_relevant(entry));
        let (mut counted, imported): (Vec<_>, Vec<_>) = relevant.partition(|entry| entry.arrived.is_some());
        let discovered: HashSet<_> = counted.iter().map(|entry| &entry.flow.topic).collect();
        counted.extend(imported.into_iter().filter(|entry| !discovered.contains(&entry.flow.topic)));
        counted
    }
}
