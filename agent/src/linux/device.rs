//! One interface: how what the kernel holds differs from its duties, and the steps that mend it.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use netlink_packet_route::tc::TcHandle;
use takt_device::network_time;

use super::error::{InterfaceError, LinuxError, Step};
use super::kernel::{self, Interface};
use super::ledger::Sources;
use super::program::{Duties, Program};
use super::rule::{Action, Indices, Match, Rule, RuleId, Side, Stage};
use super::schedule::{Classes, MOST_CLASSES, Schedule};
use super::taprio::{self, Reported, Taprio};
use crate::netlink::{Request, Socket};

/// What the kernel is taken to need for one list.
const LEAST_REQUEST_NS: u64 = 50_000;
pub(super) const MOST_REQUEST_NS: u64 = 500_000;
/// For building a request, and again for the kernel to read it.
const LEAD_NS: u64 = 4_000_000;
/// The longest that a frame is taken to have waited among best effort.
const DRAIN_NS: u64 = 200_000_000;

pub(super) fn sleep_until(time: u64) {
    // The clock may be set back meanwhile, which must not stop the worker for long.
    std::thread::sleep(
        Duration::from_nanos(time.saturating_sub(network_time().0)).min(Duration::from_secs(30)),
    );
}

/// When in a change something goes that is no longer wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Removal {
    AtCommit,
    /// It carries frames that are on their way, and is in the way of a new rule.
    AtChange,
    /// It carries such frames, and the new rules need not wait for its removal.
    AfterChange,
}

pub(super) struct Port<'a> {
    name: &'a str,
    seen: &'a Interface,
    taprio: Taprio,
    offload: bool,
    schedule: Option<Schedule>,
    pub missing: Vec<&'a Rule>,
    surplus: BTreeMap<&'a RuleId, Removal>,
    vlan_removal: Removal,
    /// Its wanted rules that count frames.
    pub sources: Sources,
    /// Drop the streams that have been leaving by it without their gates.
    holds: Vec<Rule>,
    /// Those that are ours: `None` for one that goes, or else whether it is untagged.
    vlans: BTreeMap<u16, Option<bool>>,
    /// The VLANs that we have added, or will.
    pub owned_vlans: BTreeSet<u16>,
}

/// What the operator has said of a port, and what the worker remembers.
pub(super) struct Setting<'a> {
    pub mbps: Option<u32>,
    pub offload: bool,
    /// The kernel has refused the rules for fragments, so they are not missed.
    pub lacks_fragments: bool,
    pub owned_vlans: Option<&'a BTreeSet<u16>>,
}

impl<'a> Port<'a> {
    /// An error says why the interface cannot do its duties.
    pub(super) fn new(
        name: &'a str,
        duties: &'a Duties,
        seen: &'a Interface,
        setting: Setting,
        indices: Indices,
    ) -> Result<Self, LinuxError> {
        let classes = Classes(seen.queues.clamp(1, MOST_CLASSES.into()) as u8);
        let schedule = duties.list.as_ref().map(|list| Schedule::new(list, classes, seen.mbps)).transpose();
        let schedule = schedule.map_err(|cause| InterfaceError::from(cause).at(name))?;
        check(duties, seen, classes).map_err(|cause| cause.at(name))?;

        // A VLAN that was there before us is the operator's, and so is what else it carries.
        let marked = seen.rules.iter().filter_map(|rule| rule.fence);
        let ours: BTreeSet<_> = marked.chain(setting.owned_vlans.into_iter().flatten().copied()).collect();
        let held = |vid: &u16| seen.vlans.as_ref().and_then(|vlans| vlans.get(vid).copied());
        let owned_vlans: BTreeSet<_> =
            duties.vlans.keys().filter(|vid| ours.contains(vid) || held(vid).is_none()).copied().collect();
        let vlans = ours.union(&owned_vlans).map(|vid| (*vid, duties.vlans.get(vid).copied()));
        let vlans = vlans.filter(|(vid, wanted)| seen.vlans.is_some() && held(vid) != *wanted).collect();

        let rules = duties
            .rules
            .iter()
            .filter(|rule| !matches!(rule.matching, Match::Vlan(vid) if !owned_vlans.contains(&vid)));
        let wanted: BTreeMap<_, _> = rules.map(|rule| (rule.id(indices), rule)).collect();
        let slowed = seen.mbps.zip(setting.mbps).filter(|(own, paced)| paced < own);
        if let Some((own, paced)) = slowed.filter(|_| duties.list.is_some()) {
            let slowest = taprio::slowest_pace(own, seen.mtu);
            if paced < slowest {
                return Err(InterfaceError::Pace { mbps: own, slowest }.at(name));
            }
        }
        let (handle, is_offloaded) = seen
            .taprio
            .as_ref()
            .map_or((TcHandle::UNSPEC, false), |running| (running.handle, running.is_offloaded));
        let mut port = Self {
            name,
            seen,
            taprio: Taprio { index: seen.index, handle, classes, is_offloaded, slowed },
            offload: setting.offload,
            schedule,
            missing: wanted
                .iter()
                .filter(|(id, _)| !seen.rules.contains(id))
                .map(|(_, rule)| *rule)
                .filter(|rule| !(setting.lacks_fragments && rule.stage == Stage::Fragments))
                .collect(),
            surplus: seen
                .rules
                .iter()
                .filter(|id| !wanted.contains_key(id))
                .map(|id| (id, Removal::AtCommit))
                .collect(),
            vlan_removal: Removal::AtCommit,
            sources: wanted
                .iter()
                .filter_map(|(id, rule)| Some(((seen.index, id.clone()), (rule.serves?, rule.role()?))))
                .collect(),
            holds: Vec::new(),
            vlans,
            owned_vlans,
        };
        if port.needs_list() && port.usable().and_then(Reported::schedule).is_none() {
            let leaving =
                wanted.iter().filter(|&(id, rule)| rule.side == Side::Egress && seen.rules.contains(id));
            port.holds.extend(leaving.filter_map(|(_, &rule)| match rule.matching {
                Match::Stream(vid, address) => Some(Rule {
                    matching: Match::Held(vid, address),
                    actions: vec![Action::Drop],
                    ..rule.clone()
                }),
                _ => None,
            }));
        }
        Ok(port)
    }

    /// Puts off the removal of all that the last frames of the demoted streams of `old` need. Only their
    /// tagging goes at the commit, after which their flows are best effort and lose nothing.
    pub(super) fn let_drain(&mut self, old: &Program, indices: Indices) {
        let Some(duties) = old.interfaces.get(self.name).filter(|_| !old.demoted.is_empty()) else { return };
        self.vlan_removal = Removal::AfterChange;
        let is_needed = |rule: &&Rule| {
            rule.stage < Stage::Tagging && rule.serves.is_none_or(|stream| old.demoted.contains(&stream))
        };
        for rule in duties.rules.iter().filter(is_needed) {
            if let Some(removal) = self.surplus.get_mut(&rule.id(indices)) {
                let is_replaced =
                    self.missing.iter().any(|new| (new.side, new.matching) == (rule.side, rule.matching));
                *removal = if is_replaced { Removal::AtChange } else { Removal::AfterChange };
            }
        }
    }

    pub(super) fn removes(&self, now: Removal) -> bool {
        self.surplus.values().any(|&removal| removal == now)
    }

    /// How long its streams must pause once its list runs again.
    ///
    /// A frame that came late waits downstream for the next window, whose own frame then waits for the
    /// one after it. Only a gap in the stream lets such a queue run empty.
    pub(super) fn pause(&self) -> Option<u64> {
        self.schedule
            .as_ref()
            .filter(|_| !self.holds.is_empty())
            .map(|schedule| 2 * schedule.cycle + DRAIN_NS)
    }

    pub(super) fn hold(&self, socket: &mut Socket, is_held: bool) -> Result<(), LinuxError> {
        let request = |rule: &Rule| match is_held {
            true => rule.request(self.seen.index, &|_| 0, false),
            false => rule.id(&|_| 0).removal(self.seen.index),
        };
        self.send(socket, Step::Hold, &self.holds.iter().map(request).collect::<Vec<_>>())
    }

    /// A new list makes taprio forget what it has sent in the gap. At full speed, best effort would then run
    /// up to a frame into the next window.
    pub(super) fn throttle(&self, socket: &mut Socket, is_throttled: bool) -> Result<(), LinuxError> {
        let is_due = self.needs_list() && self.running().is_some() || self.is_left_throttled();
        self.send(socket, Step::Throttle, &Vec::from_iter(is_due.then(|| self.taprio.throttle(is_throttled))))
    }

    fn is_left_throttled(&self) -> bool {
        self.seen.is_throttled && self.schedule.is_some() && self.usable().is_some()
    }

    /// Our qdiscs, if they are whole and their timer runs.
    fn usable(&self) -> Option<&Reported> {
        self.seen.taprio.as_ref().filter(|running| {
            let is_current =
                !self.seen.has_carrier || running.handle == taprio::handle_for(self.seen.carrier_changes);
            let is_paced = running.is_offloaded || self.seen.shapers == usize::from(running.classes.0);
            // Adding or removing clsact stops the timer too.
            self.seen.hooks.is_some()
                && taprio::is_ours(running.handle)
                && is_current
                && is_paced
                && running.is_whole
                && running.classes == self.taprio.classes
        })
    }

    pub(super) fn needs_list(&self) -> bool {
        let running = self.usable().and_then(Reported::schedule);
        self.schedule.as_ref().is_some_and(|wanted| !running.is_some_and(|running| running.is_like(wanted)))
    }

    fn has_surplus_list(&self) -> bool {
        self.schedule.is_none()
            && self.seen.taprio.as_ref().is_some_and(|running| running.schedule().is_some())
    }

    pub(super) fn is_right(&self) -> bool {
        !self.needs_list()
            && !self.has_surplus_list()
            && !self.is_left_throttled()
            && self.missing.is_empty()
            && self.surplus.is_empty()
            && self.vlans.is_empty()
    }

    fn send(&self, socket: &mut Socket, step: Step, requests: &[Request]) -> Result<(), LinuxError> {
        // One by one, since an error's reply repeats its request and many would overflow the socket.
        requests
            .iter()
            .try_for_each(|request| socket.send(std::slice::from_ref(request)).map(drop))
            .map_err(|error| self.refusal(step, error))
    }

    fn refusal(&self, step: Step, error: io::Error) -> LinuxError {
        InterfaceError::Refused { step, error }.at(self.name)
    }

    /// Makes the qdiscs that the duties need. They let everything pass, as before.
    pub(super) fn scaffold(&mut self, socket: &mut Socket, is_rehearsal: bool) -> Result<(), LinuxError> {
        // Hardware takes a list at once, and a list that runs must run on until the commit.
        let would_disturb =
            self.offload || self.seen.taprio.as_ref().is_some_and(|running| running.schedule().is_some());
        let needs_hooks = self.seen.hooks.is_none() && (self.schedule.is_some() || !self.missing.is_empty());
        if needs_hooks && !(is_rehearsal && would_disturb) {
            self.send(socket, Step::AddClsact, &[kernel::new_hooks(self.seen.index)])?;
        }
        let Some(schedule) =
            self.schedule.as_ref().filter(|_| self.usable().is_none() && !(is_rehearsal && would_disturb))
        else {
            return Ok(());
        };
        if self.seen.taprio.is_some() {
            self.send(socket, Step::RemoveTaprio, &[kernel::root_removal(self.seen.index)])?;
        }
        self.taprio.handle = taprio::handle_for(self.seen.carrier_changes);
        self.taprio.is_offloaded = self.offload;
        if self.offload {
            match socket.send(&[self.taprio.creation(schedule)]) {
                Ok(_) => return Ok(()),
                Err(error) => {
                    tracing::warn!(interface = self.name, %error, "the driver does not take the gate list; software runs it")
                }
            }
            self.taprio.is_offloaded = false;
        }
        self.send(socket, Step::AddTaprio, &[self.taprio.creation(&Schedule::idle())])?;
        self.send(socket, Step::AddShapers, &self.taprio.children())
    }

    /// Tagging goes first, since its ids are the lowest.
    pub(super) fn remove_surplus(&self, socket: &mut Socket, now: Removal) -> Result<(), LinuxError> {
        let rules = self.surplus.iter().filter(|&(_, &removal)| removal == now);
        let vlans = self.vlans.iter().filter(|(_, wanted)| wanted.is_none() && self.vlan_removal == now);
        self.send(
            socket,
            Step::RemoveVlan,
            &vlans.map(|(&vid, _)| kernel::membership(self.seen.index, vid, None)).collect::<Vec<_>>(),
        )?;
        self.send(
            socket,
            Step::RemoveFilter,
            &rules.map(|(id, _)| id.removal(self.seen.index)).collect::<Vec<_>>(),
        )
    }

    /// The list that software runs now, if the change must step around it.
    fn running(&self) -> Option<&Schedule> {
        let qdisc = self.usable().filter(|qdisc| !qdisc.is_offloaded && self.seen.has_carrier)?;
        qdisc.running.as_ref().filter(|running| {
            running.entries.iter().map(|&(_, length)| u64::from(length)).sum::<u64>() == running.cycle
        })
    }

    /// The next time at which its list can be [sent](Self::send_list).
    pub(super) fn moment(&self) -> u64 {
        let now = network_time().0;
        self.running().map_or(now, |running| running.next_long_gap(now + LEAD_NS))
    }

    /// Returns the time at which the list starts, or `None` if the moment was missed and `may_wait`.
    ///
    /// A request opens all of taprio's gates until its timer next fires. So it is sent at the start of
    /// a gap, after another that makes the timer fire at once: the running list again, from a moment on.
    /// That moment must come after both are in, so it depends on `request_time`, which is measured anew.
    pub(super) fn send_list(
        &self,
        socket: &mut Socket,
        (moment, change): (u64, u64),
        request_time: &mut u64,
        may_wait: bool,
    ) -> Result<Option<u64>, LinuxError> {
        let Some(schedule) = &self.schedule else { return Ok(Some(0)) };
        let schedule = schedule.starting(change.max(moment + LEAD_NS));
        let list = self.taprio.change(&schedule);
        let failed = |error| self.refusal(Step::SendList, error);
        // Being too late leaves the gates open for the whole gap, so a long gap buys some safety.
        let spare =
            self.running().and_then(Schedule::longest_gap).map_or(0, |gap| gap / 6).min(2 * MOST_REQUEST_NS);
        let delay = spare.max(3 * *request_time);
        let shortest = 480_000 / u64::from(self.seen.mbps.unwrap_or(10)) + 1;
        let nudge = self.running().and_then(|running| running.restarted_at(moment + delay, shortest));
        let requests: Vec<_> = nudge.iter().map(|nudge| self.taprio.change(nudge)).chain([list]).collect();
        sleep_until(moment);
        // Better to wait for the kernel's lock with a request that does no harm.
        socket.send(&[kernel::no_change(self.seen.index)]).map_err(failed)?;
        let began = network_time().0;
        if may_wait && nudge.is_some() && began > moment + delay / 8 {
            return Ok(None);
        }
        socket.send(&requests).map_err(failed)?;
        let ended = network_time().0;
        *request_time =
            (ended.saturating_sub(began) / requests.len() as u64).clamp(LEAST_REQUEST_NS, MOST_REQUEST_NS);
        if nudge.is_some() && ended > moment + delay {
            tracing::warn!(
                interface = self.name,
                "the kernel took a gate list late; frames may have left out of turn"
            );
        }
        Ok(Some(schedule.base))
    }

    pub(super) fn add(&self, socket: &mut Socket, stage: Stage, indices: Indices) -> Result<(), LinuxError> {
        for rule in self.missing.iter().filter(|rule| rule.stage == stage) {
            let outcome = socket.send(&[rule.request(self.seen.index, indices, self.offload)]);
            outcome.map_err(|error| {
                self.refusal(Step::AddFilter { command: rule.command(self.name, self.offload) }, error)
            })?;
        }
        if stage != Stage::Transit {
            return Ok(());
        }
        let vlans = self.vlans.iter().filter(|(_, wanted)| wanted.is_some());
        self.send(
            socket,
            Step::AddVlan,
            &vlans
                .map(|(&vid, &untagged)| kernel::membership(self.seen.index, vid, untagged))
                .collect::<Vec<_>>(),
        )?;
        self.send(
            socket,
            Step::RemoveTaprio,
            &Vec::from_iter(self.has_surplus_list().then(|| kernel::root_removal(self.seen.index))),
        )
    }
}

fn check(duties: &Duties, seen: &Interface, classes: Classes) -> Result<(), InterfaceError> {
    if duties.list.is_some() && classes.0 == 1 {
        return Err(InterfaceError::OneQueue);
    }
    if let Some(priority) =
        duties.priorities.iter().find(|&&priority| duties.list.is_some() && classes.of(priority) == 0)
    {
        let lowest = MOST_CLASSES + 1 - classes.0;
        return Err(InterfaceError::Priority { queues: classes.0, lowest, priority: *priority });
    }
    if duties.least_mtu > seen.mtu {
        return Err(InterfaceError::Mtu { needed: duties.least_mtu, mtu: seen.mtu });
    }
    match seen.hooks.as_deref() {
        Some(kind) if kind != "clsact" && !duties.rules.is_empty() => {
            Err(InterfaceError::OtherQdisc { kind: kind.to_owned() })
        }
        _ => Ok(()),
    }
}
