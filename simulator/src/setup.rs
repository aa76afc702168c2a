//! What the runs of one simulation share, and the simulation itself.

use std::collections::HashSet;

use takt_model::{Nanos, Plan, Scenario};

use crate::aim::aim_at_each;
use crate::error::require;
use crate::flow::{self, Flow};
use crate::gate::PortGates;
use crate::outage::Outage;
use crate::run::{self, Trial};
use crate::shapers::Shapers;
use crate::tally::{Tallies, Tally};
use crate::topology::Topology;
use crate::workload::Workload;
use crate::{Error, Gates, Options, Report};

/// Without a duration, runs last at least this long...
const LEAST_NS: u64 = 10_000_000;
/// ...unless together they would take more transmissions than this.
const BUDGET: f64 = 2e6;

/// Runs the plan's admitted streams, and measures what their listeners see.
pub fn simulate(scenario: &Scenario, plan: &Plan, options: &Options) -> Result<Report, Error> {
    let (scenario, plan) = &scenario.wired(plan);
    let setup = Setup::new(scenario, plan, options)?;
    let outage = Outage::new(&setup.topology, &options.cuts).map_err(Error::Options)?;
    let fitted = || setup.workload.duration(LEAST_NS, BUDGET / f64::from(options.runs));
    let duration = options.duration.map_or_else(fitted, |duration| duration.0);
    setup.workload.afford(duration, options.runs as usize).map_err(Error::Options)?;
    let mut tallies = setup.tallies();
    for number in 0..options.runs {
        run::run(
            &setup,
            &Trial { number, duration, outage: &outage, hostile: false, aim: None },
            &mut tallies,
        )?;
    }
    let aimed = aim_at_each(&setup, &outage, BUDGET, &mut tallies)?;
    let counted = || setup.flows.iter().zip(&tallies.flows);
    let time = duration * u64::from(options.runs);
    Ok(Report {
        duration_ns: Nanos(duration),
        hyperperiod_ns: setup.workload.hyperperiod.map(Nanos),
        listeners: counted().flat_map(|(flow, tally)| tally.receptions(flow)).collect(),
        best_effort: counted().filter_map(|(flow, tally)| tally.throughput(flow, time)).collect(),
        aimed,
        queues: tallies.queue_peaks(&setup.topology),
        trace: tallies.flows.into_iter().filter_map(|tally| tally.trace).flatten().collect(),
    })
}

pub(crate) struct Setup<'a> {
    pub(crate) options: &'a Options,
    pub(crate) topology: Topology<'a>,
    /// The streams, and then the load.
    pub(crate) flows: Vec<Flow<'a>>,
    pub(crate) gates: Vec<PortGates>,
    pub(crate) shapers: Shapers,
    pub(crate) workload: Workload,
}

impl<'a> Setup<'a> {
    pub(crate) fn new(scenario: &'a Scenario, plan: &'a Plan, options: &'a Options) -> Result<Self, Error> {
        scenario.validate().map_err(Error::Scenario)?;
        options.validate().map_err(Error::Options)?;
        let scalable = options.mbps.unwrap_or(0) == 0 || !options.load.flows.is_empty();
        require(scalable, "mbps", || "the load has no flows".to_owned()).map_err(Error::Options)?;
        let topology = Topology::new(&scenario.network, plan).map_err(Error::Plan)?;
        let mut flows = flow::planned(scenario, plan, &topology).map_err(Error::Plan)?;
        let shapers = Shapers::new(plan, &topology, &flows).map_err(Error::Plan)?;
        flows.extend(options.load.routed(&topology, options.mbps).map_err(Error::Load)?);
        let mut used = vec![1u8; topology.ports.len()];
        for flow in &flows {
            flow.hops.iter().for_each(|hop| used[hop.port] |= 1 << flow.priority());
        }
        let gates = topology.ports.iter().zip(used).map(|(port, used)| {
            let list = port.list.filter(|_| options.gates == Gates::On);
            PortGates::new(list, used, &scenario.network.nodes[port.node].effective_capabilities(), port.link)
        });
        Ok(Self {
            options,
            gates: gates.collect(),
            shapers: if options.gates == Gates::On { shapers } else { Shapers::none(&topology) },
            workload: Workload::new(&topology, &flows),
            topology,
            flows,
        })
    }

    pub(crate) fn tallies(&self) -> Tallies {
        let traced: HashSet<&str> = self.options.trace.iter().map(String::as_str).collect();
        let tally = |flow: &Flow| Tally::new(flow, flow.stream().is_some() && traced.contains(flow.name));
        Tallies {
            flows: self.flows.iter().map(tally).collect(),
            peaks: vec![Default::default(); self.topology.ports.len()],
        }
    }
}
