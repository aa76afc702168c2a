//! A plan's `cbs`, `ats` and `preemption`, by port and by stream.

use std::collections::BTreeMap;

use takt_model::{Plan, PortName, PortShapers, Shaper};

use super::fault::ShaperFault;
use crate::topology::Topology;

/// The settings of each port that has any, or the first port whose entries contradict one another.
pub(crate) fn by_port(plan: &Plan) -> Result<BTreeMap<&PortName, PortShapers>, (&PortName, ShaperFault)> {
    let mut ports: BTreeMap<&PortName, PortShapers> = BTreeMap::new();
    for shaper in &plan.cbs {
        let slopes = &mut ports.entry(&shaper.port).or_default().idle_slopes_bps;
        match slopes.get_mut(usize::from(shaper.queue)).filter(|slope| shaper.queue > 0 && slope.is_none()) {
            Some(slope) => *slope = Some(shaper.idle_slope_bps),
            None => return Err((&shaper.port, ShaperFault::SlopeQueue(shaper.queue))),
        }
    }
    for preemption in &plan.preemption {
        let preemptable = &mut ports.entry(&preemption.port).or_default().preemptable;
        if std::mem::replace(preemptable, preemption.preemptable) != 0 {
            return Err((&preemption.port, ShaperFault::TwoPreemptions));
        }
    }
    Ok(ports)
}

/// Whether a port's device and link can do this.
pub(crate) fn check_port(port: usize, shapers: &PortShapers, topology: &Topology) -> Result<(), ShaperFault> {
    let port = &topology.ports[port];
    let node = &topology.nodes[port.node];
    for (queue, slope) in shapers.idle_slopes_bps.into_iter().enumerate() {
        let Some(slope) = slope else { continue };
        if !node.shapers.has(Shaper::Cbs) {
            return Err(ShaperFault::Lacking(node.name.clone(), Shaper::Cbs));
        }
        if queue == 0 || !(1..=port.mbps as u64 * 1_000_000).contains(&slope) {
            return Err(ShaperFault::Slope(queue, slope, port.mbps));
        }
    }
    if shapers.preemptable != 0 && !port.can_preempt { Err(ShaperFault::NoPreemption) } else { Ok(()) }
}
