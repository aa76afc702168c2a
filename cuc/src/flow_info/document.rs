//! The elements, and their way to and from text.

use quick_xml::events::Event;
use serde::{Deserialize, Serialize};
use takt_model::InputError;

use super::values::{Address, ProtocolName, Reliability, Text};

pub(super) const ROOT: &str = "FlowFeatures";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Document {
    #[serde(rename = "Flow", default)]
    pub(super) flows: Vec<FlowElement>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
pub(super) struct FlowElement {
    #[serde(rename = "@ID")]
    pub(super) id: Option<String>,
    pub(super) topic_name: Text<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) size: Option<Text<u32>>,
    /// DDS if it is absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) protocol: Option<Text<ProtocolName>>,
    pub(super) node_info: NodeInfo,
    #[serde(rename = "QoSInfo")]
    pub(super) qos_info: QosInfo,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
pub(super) struct NodeInfo {
    pub(super) talker_guid: Option<Text<String>>,
    pub(super) talker_address: Text<Address>,
    pub(super) listener_guid: Option<Text<String>>,
    pub(super) listener_address: Text<Address>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) multicast_address: Option<Text<Address>>,
}

/// Times are in nanoseconds. The last five are not in the paper.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
pub(super) struct QosInfo {
    #[serde(rename = "VID", skip_serializing_if = "Option::is_none")]
    pub(super) vid: Option<Text<u16>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) priority: Option<Text<u8>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) deadline: Option<Text<u64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) latency: Option<Text<u64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) jitter: Option<Text<u64>>,
    pub(super) reliability: Option<Text<Reliability>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) redundancy: Option<Text<u8>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) time_aware: Option<Text<bool>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) keyed: Option<Text<bool>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) burst: Option<Text<u32>>,
    /// Whether the size or the deadline was measured or assumed, and so may be overridden.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) unstated: Option<Text<bool>>,
}

impl Document {
    pub(super) fn write(&self) -> Result<String, quick_xml::SeError> {
        let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        let mut serializer = quick_xml::se::Serializer::with_root(&mut xml, Some(ROOT))?;
        serializer.indent(' ', 2);
        self.serialize(serializer)?;
        Ok(xml + "\n")
    }

    pub(super) fn read(xml: &str) -> Result<Self, InputError> {
        check_outline(xml)?;
        let mut deserializer = quick_xml::de::Deserializer::from_str(xml);
        serde_path_to_error::deserialize(&mut deserializer).map_err(|error| {
            let place =
                if error.path().iter().len() == 0 { ROOT.to_owned() } else { error.path().to_string() };
            InputError::new(place, error.inner().to_string())
        })
    }
}

/// The deserializer takes any root and stops after it, so a wrong file could pass for an empty list.
fn check_outline(xml: &str) -> Result<(), InputError> {
    let fault = |position: u64, cause: String| {
        let line = 1 + xml.bytes().take(position as usize).filter(|&byte| byte == b'\n').count();
        Err(InputError::new(format!("line {line}"), cause))
    };
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let (mut depth, mut has_root) = (0usize, false);
    loop {
        match reader.read_event() {
            Err(error) => return fault(reader.error_position(), format!("not well-formed XML: {error}")),
            Ok(Event::Start(start)) if depth > 0 || (!has_root && start.name().0 == ROOT) => {
                (depth, has_root) = (depth + 1, true);
            }
            Ok(Event::End(_)) => depth = depth.saturating_sub(1),
            Ok(Event::Eof) if has_root && depth == 0 => return Ok(()),
            Ok(Event::Start(_) | Event::Eof) => {
                return fault(reader.buffer_position(), format!("expected one complete <{ROOT}> element"));
            }
            Ok(_) => {}
        }
    }
}
