//! Stock applications against the CUC. Each test has a network of its own, with a namespace for each station.

mod daemons;
mod emulation;
mod endpoint;
mod faults;
mod hearing;
mod interop;
mod matching;
mod network_first;
mod no_harm;
mod restart;
mod returns;
mod stacks;
mod switch_ports;
mod the_loop;
mod vehicle;
mod w2rp;
mod wire;

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use daemons::{CNC, CUC, Daemons};
use serde_json::Value;
use takt_tests::Stack::{self, Cyclone010, Cyclone11, FastDds29, FastDds32, FastDds214, Ros2};
use takt_tests::{Application, Client, Flow, Process, Signal, eventually};
use vehicle::{CCU, DISCOVERY, SERVER, Vehicle, ZCU1, ZCU2, in_a_vehicle, ring, timed};
use wire::Wire;
