//! Passes each request for a type to a client that has it, and the reply back.

use takt_dds::{Change, Channel, EntityId, Guid, GuidPrefix, ReliableReader};

use super::Server;
use crate::announcements::Usage;
use crate::discovery::lookup::{Lookup, Request, request_id};
use crate::fault::Fault;

impl Server {
    /// For a change on one of the service's channels.
    pub(super) fn handle_lookup(
        &mut self,
        source: GuidPrefix,
        channel: Channel,
        change: Change,
    ) -> Result<(), Fault> {
        if channel.writer == Channel::TYPE_REPLIES.writer {
            let answered =
                request_id(&change.payload).and_then(|id| self.lookup_of(source)?.owed.remove(&id));
            return answered.map_or(Ok(()), |request| self.reply(request.asker, change));
        }
        self.pass_on(Request::new(source, change.payload)?)
    }

    pub(super) fn pass_on(&mut self, request: Request) -> Result<(), Fault> {
        let asker = request.asker;
        let owner = self.owner_for(&request);
        let Some((owner, lookup)) = owner.and_then(|owner| Some((owner, self.lookup_of(owner)?))) else {
            return self.reply(asker, request.no_data());
        };
        lookup.ask(owner, request);
        self.recharge(owner);
        self.lookup_of(asker).into_iter().for_each(|lookup| lookup.last_asked = Some(owner));
        Ok(())
    }

    /// Among the clients that the asker knows.
    fn owner_for(&self, request: &Request) -> Option<GuidPrefix> {
        let asker = self.clients.get(&request.asker)?;
        let with_type = |hash| {
            let endpoints = self.types.range((hash, Guid::from([0; 16]))..=(hash, Guid::from([0xff; 16])));
            endpoints.map(|(_, endpoint)| endpoint.prefix)
        };
        let last_asked = asker.lookup.as_ref().and_then(|lookup| lookup.last_asked);
        let mut owners = request.hashes().flat_map(with_type).peekable();
        let fallback = last_asked.filter(|_| owners.peek().is_none());
        owners.chain(fallback).find(|&prefix| {
            asker.known.contains_key(&Guid { prefix, entity: EntityId::PARTICIPANT })
                && self
                    .clients
                    .get(&prefix)
                    .and_then(|owner| owner.lookup.as_deref())
                    .is_some_and(Lookup::has_room)
        })
    }

    fn reply(&mut self, asker: GuidPrefix, reply: Change) -> Result<(), Fault> {
        let Some(client) = self.clients.get(&asker) else { return Ok(()) };
        self.quotas.check(client.home, Usage::bytes(ReliableReader::SAMPLE_BYTES as usize))?;
        if let Some(lookup) = self.lookup_of(asker) {
            lookup.replies.writer.write(reply);
        }
        self.recharge(asker);
        Ok(())
    }

    fn lookup_of(&mut self, prefix: GuidPrefix) -> Option<&mut Lookup> {
        self.touch(prefix)?.lookup.as_deref_mut()
    }
}
