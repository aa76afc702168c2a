//! The limits on flows. Those that cannot have a stream never crowd out those that can.

use std::collections::HashMap;
use std::net::IpAddr;

use crate::fault::{Fault, at_most};
use crate::flows::Flow;
use crate::{limits, streams};

/// Whether the flow can have a stream, and the addresses of its ends.
type Pool = (bool, [Option<IpAddr>; 2]);

#[derive(Default)]
pub(super) struct Room {
    totals: [usize; 2],
    pools: HashMap<Pool, usize>,
}

impl Room {
    pub(super) fn take(&mut self, flow: &Flow) -> Result<(), Fault> {
        let pool = pool(flow);
        let (total, own) =
            (&mut self.totals[usize::from(pool.0)], self.pools.get(&pool).map_or(1, |own| own + 1));
        at_most(*total + 1, limits::FLOWS, "flows")?;
        at_most(own, limits::FLOWS / limits::ADDRESS_SHARE, "the flows between two addresses")?;
        *total += 1;
        self.pools.insert(pool, own);
        Ok(())
    }

    pub(super) fn give_back(&mut self, flow: &Flow) {
        let pool = pool(flow);
        self.totals[usize::from(pool.0)] -= 1;
        if let Some(own @ 2..) = self.pools.remove(&pool) {
            self.pools.insert(pool, own - 1);
        }
    }
}

fn pool(flow: &Flow) -> Pool {
    (
        streams::traffic_of(flow.protocol, &flow.needs).is_ok(),
        [&flow.talker, &flow.listener].map(|end| Some(end.addresses.first()?.ip())),
    )
}
