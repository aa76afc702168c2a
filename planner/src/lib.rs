//! Scenario in, verified plan out. `docs/timing.md` explains the model behind it.
//!
//! [`plan`] plans a whole scenario, and a [`Planner`] keeps a plan while streams come and go.
//! Nothing here does I/O.
//!
//! ```
//! use serde_json::{from_value, json};
//! use takt_model::{Nanos, Stream};
//! use takt_planner::{Options, Planner};
//!
//! let mut planner = Planner::new(from_value(json!({
//!     "nodes": [
//!         {"name": "pedal", "kind": "station"},
//!         {"name": "switch", "kind": "bridge", "processing_ns": 2000},
//!         {"name": "brake", "kind": "station"},
//!     ],
//!     "links": [
//!         {"a": "pedal:1", "b": "switch:1", "mbps": 1000},
//!         {"a": "switch:2", "b": "brake:1", "mbps": 1000},
//!     ],
//! }))?)?;
//! let force = Stream::new("force".into(), "pedal".into(), vec!["brake".into()], 105, Nanos(1_000_000));
//! let entry = planner.admit(force, &Options::default())?;
//!
//! // The frame takes 1,000 ns on each link, and 2,000 ns in the bridge.
//! assert_eq!(entry.schedule().unwrap().listeners[0].latency_ns, Nanos(4000));
//! let plan = planner.plan();
//! let gated: Vec<_> = plan.ports.iter().map(|list| list.port.as_str()).collect();
//! assert_eq!(gated, ["pedal:1", "switch:2"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The way of one stream
//!
//! 1. [`Planner::admit`] puts `force` into the `draft`, the plan in the making. There it gets an id, and
//!    becomes a demand of the `problem`: its request in numbers. Had it crossed a channel, `radio`
//!    would choose its fragments first, and only its wired part would go on.
//! 2. The `engine` takes it up, first with the search, and if that fails with Z3.
//! 3. `routing` finds it a route: one tree of ports for each member.
//! 4. `service` says how it may be served. Its talker is time-aware, so it gets a *slot*: a window of
//!    its own on each hop. Other talkers get a *lane*, whose windows take frames at any phase. What
//!    its bounds mean for those windows is also said there, once for both engines.
//! 5. Route and service make a *shape*: the lengths of its windows, and how they follow one another.
//!    With times, a shape becomes a `reservation`.
//! 6. `placement` chooses how often the windows repeat, and finds the first free times in the
//!    `timetable`. If there are none, `refusal` says why, and `advice` tries what would fit.
//! 7. The draft writes the stream's entry: offset, queue, address, hops and promises.
//! 8. The `audit` derives the gate lists of the ports that have changed, and gives them to
//!    [`takt_verifier`]. Without its proof, all of this is taken back.
//!
//! Where the network has shapers, `shaping` leads the way. It sends only some streams through steps 2 to 6. The
//! others get a *share* of a queue on each hop, which it tunes until the audit finds no fault.
//!
//! `earlier` fills a draft from a plan that exists, and `run` has the options and the time limit.
//! The modules are declared from the bottom up: each imports only those before it.

mod run;

mod problem;

mod radio;
mod routing;
mod service;

mod reservation;

mod timetable;

mod placement;

mod refusal;

mod engine;

mod draft;

mod audit;

mod advice;
mod earlier;

mod shaping;

mod planner;
mod verify;

pub use audit::{Changes, StreamChange};
pub use planner::{Planner, plan};
pub use run::{Engine, Monitor, Options, Stage};
pub use timetable::Derivation;
pub use verify::{Fault, verify};
