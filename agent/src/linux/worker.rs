//! The thread that talks to the kernel. It carries out changes, and repairs what drifts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use takt_device::{ChangeTime, DeviceFacts, Tables, network_time};
use takt_model::{DeviceState, DeviceStatus, InputError, NodeKind, PortStatus, Profile};
use tokio::sync::oneshot;

use super::device::{MOST_REQUEST_NS, Port, Removal, Setting, sleep_until};
use super::error::{InterfaceError, LinuxError};
use super::kernel::{self, Interfaces, Kernel};
use super::ledger::{Ledger, Sources};
use super::marks::Marks;
use super::program::Program;
use super::relay::{Relay, tap_of};
use super::rule::Stage;
use super::schedule::{MOST_ENTRIES, Schedule};
use super::{Counters, LinuxOptions, lock, ptp4l, run_in_real_time};
use crate::StartError;
use crate::netlink::Socket;

const CHECK_EVERY: Duration = Duration::from_millis(500);
/// Tagging starts this long after the admit time, when the first bridge is sure to take the frames.
const TAGGING_DELAY_NS: u64 = 10_000_000;
/// Below the relay's, whose frames cannot wait.
const LIST_PRIORITY: u8 = 30;
/// After this many gaps in a row, a list is sent however late the thread is.
const MOST_MISSES: u8 = 16;

pub(super) type Reply<T> = oneshot::Sender<Result<T, LinuxError>>;

pub(super) enum Order {
    Prepare(Box<Tables>, Reply<()>),
    Commit(ChangeTime),
    Verify(Reply<()>),
    Read(Reply<Tables>),
}

pub(super) struct Worker {
    pub facts: Arc<Mutex<DeviceFacts>>,
    pub ledger: Arc<Ledger>,
    options: LinuxOptions,
    counters: Counters,
    kernel: Kernel,
    relay: Option<Relay>,
    marks: Marks,
    /// Why the kernel has refused a rule for fragments. The next commit tries again.
    fragment_refusal: Option<LinuxError>,
    proposed: Option<Tables>,
    /// `None` until the agent is configured: a restarted agent leaves the kernel alone.
    wanted: Option<Tables>,
    /// By interface. The kernel's own marks can be deleted by hand.
    owned_vlans: BTreeMap<String, BTreeSet<u16>>,
    /// How long the kernel took for the last gate list.
    request_time: u64,
}

impl Worker {
    pub(super) fn new(options: LinuxOptions, counters: Counters) -> Result<Self, StartError> {
        let status = DeviceStatus::new(options.node.clone(), DeviceState::Pending, None);
        let facts = Arc::new(Mutex::new(DeviceFacts::new(status, NodeKind::Station, Profile::Linux)));
        let kernel = Kernel::open().map_err(StartError::Kernel)?;
        let mut worker = Self {
            facts,
            ledger: Arc::new(Ledger::open().map_err(StartError::Kernel)?),
            options,
            counters,
            kernel,
            relay: None,
            marks: Marks::default(),
            fragment_refusal: None,
            proposed: None,
            wanted: None,
            owned_vlans: BTreeMap::new(),
            request_time: MOST_REQUEST_NS,
        };
        let seen = worker.observe().map_err(|cause| StartError::Kernel(std::io::Error::other(cause)))?;
        if let Some(port) = worker.options.ports.iter().find(|port| !seen.contains_key(&port.interface)) {
            return Err(InputError::new(&port.interface, "there is no such interface").into());
        }
        worker.check();
        Ok(worker)
    }

    pub(super) fn run(mut self, orders: Receiver<Order>) {
        let mut next_check = Instant::now() + CHECK_EVERY;
        loop {
            match orders.recv_timeout(next_check.saturating_duration_since(Instant::now())) {
                Ok(Order::Prepare(tables, reply)) => {
                    // The change may give the address of a stream that has gone to another.
                    self.ledger.close_idle_accounts();
                    let _ = reply.send(self.rehearse(&tables));
                    self.proposed = Some(*tables);
                }
                Ok(Order::Commit(at)) => {
                    let old = self.proposed.take().and_then(|new| self.wanted.replace(new));
                    let old = old.filter(has_demotion).and_then(|old| Program::new(&old, &self.options).ok());
                    self.fragment_refusal = None;
                    let outcome = self.converge(at, &old.unwrap_or_default());
                    self.report(outcome.map(drop));
                }
                Ok(Order::Verify(reply)) => {
                    self.check();
                    let _ = reply.send(Ok(()));
                }
                Ok(Order::Read(reply)) => drop(reply.send(self.read_back())),
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    self.check();
                    next_check = Instant::now() + CHECK_EVERY;
                }
            }
        }
    }

    fn check(&mut self) {
        let outcome = self.converge(ChangeTime::default(), &Program::default());
        if matches!(outcome, Ok(true)) {
            tracing::warn!("restored what the kernel had lost or been given by hand");
            self.counters.repairs.inc();
        }
        self.report(outcome.map(drop));
    }

    fn report(&self, outcome: Result<(), LinuxError>) {
        let (state, message) = match outcome {
            Err(cause) => (DeviceState::Refused, Some(cause.to_string())),
            Ok(()) if self.wanted.is_none() => {
                (DeviceState::Pending, Some("the agent has been given no configuration".into()))
            }
            Ok(()) => (DeviceState::Configured, self.warning()),
        };
        let status = &mut lock(&self.facts).status;
        if state == DeviceState::Refused && status.message != message {
            tracing::error!(cause = message, "cannot configure the kernel");
        }
        if state == DeviceState::Configured && message.is_some() && status.message != message {
            tracing::warn!(cause = message, "runs the configuration with a limit");
        }
        status.state = state;
        status.message = message;
    }

    /// What it leaves undone of a configuration that it runs.
    fn warning(&self) -> Option<String> {
        let mut warnings = Vec::new();
        if self.options.ptp4l_file.is_none()
            && self.wanted.as_ref().is_some_and(|tables| tables.clock.is_some())
        {
            warnings.push("without --ptp4l, its clock is left as it is".to_owned());
        }
        let refusal = self.fragment_refusal.as_ref().map(ToString::to_string);
        if let Some(cause) = self.marks.fault().map(ToString::to_string).or(refusal) {
            warnings.push(format!("IP fragments travel as best effort: {cause}"));
        }
        (!warnings.is_empty()).then(|| warnings.join("; "))
    }

    /// Reads the kernel, and publishes the state of the ports.
    fn observe(&mut self) -> Result<Interfaces, LinuxError> {
        let names =
            self.options.ports.iter().flat_map(|port| [port.interface.clone(), tap_of(&port.interface)]);
        let seen = self.kernel.observe(&names.collect()).map_err(LinuxError::Read)?;
        let ports = self.options.named_ports().map(|(name, port)| {
            let interface = seen.get(&port.interface);
            let mut status = PortStatus::new(name, interface.is_some_and(|interface| interface.has_carrier));
            status.mbps = interface.and_then(|interface| interface.mbps).into_iter().chain(port.mbps).min();
            status.mac = interface.and_then(|interface| interface.mac);
            status
        });
        let mut facts = lock(&self.facts);
        facts.ports = ports.collect();
        facts.max_gate_entries = Some(MOST_ENTRIES);
        facts.kind = if seen.values().any(|interface| interface.vlans.is_some()) {
            NodeKind::Bridge
        } else {
            NodeKind::Station
        };
        // Many drivers reset the link to load a list.
        facts.status.may_drop_at_change = self.options.offload;
        Ok(seen)
    }

    /// What the kernel holds, once the relay that `program` needs is there.
    fn observe_for(&mut self, program: &Program) -> Result<Interfaces, LinuxError> {
        let seen = self.observe()?;
        let taps: Vec<_> = self.options.ports.iter().map(|port| seen.get(&tap_of(&port.interface))).collect();
        if program.relayed.is_empty()
            || self.relay.is_some() && taps.iter().all(|tap| tap.is_some_and(|tap| tap.is_enabled))
        {
            return Ok(seen);
        }
        if self.relay.is_some() && taps.iter().all(Option::is_some) {
            let requests: Vec<_> =
                taps.into_iter().flatten().map(|tap| kernel::enabling(tap.index)).collect();
            self.kernel.socket.send(&requests).map_err(LinuxError::EnableTap)?;
        } else {
            // The old relay's devices may linger for a moment. The next check then tries again.
            self.relay = None;
            self.relay = Some(Relay::start(&self.options.ports, self.counters.clone())?);
        }
        self.observe()
    }

    fn ports<'a>(
        &self,
        program: &'a Program,
        seen: &'a Interfaces,
    ) -> Result<Vec<(&'a str, Port<'a>)>, LinuxError> {
        let busy = program.interfaces.iter().filter(|(name, duties)| {
            seen.contains_key(*name) || duties.list.is_some() || !duties.rules.is_empty()
        });
        let ports = busy.map(|(name, duties)| {
            let interface = seen.get(name).ok_or_else(|| InterfaceError::Missing.at(name))?;
            let mbps =
                self.options.ports.iter().find(|port| port.interface == *name).and_then(|port| port.mbps);
            let setting = Setting {
                mbps,
                offload: self.options.offload,
                lacks_fragments: self.fragment_refusal.is_some(),
                owned_vlans: self.owned_vlans.get(name),
            };
            Ok((name.as_str(), Port::new(name, duties, interface, setting, &|name| index_in(seen, name))?))
        });
        ports.collect()
    }

    /// Finds out whether the kernel will take `tables`, as far as that changes nothing for any frame.
    fn rehearse(&mut self, tables: &Tables) -> Result<(), LinuxError> {
        let program = Program::new(tables, &self.options)?;
        let seen = self.observe_for(&program)?;
        self.ports(&program, &seen)?
            .iter_mut()
            .try_for_each(|(_, port)| port.scaffold(&mut self.kernel.socket, true))
    }

    /// Brings the kernel to the wanted tables. Returns whether there was anything to do.
    /// `old` is what has run until this commit, if any of its streams must be let drain.
    fn converge(&mut self, at: ChangeTime, old: &Program) -> Result<bool, LinuxError> {
        let Some(tables) = &self.wanted else { return self.observe().map(|_| false) };
        let program = Program::new(tables, &self.options);
        let clock = ptp4l::write(tables, &self.options);
        let program = program.inspect_err(|_| drop(self.observe()))?;
        let seen = self.observe_for(&program)?;
        let mut ports = self.ports(&program, &seen)?;
        let socket = &mut self.kernel.socket;
        let indices = |name: &str| index_in(&seen, name);
        self.owned_vlans =
            ports.iter().map(|(name, port)| ((*name).to_owned(), port.owned_vlans.clone())).collect();
        let sources: Sources =
            ports.iter_mut().flat_map(|(_, port)| std::mem::take(&mut port.sources)).collect();
        self.ledger.add(&sources);
        ports.retain(|(_, port)| !port.is_right());
        ports.iter_mut().for_each(|(_, port)| port.let_drain(old, &indices));

        remove_surplus(&ports, socket, &self.ledger, Removal::AtCommit)?;
        if old.demoted.is_empty() {
            self.ledger.keep_only(&sources);
        }
        for (_, port) in &mut ports {
            port.hold(socket, true)?;
            port.scaffold(socket, false)?;
            port.throttle(socket, true)?;
        }
        let pause = self.ledger.pause();
        let last_start = send_lists(
            ports.iter().map(|(_, port)| port).filter(|port| port.needs_list()).collect(),
            socket,
            at.change.0,
            &mut self.request_time,
        )?;
        drop(pause);
        // A list of the operator's may start in the far future, and nothing need wait for that.
        let admit = at.admit.0.max(last_start.min(network_time().0.max(at.change.0) + (1 << 31)));
        let add = |socket: &mut Socket, stage| {
            ports.iter().try_for_each(|(_, port)| port.add(socket, stage, &indices))
        };
        sleep_until(at.change.0);
        remove_surplus(&ports, socket, &self.ledger, Removal::AtChange)?;
        self.relay.iter_mut().try_for_each(|relay| relay.configure(&program.relayed))?;
        add(socket, Stage::Transit)?;
        sleep_until(admit);
        add(socket, Stage::Edge)?;
        sleep_until(admit + TAGGING_DELAY_NS);
        add(socket, Stage::Tagging)?;
        if let Err(cause) = add(socket, Stage::Fragments) {
            self.fragment_refusal = Some(cause);
        }
        ports.iter().try_for_each(|(_, port)| port.throttle(socket, false))?;
        let has_marked = self.marks.converge(&program.marked);
        remove_surplus(&ports, socket, &self.ledger, Removal::AfterChange)?;
        self.ledger.keep_only(&sources);
        if let Some(pause) = ports.iter().filter_map(|(_, port)| port.pause()).max() {
            sleep_until(network_time().0 + pause);
            ports.iter().try_for_each(|(_, port)| port.hold(socket, false))?;
        }
        Ok(clock? || has_marked || !ports.is_empty())
    }

    /// The kernel's gate lists and VLANs, and those wanted entries of which it has every rule.
    fn read_back(&mut self) -> Result<Tables, LinuxError> {
        let mut tables = self.wanted.clone().unwrap_or_default();
        let program = Program::new(&tables, &self.options)?;
        let seen = self.observe()?;
        let ports = self.ports(&program, &seen)?;
        let broken: BTreeSet<_> =
            ports.iter().flat_map(|(_, port)| &port.missing).filter_map(|rule| rule.serves).collect();
        tables.streams.retain(|stream| !broken.contains(&(stream.vid, stream.dest_mac)));
        tables.forwarding.retain(|entry| !broken.contains(&(entry.vid, entry.dest_mac)));
        tables.clock = tables.clock.clone().filter(|_| ptp4l::is_written(&tables, &self.options));
        let wanted_lists = std::mem::take(&mut tables.gate_lists);
        for (name, interface) in
            self.options.named_ports().filter_map(|(name, port)| Some((name, seen.get(&port.interface)?)))
        {
            for (vlan, held) in
                tables.vlans.iter_mut().filter_map(|vlan| Some((vlan, interface.vlans.as_ref()?)))
            {
                if !held.contains_key(&vlan.vid) {
                    _ = (vlan.tagged.remove(&name), vlan.untagged.remove(&name));
                }
            }
            let Some((qdisc, running)) =
                interface.taprio.as_ref().and_then(|qdisc| Some((qdisc, qdisc.schedule()?)))
            else {
                continue;
            };
            // With fewer than eight queues, the kernel's masks say less than the list did.
            let same = wanted_lists.iter().filter(|list| list.port == name).find(|list| {
                Schedule::new(list, qdisc.classes, None).is_ok_and(|wanted| wanted.is_like(running))
            });
            tables.gate_lists.push(same.cloned().unwrap_or_else(|| running.to_list(name, qdisc.classes)));
        }
        Ok(tables)
    }
}

fn has_demotion(tables: &Tables) -> bool {
    tables.streams.iter().filter_map(|stream| stream.filter).any(|filter| !filter.excess.is_drop())
}

/// A rule takes its counts with it, so they are read first.
fn remove_surplus(
    ports: &[(&str, Port)],
    socket: &mut Socket,
    ledger: &Ledger,
    now: Removal,
) -> Result<(), LinuxError> {
    if ports.iter().any(|(_, port)| port.removes(now)) {
        ledger.read();
    }
    ports.iter().try_for_each(|(_, port)| port.remove_surplus(socket, now))
}

/// Sends each list at its port's next moment. Returns when the last one starts.
fn send_lists(
    mut ports: Vec<&Port>,
    socket: &mut Socket,
    change: u64,
    request_time: &mut u64,
) -> Result<u64, LinuxError> {
    if ports.is_empty() {
        return Ok(0);
    }
    let send = move || {
        run_in_real_time(LIST_PRIORITY);
        let mut last_start = 0;
        let mut misses = 0;
        while let Some((moment, next)) = ports.iter().map(|port| port.moment()).zip(0..).min() {
            match ports[next].send_list(socket, (moment, change), request_time, misses < MOST_MISSES)? {
                Some(start) => (last_start, misses, _) = (start.max(last_start), 0, ports.swap_remove(next)),
                None => misses += 1,
            }
        }
        Ok(last_start)
    };
    std::thread::scope(|scope| scope.spawn(send).join()).map_err(|_| LinuxError::SendLists)?
}

fn index_in(seen: &Interfaces, name: &str) -> u32 {
    seen.get(name).map_or(0, |interface| interface.index)
}
