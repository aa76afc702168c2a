//! How full the ports are, which is all that routing needs to know.

use super::table::Timetable;
use crate::problem::PortId;

pub(crate) trait Loads {
    /// The part of the port's time that is in some window.
    fn share(&self, port: PortId) -> f64;
    /// The part of an average port's time that frames take.
    fn mean_share(&self) -> f64;
}

impl Loads for Timetable {
    fn share(&self, port: PortId) -> f64 {
        self.ports[port].share
    }

    fn mean_share(&self) -> f64 {
        self.load as f64 / 1e6 / self.ports.len() as f64
    }
}

/// A copy of the loads, which can be read while the timetable changes.
pub(crate) struct RecordedLoads {
    shares: Vec<f32>,
    mean_share: f64,
}

impl Loads for RecordedLoads {
    fn share(&self, port: PortId) -> f64 {
        self.shares[port].into()
    }

    fn mean_share(&self) -> f64 {
        self.mean_share
    }
}

impl RecordedLoads {
    pub(crate) fn of(table: &Timetable) -> Self {
        Self {
            shares: table.ports.iter().map(|port| port.share as f32).collect(),
            mean_share: table.mean_share(),
        }
    }
}
