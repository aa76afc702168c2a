//! One stream in one switch, through the changes of its tables.
//!
//! The edge shuts a stream out from the commit that changes it until the admit time. Any other switch
//! forwards by the old tables and the new ones side by side, so that frames on their way arrive.

use std::time::Instant;

use bytes::Bytes;
use takt_device::StreamKey;
use takt_model::FrameCounters;

use super::frame;
use super::intake::Span;
use super::police::Police;
use super::treatment::{Treatment, number};
use crate::frer;

pub(super) struct Stream {
    pub key: StreamKey,
    pub counts: FrameCounters,
    /// By the committed tables; `None` once the stream is withdrawn.
    wanted: Option<Version>,
    admit_at: u64,
    /// By the tables before those.
    former: Option<Version>,
    forget_at: u64,
}

struct Version {
    treatment: Treatment,
    police: Option<Police>,
    frer: Option<frer::Running<u16>>,
}

/// When a commit's streams are let in, and when no frame of those before can be left.
#[derive(Clone, Copy)]
pub(super) struct Handover {
    pub admit_at: u64,
    pub forget_at: u64,
}

/// Where and when a frame has come in.
#[derive(Clone, Copy)]
pub(super) struct Ingress {
    pub port: u16,
    pub time: u64,
    pub instant: Instant,
    pub arrival: Span,
}

/// The copies of a frame, each with its egress port.
pub(super) struct Copies {
    pub stream: StreamKey,
    pub priority: u8,
    pub frames: Vec<(u16, Bytes)>,
}

impl Stream {
    pub(super) fn new(key: StreamKey) -> Self {
        Self { key, counts: FrameCounters::default(), wanted: None, admit_at: 0, former: None, forget_at: 0 }
    }

    pub(super) fn treatment(&self) -> Option<&Treatment> {
        self.wanted.as_ref().map(|version| &version.treatment)
    }

    /// A stream whose treatment stays the same keeps all of its state.
    pub(super) fn change(&mut self, treatment: Option<Treatment>, at: Handover, counters: &frer::Counters) {
        if self.treatment() == treatment.as_ref() {
            return;
        }
        self.former = self.wanted.take().or(self.former.take());
        self.wanted = treatment.map(|treatment| Version::new(treatment, self.former.as_ref(), counters));
        self.counts = FrameCounters::default();
        self.admit_at = at.admit_at;
        self.forget_at = at.forget_at;
    }

    pub(super) fn is_gone(&self, now: u64) -> bool {
        self.wanted.is_none() && self.forget_at <= now
    }

    pub(super) fn is_admitted(&self, now: u64) -> bool {
        self.wanted.is_some() && self.admit_at <= now
    }

    /// Takes a frame with the `priority` of its tag.
    ///
    /// `None` if the port does not take the stream; no copies if its filter drops it.
    pub(super) fn forward(&mut self, ingress: Ingress, frame: Bytes, priority: u8) -> Option<Copies> {
        let is_admitted = self.is_admitted(ingress.time);
        let takes = |version: &&mut Version| version.treatment.routes.contains_key(&ingress.port);
        let wanted = self.wanted.as_mut().filter(|version| is_admitted || !version.treatment.is_edge());
        let former = self
            .former
            .as_mut()
            .filter(|version| ingress.time < self.forget_at && !version.treatment.is_edge());
        let version = match (wanted.filter(takes), former.filter(takes)) {
            (Some(wanted), Some(former)) => {
                let (first, second) = if is_admitted { (wanted, former) } else { (former, wanted) };
                if first.is_meant_for(ingress.port, &frame) { first } else { second }
            }
            (wanted, former) => wanted.or(former)?,
        };
        let priority = version.treatment.functions.filter.map_or(priority, |filter| filter.priority);
        let mut frames = Vec::new();
        if version.police.as_mut().is_none_or(|police| police.passes(&frame, ingress.arrival)) {
            self.counts.passed += u64::from(version.treatment.has_meter());
            frames = version.copies(ingress, &frame);
        } else {
            self.counts.dropped += 1;
        }
        Some(Copies { stream: self.key, priority, frames })
    }
}

impl Version {
    fn new(treatment: Treatment, earlier: Option<&Self>, counters: &frer::Counters) -> Self {
        let mut frer = treatment.frer.clone().map(|relayed| frer::Running::new(relayed, counters.clone()));
        if let Some((frer, earlier)) = frer.as_mut().zip(earlier.and_then(|earlier| earlier.frer.as_ref())) {
            frer.follow(earlier);
        }
        Self { police: treatment.functions.filter.map(Police::new), frer, treatment }
    }

    /// A frame that is still on its way from before a change may differ in its size and in its R-TAG.
    fn is_meant_for(&self, port: u16, frame: &[u8]) -> bool {
        let decodes = self.treatment.functions.decode.iter().any(|name| number(name) == port);
        decodes == frer::has_r_tag(frame)
            && self.police.as_ref().is_none_or(|police| police.is_short_enough(frame))
    }

    fn copies(&mut self, ingress: Ingress, frame: &Bytes) -> Vec<(u16, Bytes)> {
        let Treatment { routes, untagged, .. } = &self.treatment;
        let mut copies = Vec::new();
        let mut send = |port: u16, copy: Bytes| match untagged.get(&port) {
            Some(&address) => copies.push((port, frame::untagged(&copy, address).into())),
            None => copies.push((port, copy)),
        };
        match &mut self.frer {
            Some(frer) => {
                frer.relay(ingress.instant, &ingress.port, frame, |&port, copy| send(port, copy.into()))
            }
            None => {
                routes.get(&ingress.port).into_iter().flatten().for_each(|&port| send(port, frame.clone()))
            }
        }
        copies
    }
}
