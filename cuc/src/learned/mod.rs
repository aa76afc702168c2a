//! What the CUC has learned of flows and ports, from measurements and from counted excess.

mod file;
mod lesson;

use std::collections::HashMap;
use std::hash::Hash;
use std::net::IpAddr;

pub(crate) use file::{Document, read};
pub(crate) use lesson::Lesson;
use serde::{Deserialize, Serialize};
use takt_model::UdpFlow;

use crate::limits;

/// A topic and its talker's address. They stay the same when an application starts again.
pub(crate) type Subject = (String, IpAddr);

/// What dropped frames have shown of one port.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct PortLesson {
    /// The frames of each period that it has needed beyond those of its flows.
    pub(crate) spare_frames: u32,
    /// The frames of each period of a stream that did not fit a bridge's queue.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) overflowed_with: Option<u32>,
    /// Its streams have dropped frames again after each pause.
    #[serde(rename = "erratic", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_erratic: bool,
}

#[derive(Default)]
pub(crate) struct Learned {
    /// Each with the revision that last changed it.
    lessons: HashMap<Subject, (Lesson, u64)>,
    ports: HashMap<UdpFlow, (PortLesson, u64)>,
    /// Grows with every change that the file would show.
    revision: u64,
}

impl Learned {
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    pub(crate) fn lesson(&self, subject: &Subject) -> Lesson {
        self.lessons.get(subject).map(|&(lesson, _)| lesson).unwrap_or_default()
    }

    /// Returns whether a figure has changed.
    pub(crate) fn revise(&mut self, subject: Subject, edit: impl FnOnce(&mut Lesson)) -> bool {
        let (old, changed_at) = self.lessons.get(&subject).copied().unwrap_or_default();
        let mut new = old;
        edit(&mut new);
        let has_changed = !new.has_figures_of(&old);
        self.revision += u64::from(has_changed);
        if new != old {
            let changed_at = if has_changed { self.revision } else { changed_at };
            insert(&mut self.lessons, subject, (new, changed_at));
        }
        has_changed
    }

    pub(crate) fn port(&self, udp: UdpFlow) -> PortLesson {
        self.ports.get(&udp).map(|&(lesson, _)| lesson).unwrap_or_default()
    }

    pub(crate) fn set_port(&mut self, udp: UdpFlow, lesson: PortLesson) {
        self.revision += 1;
        insert(&mut self.ports, udp, (lesson, self.revision));
    }
}

/// A full table loses the half that has been unchanged for longest.
fn insert<K: Eq + Hash, V>(table: &mut HashMap<K, (V, u64)>, key: K, value: (V, u64)) {
    if table.len() >= limits::FLOWS && !table.contains_key(&key) {
        let mut revisions: Vec<u64> = table.values().map(|&(_, revision)| revision).collect();
        let (_, &mut middle, _) = revisions.select_nth_unstable(limits::FLOWS / 2);
        table.retain(|_, (_, revision)| *revision > middle);
    }
    table.insert(key, value);
}
