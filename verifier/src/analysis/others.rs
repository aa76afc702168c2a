//! The streams without windows, and what they and the streams with windows mean for one another.

use takt_model::Gptp;

use super::state::Analysis;
use crate::port::{Closing, Gates, UNPREEMPTABLE_BYTES};
use crate::shaped::Windows;

impl Analysis {
    /// Bounds that are left over from traffic that has gone are sound, but must not be the cause of a fault.
    pub(super) fn settle_others(&mut self) {
        let is_failing = |own: &Self| !(own.shaped.failing.is_empty() && own.standing.is_empty());
        if !(is_failing(self) && self.shaped.may_be_stale) {
            self.follow_others();
        }
        if is_failing(self) && self.shaped.may_be_stale {
            self.shaped.start_afresh(&self.topology);
            self.follow_others();
        }
    }

    fn follow_others(&mut self) {
        let ports = &self.ports;
        let windows =
            |port: usize| Some(Windows { gates: ports[port].gates.as_ref()?, spill: ports[port].spill });
        let mut news = self.shaped.settle(&self.topology, windows);
        self.unchecked.streams.append(&mut news.streams);
        self.unchecked.ports.append(&mut news.ports);
        if self.shaped.failing.is_empty() {
            self.check_the_rest();
        }
    }

    /// Works out how long a frame without a window can hold a gated port when a window opens.
    pub(super) fn follow_intruders(&mut self, port: usize) {
        let Some(gates) = &self.ports[port].gates else { return };
        let egress = &self.topology.ports[port];
        let preemptable = self.shaped.shapers(port).preemptable;
        let in_gaps = 1 | self.shaped.queues(port) | u8::from(self.topology.gptp.is_some()) << Gptp::QUEUE;
        let is_all_preemptable = in_gaps & !preemptable == 0;
        let rest_of_frame = egress.time_for(UNPREEMPTABLE_BYTES);
        let mut closing = Closing::new(&self.topology.nodes[egress.node].capabilities, egress);
        // A frame that has been cut may go on in a window, and so may one that overruns.
        let mut goes_on = !is_all_preemptable;
        if let Closing::Overrun { unscheduled } = &mut closing {
            let streams = self.shaped.streams_at(port).filter_map(|id| self.streams[id].as_ref());
            let times = streams.map(|stream| egress.time_for(stream.bytes.hi) + egress.send_delay);
            let longest = times.fold(*unscheduled, i64::max);
            *unscheduled = if is_all_preemptable { rest_of_frame } else { longest };
            goes_on = true;
        }
        let delay = if preemptable != 0 && goes_on { rest_of_frame } else { 0 };
        if closing != gates.closing || delay != egress.preemption_delay {
            self.ports[port].gates = Some(Gates::new(gates.cycle.clone(), closing));
            self.topology.ports[port].preemption_delay = delay;
            self.enqueue(port);
        }
    }
}
