//! Who may write (RFC 6241, sections 7.5 and 8.3.5.2).

use super::State;
use crate::netconf::message::request::Store;
use crate::tree::{Fault, Tag};

/// The session that holds each datastore's lock.
pub(super) type Locks = [Option<u32>; 2];

impl State {
    /// A prepared change locks `running` too.
    fn holder(&self, store: Store) -> Option<u32> {
        let prepared = self.prepared.as_ref().filter(|_| store == Store::Running);
        self.locks[store as usize].or(prepared.map(|(session, _)| *session))
    }

    /// Another session whose confirmed commit is in progress.
    fn confirming_other(&self, store: Store, session: u32) -> Option<u32> {
        let commit = self.unconfirmed.as_ref().filter(|_| store == Store::Running);
        commit.map(|commit| commit.session).filter(|&owner| owner != session)
    }

    pub(super) fn check_unlocked(&self, store: Store, session: u32) -> Result<(), Fault> {
        match self.holder(store).filter(|&holder| holder != session) {
            Some(holder) => Err(Fault::new(Tag::InUse, format!("session {holder} holds the lock"))),
            None => Ok(()),
        }
    }

    /// What is written during another's confirmed commit would be undone with it.
    pub(super) fn check_writable(&self, store: Store, session: u32) -> Result<(), Fault> {
        self.check_unlocked(store, session)?;
        match self.confirming_other(store, session) {
            Some(other) => Err(Fault::new(Tag::InUse, format!("session {other} has a commit to confirm"))),
            None => Ok(()),
        }
    }

    pub(super) fn lock(&mut self, store: Store, session: u32) -> Result<(), Fault> {
        let (holder, cause) = match self.holder(store).or(self.confirming_other(store, session)) {
            Some(holder) => (holder, format!("session {holder} holds the lock, or has a commit to confirm")),
            None if store == Store::Candidate && self.candidate.is_some() => {
                (0, "the candidate has changes; commit or discard them".to_owned())
            }
            None => {
                self.locks[store as usize] = Some(session);
                return Ok(());
            }
        };
        Err(Fault::new(Tag::LockDenied, cause).with_info("session-id", &holder.to_string()))
    }

    pub(super) fn unlock(&mut self, store: Store, session: u32) -> Result<(), Fault> {
        if self.locks[store as usize].take_if(|holder| *holder == session).is_none() {
            return Err(Fault::new(Tag::OperationFailed, "this session does not hold the lock"));
        }
        self.candidate.take_if(|_| store == Store::Candidate);
        Ok(())
    }

    pub(super) fn release_all(&mut self, session: u32) {
        for store in [Store::Running, Store::Candidate] {
            let _ = self.unlock(store, session);
        }
    }
}
