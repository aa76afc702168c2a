//! What a scenario needs of the participants, be they stock processes or generated.

use anyhow::Result;

use crate::load::Member;
use crate::traffic::Traffic;

pub(crate) trait Clients {
    fn start(&mut self, member: Member) -> Result<()>;

    /// A clean exit.
    fn stop(&mut self, member: Member) -> Result<()>;

    /// Lets about a millisecond pass, or less if there is work.
    fn advance(&mut self) -> Result<()>;

    /// How many endpoints the member is matched with now.
    fn peers(&self, member: Member) -> usize;

    /// All so far, to the server and from it.
    fn traffic(&self) -> Traffic;

    /// Call it once the server has ended.
    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
