//! The learned figures on disk.

use std::net::IpAddr;
use std::path::Path;

use serde::{Deserialize, Serialize};
use takt_model::{InputError, Nanos, UdpFlow};

use super::{Learned, Lesson, PortLesson};
use crate::{files, limits};

/// The content of the file. It is a copy, so that no lock is held while it is written.
#[derive(Serialize, Deserialize)]
pub(crate) struct Document {
    flows: Vec<FlowRecord>,
    ports: Vec<PortRecord>,
}

#[derive(Serialize, Deserialize)]
struct FlowRecord {
    topic: String,
    talker: IpAddr,
    #[serde(flatten)]
    lesson: Lesson,
}

#[derive(Serialize, Deserialize)]
struct PortRecord {
    udp: UdpFlow,
    #[serde(flatten)]
    lesson: PortLesson,
}

impl Document {
    /// The records are in the order of their last changes, which decides what a full table loses.
    pub(crate) fn of(learned: &Learned) -> Self {
        let mut flows = Vec::from_iter(&learned.lessons);
        flows.sort_by_key(|(_, (_, revision))| *revision);
        let mut ports = Vec::from_iter(&learned.ports);
        ports.sort_by_key(|(_, (_, revision))| *revision);
        let flows = flows.into_iter().map(|((topic, talker), &(lesson, _))| FlowRecord {
            topic: topic.clone(),
            talker: *talker,
            lesson,
        });
        let ports = ports.into_iter().map(|(&udp, &(lesson, _))| PortRecord { udp, lesson });
        Self { flows: flows.collect(), ports: ports.collect() }
    }

    pub(crate) fn write(&self, path: &Path) -> std::io::Result<()> {
        files::replace(path, &serde_json::to_vec_pretty(self)?)
    }

    fn into_learned(self) -> Result<Learned, InputError> {
        let mut learned = Learned::default();
        let periods = Nanos(1)..=takt_model::limits::TIME;
        for (i, FlowRecord { topic, talker, lesson }) in self.flows.into_iter().enumerate() {
            let is_pace_sound =
                lesson.pace.is_none_or(|pace| periods.contains(&pace.period_ns) && pace.burst > 0);
            if !is_pace_sound || lesson.size == Some(0) || topic.len() > limits::TOPIC_BYTES {
                return Err(InputError::new(format!("flows[{i}]"), "a figure is out of its range"));
            }
            learned.revise((topic, talker), |known| *known = lesson);
        }
        for (i, PortRecord { udp, lesson }) in self.ports.into_iter().enumerate() {
            if lesson.spare_frames > limits::SPARE_FRAMES {
                let cause = format!("more than the limit of {}", limits::SPARE_FRAMES);
                return Err(InputError::new(format!("ports[{i}].spare_frames"), cause));
            }
            learned.set_port(udp, lesson);
        }
        Ok(learned)
    }
}

/// A damaged file is set aside, since all that it held can be learned again.
pub(crate) fn read(path: &Path) -> Result<Learned, InputError> {
    if !path.exists() {
        return Ok(Learned::default());
    }
    let bytes = takt_model::read_bytes(path, takt_model::limits::FILE_BYTES)?;
    let document = takt_model::parse(&bytes, takt_model::Syntax::Json);
    document.and_then(Document::into_learned).or_else(|damage| {
        let aside = path.with_added_extension("damaged");
        std::fs::rename(path, &aside).map_err(|error| files::fault(&aside, &error))?;
        let file = path.display();
        let aside = aside.display();
        tracing::warn!(%file, cause = %damage, "the learned figures are damaged, and set aside as {aside}");
        Ok(Learned::default())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_is_read_and_a_damaged_file_is_set_aside() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("learned.json");
        let sound = r#"{"flows":[{"topic":"A","talker":"192.0.2.11","pace":{"period_ns":8000,"burst":2},"size":9,"exceeded":true}],"ports":[{"udp":{"source":"192.0.2.11:0","destination":"192.0.2.10:7411"},"spare_frames":4}]}"#;
        std::fs::write(&path, sound).unwrap();
        assert_eq!(serde_json::to_string(&Document::of(&read(&path).unwrap())).unwrap(), sound);
        let damaged = ["", &sound[..80], &sound.replace("8000", "0"), &sound.replace(":4}", ":4000}")];
        for text in damaged {
            std::fs::write(&path, text).unwrap();
            assert_eq!(read(&path).unwrap().revision(), 0);
            assert!(!path.exists());
            assert_eq!(std::fs::read_to_string(folder.path().join("learned.json.damaged")).unwrap(), text);
        }
    }
}
