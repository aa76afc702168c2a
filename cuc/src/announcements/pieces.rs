//! Changes that arrive outside the reliable protocol, whole or in fragments.

use std::collections::VecDeque;

use takt_dds::{Change, Envelope, Guid, Reassembly, SequenceNumber, Submessage};

use super::announcement::check_size;
use crate::fault::Fault;
use crate::limits;

/// The oldest gives way when there are too many.
#[derive(Default)]
pub(crate) struct Pieces(VecDeque<((Guid, SequenceNumber), Reassembly)>);

impl Pieces {
    /// The change that the submessage is, or completes.
    pub(crate) fn take(&mut self, envelope: &Envelope) -> Result<Option<(SequenceNumber, Change)>, Fault> {
        let fragment = match &envelope.submessage {
            Submessage::Data(data) => return Ok(Some((data.sequence, data.into()))),
            Submessage::DataFrag(fragment) => fragment,
            _ => return Ok(None),
        };
        check_size(fragment.sample_bytes as usize)?;
        let key = (Guid { prefix: envelope.source, entity: fragment.channel.writer }, fragment.sequence);
        let begun = self.0.iter().position(|(other, _)| *other == key).and_then(|place| self.0.remove(place));
        let mut sample = begun.map_or_else(|| Reassembly::new(fragment), |(_, sample)| sample);
        let whole = sample.add(fragment);
        if whole.is_none() {
            self.0.push_front((key, sample));
            self.0.truncate(limits::REASSEMBLIES);
        }
        Ok(whole.map(|change| (fragment.sequence, change)))
    }
}
