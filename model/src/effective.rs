//! What a node's device can do, from its profile, from what is stated and from what it has reported.

use std::borrow::Cow;

use crate::device::Merge;
use crate::{Capabilities, GateClosing, Node, NodeKind};

impl Node {
    /// What the device can do: its profile's preset, with the node's own fields in place of the preset's.
    /// Where the device has reported something stricter, that counts.
    pub fn effective_capabilities(&self) -> Cow<'static, Capabilities> {
        let mut capabilities = Cow::Borrowed(&self.profile.preset().capabilities);
        if let Some(stated) = self.stated_capabilities() {
            let mut merged = capabilities.merged(&stated, Merge::SecondReplaces);
            // The memory that a node states is that for its streams.
            if stated.buffer_bytes.is_some() {
                merged.shared_buffer = stated.shared_buffer;
            }
            capabilities = Cow::Owned(merged);
        }
        if let Some(reported) = &self.reported {
            capabilities = Cow::Owned(capabilities.merged(reported, Merge::StricterCounts));
        }
        capabilities
    }

    /// Whether Linux tags, polices and gates its frames in software.
    pub fn has_software_gates(&self) -> bool {
        self.effective_capabilities().software_gates == Some(true)
    }

    /// Whether it is a bridge whose frame memory best effort can fill, so that a stream's frame finds none.
    pub fn shares_memory(&self) -> bool {
        self.kind == NodeKind::Bridge && self.effective_capabilities().shared_buffer == Some(true)
    }

    /// `capabilities`, with the three that have fields of their own. `None` if the node states nothing.
    fn stated_capabilities(&self) -> Option<Capabilities> {
        let has_own_field =
            self.gate_lookahead.is_some() || self.buffer_bytes.is_some() || self.max_gate_entries.is_some();
        let mut stated =
            self.capabilities.as_deref().cloned().or(has_own_field.then(Capabilities::default))?;
        let closing = self.gate_lookahead.map(|looks_ahead| match looks_ahead {
            true => GateClosing::Lookahead,
            false => GateClosing::Overrun,
        });
        stated.gate_closing = stated.gate_closing.or(closing);
        stated.buffer_bytes = stated.buffer_bytes.or(self.buffer_bytes);
        stated.max_gate_entries = stated.max_gate_entries.or(self.max_gate_entries);
        Some(stated)
    }
}
