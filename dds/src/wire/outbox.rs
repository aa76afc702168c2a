use super::{ByteOrder, Change, Channel, Datagram, SequenceNumber, Submessage};
use crate::GuidPrefix;

/// Fits an Ethernet frame, over IPv6 too. Only a single larger submessage exceeds it.
const DATAGRAM_BYTES: usize = 1400;

/// Bundles submessages for one participant into datagrams.
pub struct Outbox {
    full: Vec<Vec<u8>>,
    current: Datagram,
    header_bytes: usize,
}

impl Outbox {
    /// Each of its datagrams is from `source`, and has an INFO_DST for `destination`.
    pub fn new(source: GuidPrefix, destination: GuidPrefix, order: ByteOrder) -> Self {
        let mut head = Datagram::new(source, order, 0);
        head.address_to(destination);
        Self::after(head)
    }

    /// For submessages that `source` passes on in the name of `author`, whose stack is from `vendor`.
    pub fn relaying(
        source: GuidPrefix,
        destination: GuidPrefix,
        author: GuidPrefix,
        vendor: [u8; 2],
    ) -> Self {
        let mut head = Self::new(source, destination, ByteOrder::Little).current;
        head.ascribe_to(author, vendor);
        Self::after(head)
    }

    /// Each datagram begins with `head`.
    pub(crate) fn after(head: Datagram) -> Self {
        Self { full: Vec::new(), header_bytes: head.bytes().len(), current: head }
    }

    /// Adds a submessage. It begins a new datagram if the current one would exceed 1,400 bytes.
    pub fn push(&mut self, submessage: &Submessage) {
        let start = self.current.bytes().len();
        self.current.push(submessage);
        if self.current.bytes().len() > DATAGRAM_BYTES && start > self.header_bytes {
            self.full.push(self.current.bytes()[..start].to_vec());
            self.current.remove(self.header_bytes..start);
        }
    }

    /// Sends a change whole, and outside the reliable protocol.
    pub fn push_change(&mut self, channel: Channel, sequence: SequenceNumber, change: &Change) {
        self.push(&Submessage::Data(change.as_data(channel, sequence)));
    }

    /// The datagrams to send, in order. There are none if nothing was pushed.
    #[must_use]
    pub fn into_datagrams(mut self) -> Vec<Vec<u8>> {
        if self.current.bytes().len() > self.header_bytes {
            self.full.push(self.current.bytes().to_vec());
        }
        self.full
    }
}
