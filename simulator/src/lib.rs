//! Runs a plan frame by frame. `docs/simulation.md` describes the model.
//!
//! [`simulate`] measures a plan under chosen [`Options`]: best-effort [`Load`], [`Cut`] links, and [`Gates`]
//! on or off. Its [`Report`] has a [`Verdict`] for each listener of each stream. [`check`] looks briefly for
//! a run that breaks a plan, which suits property tests. Both take samples; only the verifier covers the
//! worst case.
//!
//! ```
//! use takt_model::{Nanos, Plan, Scenario, Syntax, parse};
//! use takt_simulator::{Cut, Options, Verdict, simulate};
//!
//! let scenario = br#"
//!     network.nodes = [{name = "A", kind = "station"}, {name = "B", kind = "station"}]
//!     network.links = [{a = "A:1", b = "B:1", mbps = 100}]
//!     streams = [{name = "s", talker = "A", listeners = ["B"], frame_bytes = 105, period_ns = "1ms"}]
//! "#;
//! let plan = br#"{
//!     "streams": [{
//!         "name": "s", "admitted": true, "offset_ns": 0,
//!         "priority": 7, "vid": 2, "dest_mac": "03:00:00:00:00:01",
//!         "hops": [{"port": "A:1"}],
//!         "listeners": [{"name": "B", "latency_ns": "10us", "jitter_ns": 0}]
//!     }],
//!     "ports": [{
//!         "port": "A:1", "base_ns": 0, "cycle_ns": "1ms",
//!         "entries": [{"gates": 128, "duration_ns": "10us"}, {"gates": 127, "duration_ns": "990us"}]
//!     }]
//! }"#;
//! let scenario: Scenario = parse(scenario, Syntax::Toml)?;
//! let plan: Plan = parse(plan, Syntax::Json)?;
//!
//! let mut options = Options::default();
//! let report = simulate(&scenario, &plan, &options)?;
//! assert!(report.holds());
//! // With preamble and gap, the frame has 1,000 bits.
//! assert_eq!(report.listeners[0].latency.as_ref().unwrap().max_ns, Nanos(10_000));
//!
//! options.cuts.push(Cut::new("A:1".parse()?, Nanos(0)));
//! assert_eq!(simulate(&scenario, &plan, &options)?.listeners[0].verdict, Verdict::CutOff);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The same input and seed give the same result. Nothing here does I/O, and no scheduling code is shared with
//! the planner or the verifier.
//!
//! `setup` numbers the network as a `topology`, and makes a `flow` of each stream and each part of the
//! `load`. `workload` says how long a run lasts. `run` moves the `frames` through the `queues`, with the
//! disturbances of `chance` and the cuts of `outage`. `tally` counts what arrives, and fills the `report`.
//! An `egress` port obeys its `gate` and its `shapers`, keeps `credit`, and may cut a `fragment`. `aim` arranges
//! the runs that are hardest on a stream without windows.

mod aim;
mod chance;
mod check;
mod credit;
mod egress;
mod error;
mod flow;
mod fragment;
mod frames;
mod gate;
mod limits;
mod load;
mod options;
mod outage;
mod queues;
mod report;
mod run;
mod setup;
mod shapers;
mod tally;
mod topology;
mod workload;

pub use check::{Breach, check};
pub use error::Error;
pub use load::Load;
pub use options::{Cut, Gates, Options};
pub use report::{Latency, QueuePeak, Reception, Report, Throughput, Transmission, Verdict};
pub use setup::simulate;
