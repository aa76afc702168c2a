//! tshark's decoding of a capture, as a tree.

use std::path::Path;
use std::process::Command;

use serde::Deserialize;

/// A packet, a protocol or a field.
#[derive(Deserialize)]
pub(crate) struct Node {
    #[serde(rename = "@name", default)]
    name: String,
    #[serde(rename = "@show", default)]
    pub(crate) show: String,
    #[serde(rename = "$value", default)]
    pub(crate) children: Vec<Node>,
}

impl Node {
    /// The descendants with this field name, or with this first word in their label.
    pub(crate) fn all(&self, name: &str) -> Vec<&Node> {
        let is_named = |node: &Node| node.name == name || node.show.split(' ').next() == Some(name);
        self.children
            .iter()
            .flat_map(|child| if is_named(child) { vec![child] } else { child.all(name) })
            .collect()
    }

    pub(crate) fn text(&self, name: &str) -> Option<&str> {
        self.all(name).first().map(|node| node.show.as_str())
    }

    pub(crate) fn number(&self, name: &str) -> Option<u64> {
        let text = self.text(name)?;
        Some(
            text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| u64::from_str_radix(hex, 16)).unwrap(),
        )
    }
}

pub(crate) fn packets(capture: &Path) -> Vec<Node> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-d", "udp.port==30490,someip", "-Y", "rtps || someipsd", "-T", "pdml", "-r"]);
    let output = tshark.arg(capture).output().expect("tshark is needed; `make build` installs it");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    quick_xml::de::from_str::<Node>(&String::from_utf8_lossy(&output.stdout)).unwrap().children
}
