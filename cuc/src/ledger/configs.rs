//! What Takt's own endpoints are told of their streams, and what they reply.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use takt_dds::{Change, Confirmation, Guid, GuidPrefix, Protection, Role, Schedule, Shaping, StreamConfig};
use takt_model::{DeviceState, Nanos};

use super::{Entry, Ledger};
use crate::events::{Event, Pair, Source};
use crate::flows::FlowId;
use crate::streams::Route;
use crate::uni::{Progress, Scheduled, Schedules};

/// A flow with at least one end that takes configurations.
pub(super) struct Configured {
    /// The last that was sent, and its version.
    pub(super) sent: Option<(StreamConfig, u64)>,
    /// Those ends, each with its last reply.
    pub(super) ends: Vec<(Role, Guid, Option<Confirmation>)>,
}

#[derive(Default)]
pub(super) struct Configs {
    endpoints: HashSet<Guid>,
    pub(super) flows: BTreeMap<Pair, Configured>,
    ended: BTreeSet<Pair>,
    /// What the devices run, or will from the time beside it.
    running: HashMap<String, (Scheduled, Nanos)>,
    needs_review: bool,
}

impl Configs {
    pub(super) fn note(&mut self, event: &Event) {
        match event {
            Event::Alive(endpoint) if endpoint.source == Source::Served && endpoint.participant.is_takt() => {
                self.endpoints.insert(endpoint.data.guid);
            }
            Event::Gone(data, Source::Served) => _ = self.endpoints.remove(&data.guid),
            _ => {}
        }
    }

    /// Another flow can change this one's stream too.
    pub(super) fn set_flow(&mut self, id: FlowId, exists: bool) {
        if let FlowId::Discovered(pair) = id {
            let ends = [(Role::Writer, pair.writer), (Role::Reader, pair.reader)].into_iter();
            let ends =
                ends.filter(|(_, guid)| self.endpoints.contains(guid)).map(|(role, guid)| (role, guid, None));
            let ends: Vec<_> = ends.collect();
            if exists && !ends.is_empty() {
                self.ended.remove(&pair);
                self.flows.insert(pair, Configured { sent: None, ends });
            } else if self.flows.remove(&pair).is_some() {
                self.ended.insert(pair);
            }
        }
        self.review();
    }

    pub(super) fn review(&mut self) {
        self.needs_review = !self.flows.is_empty() || !self.ended.is_empty();
    }
}

impl Ledger {
    pub(crate) fn has_configurable_flows(&self) -> bool {
        !self.configs.flows.is_empty()
    }

    pub(crate) fn has_configs_to_review(&self) -> bool {
        self.configs.needs_review
    }

    pub(crate) fn handle_schedules(&mut self, Schedules { admit_ns, whole, streams, removed }: Schedules) {
        let running = &mut self.configs.running;
        let mut earlier = if whole { std::mem::take(running) } else { HashMap::new() };
        removed.iter().for_each(|name| _ = running.remove(name));
        for stream in
            streams.into_iter().filter(|stream| self.reservations.is_own(&stream.request)).collect::<Vec<_>>()
        {
            let name = stream.request.name.clone();
            if self.reservations.answer(&name).is_some_and(|answer| answer.entry != stream.entry) {
                self.reservations.refresh(&name);
            }
            let same = earlier.remove(&name).or(running.remove(&name)).filter(|(old, _)| *old == stream);
            running.insert(name, same.unwrap_or((stream, admit_ns)));
        }
        self.configs.review();
    }

    pub(crate) fn handle_confirmation(&mut self, sender: GuidPrefix, confirmation: &Confirmation) {
        let pair = Pair { writer: confirmation.writer, reader: confirmation.reader };
        let ends = self.configs.flows.get_mut(&pair).into_iter().flat_map(|flow| &mut flow.ends);
        ends.filter(|(_, guid, _)| guid.prefix == sender)
            .for_each(|(.., reply)| *reply = Some(confirmation.clone()));
    }

    /// The changes that the two ends of each pair must get. A backup leaves that to the active CUC.
    pub(crate) fn take_configs(&mut self) -> Vec<(Pair, Change)> {
        let ended = std::mem::take(&mut self.configs.ended);
        if !std::mem::take(&mut self.configs.needs_review) {
            return Vec::new();
        }
        if !self.speaks_to_endpoints() {
            self.configs.flows.values_mut().for_each(|flow| flow.sent = None);
            return Vec::new();
        }
        let withdrawal = |pair: Pair| (pair, StreamConfig::withdrawal(pair.writer, pair.reader));
        let mut changes: Vec<_> = ended.into_iter().map(withdrawal).collect();
        let mut flows = std::mem::take(&mut self.configs.flows);
        for (&pair, flow) in &mut flows {
            let config = self.entries.get(&FlowId::Discovered(pair)).map(|entry| self.config_of(pair, entry));
            if let Some(config) =
                config.filter(|config| flow.sent.as_ref().is_none_or(|(sent, _)| sent != config))
            {
                changes.push((pair, config.to_change()));
                let version = config.version();
                flow.sent = Some((config, version));
            }
        }
        self.configs.flows = flows;
        changes
    }

    /// Without a CNC no CUC is the active one, and each says why.
    fn speaks_to_endpoints(&self) -> bool {
        self.reservations.is_active() || self.stations.is_none()
    }

    fn config_of(&self, pair: Pair, entry: &Entry) -> StreamConfig {
        let config = |protection, reason| StreamConfig::new(pair.writer, pair.reader, protection, reason);
        let name = match (self.stream_of(entry), self.stream_at(entry)) {
            (Ok(name), _) => name,
            (Err(reason), Some(Err(_))) => return config(Protection::Refused, reason.to_string()),
            (Err(reason), _) if entry.route.is_none() => {
                return config(Protection::Pending, reason.to_string());
            }
            (Err(reason), _) => return config(Protection::BestEffort, reason.to_string()),
        };
        let answer = self.reservations.answer(name);
        // No device commits to a stream without a wire, so the answer is all there is to know.
        let radio_only = answer.filter(|answer| {
            answer
                .entry
                .schedule()
                .is_some_and(|schedule| schedule.hops.is_empty() && schedule.statistical.is_some())
        });
        let radio_only = radio_only.zip(self.reservations.request(name));
        let radio_only = radio_only.map(|(answer, request)| {
            (Scheduled { request: request.clone(), entry: answer.entry.clone() }, Nanos(0))
        });
        let running = radio_only.as_ref().or(self.configs.running.get(name));
        let schedule =
            entry.route().zip(running).and_then(|(route, running)| self.schedule_of(route, running));
        let is_current =
            running.zip(answer).is_some_and(|((running, _), answer)| running.entry == answer.entry);
        let mut config = match (self.reservations.progress(name), &schedule) {
            (Progress::Refused, _) => config(Protection::Refused, self.hindrance(name).unwrap_or_default()),
            (Progress::Configured, Some(schedule)) if is_current => {
                config(Protection::Protected, self.caveats(name, schedule).join("; "))
            }
            _ => config(
                Protection::Pending,
                self.hindrance(name).unwrap_or_else(|| "waiting for its change time".into()),
            ),
        };
        config.stream = name.clone();
        config.schedule = schedule;
        config
    }

    fn schedule_of(
        &self,
        route: &Route,
        (Scheduled { request, entry }, from): &(Scheduled, Nanos),
    ) -> Option<Schedule> {
        let planned = entry.schedule()?;
        let udp = request.udp.filter(|&udp| udp == route.udp())?;
        let mut schedule = Schedule::new(udp.destination, request.period_ns.0);
        schedule.from_ns = from.0;
        schedule.offset_ns = planned.offset_ns.0;
        schedule.send_delay_ns = self.stations.as_ref()?.network.node(&request.talker)?.send_delay_ns.0;
        let guarantee = || planned.listeners.iter().find(|listener| listener.name == route.listener);
        schedule.latency_ns = planned
            .statistical
            .as_ref()
            .map(|radio| radio.latency_ns)
            .or_else(|| Some(guarantee()?.latency_ns))?
            .0;
        schedule.shaping =
            planned.statistical.as_ref().zip(request.sample_bytes).map(|(radio, sample_bytes)| {
                Shaping::new(radio.fragment_bytes, radio.shaping_ns.0, radio.reply_delay_ns.0, sample_bytes)
            });
        schedule.frames = request.frames;
        schedule.frame_bytes = request.frame_bytes;
        schedule.vid = planned.vid;
        schedule.priority = planned.priority;
        schedule.dest_mac = planned.dest_mac.0;
        schedule.time_aware = request.time_aware;
        schedule.redundant = request.redundancy > 1;
        Some(schedule)
    }

    /// What keeps a wanted stream from running.
    pub(super) fn hindrance(&self, name: &str) -> Option<String> {
        let status = self.reservations.answer(name).and_then(|answer| answer.status.as_ref());
        let device = status
            .and_then(|status| status.devices.iter().find(|device| device.state != DeviceState::Configured));
        let waiting = device.map(|device| match &device.message {
            Some(message) => format!("waiting for {}: {message}", device.name),
            None => format!("waiting for {}", device.name),
        });
        self.obstacle(name).or(waiting)
    }

    fn caveats(&self, name: &str, schedule: &Schedule) -> Vec<&'static str> {
        let status = self.reservations.answer(name).and_then(|answer| answer.status.as_ref());
        let caveats = [
            (schedule.shaping.is_some(), "it crosses a radio, so its bound is statistical"),
            (
                status.is_some_and(|status| !status.talker_gated && !status.devices.is_empty()),
                "no agent keeps the talker's other traffic out of its window",
            ),
            (
                schedule.time_aware && schedule.send_delay_ns == 0,
                "the talker has no send_delay_ns, which a timer needs",
            ),
            (status.is_some_and(|status| status.degraded), "a link has failed under one of its members"),
        ];
        caveats.into_iter().filter(|(applies, _)| *applies).map(|(_, caveat)| caveat).collect()
    }
}
