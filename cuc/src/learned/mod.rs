//! What the CUC has learned of flows and ports, from measurements and from counted excess.

mod file;
mod lesson;

use std::collections::HashMap;
use std::hash::Hash;
use std::net::IpAddr;

pub(crate) use file::{keep, read};
pub(crate) use lesson::Lesson;
use takt_model::UdpFlow;

use crate::limits;

/// A topic and its talker's address. They stay the same when an application starts again.
pub(crate) type Subject = (String, IpAddr);

#[derive(Default)]
pub(crate) struct Learned {
    /// Each with the revision that last changed it.
    lessons: HashMap<Subject, (Lesson, u64)>,
    /// The frames of each period that a port has needed beyond those of its flows.
    spare_frames: HashMap<UdpFlow, (u32, u64)>,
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

    pub(crate) fn spare_frames(&self, port: UdpFlow) -> u32 {
        self.spare_frames.get(&port).map_or(0, |&(frames, _)| frames)
    }

    /// Doubles them, up to their limit.
    pub(crate) fn add_spare_frames(&mut self, port: UdpFlow) {
        let frames = (2 * self.spare_frames(port)).clamp(2, limits::SPARE_FRAMES);
        self.revision += 1;
        insert(&mut self.spare_frames, port, (frames, self.revision));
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
