//! What the windows of one port leave to best effort and to gPTP.

use super::busy::Busy;
use super::port::PortTable;
use crate::problem::{Claim, Port, Time, Unscheduled, lcm, overlap};
use crate::reservation::Window;

/// A claim that a new window would break.
pub(crate) struct Shortfall {
    pub(crate) traffic: Unscheduled,
    /// Whether the window might keep it at another time.
    pub(crate) depends_on_start: bool,
}

/// One cycle of a port, in sums.
struct Totals {
    cycle: Time,
    windows: f64,
    free: f64,
}

impl Totals {
    /// The time that surely lies in gaps beyond their first `gap`, however the windows are spread.
    fn free_beyond(&self, gap: Time) -> f64 {
        self.free - (gap + 1) as f64 * self.windows
    }
}

impl PortTable {
    fn totals_with(&self, held: Window, every: Time) -> Totals {
        let cycle = lcm(self.cycle, every);
        Totals {
            cycle,
            windows: (self.windows_in(cycle) + cycle / every) as f64,
            free: (1.0 - self.share - held.length as f64 / every as f64) * cycle as f64,
        }
    }

    /// Whether each cycle has a gap of this length.
    pub(crate) fn has_gap(&mut self, gap: Time) -> bool {
        let Self { cycle, windows_per_cycle, share, .. } = *self;
        let totals = Totals { cycle, windows: windows_per_cycle as f64, free: (1.0 - share) * cycle as f64 };
        cycle == 0 || totals.free_beyond(gap) > 0.0 || self.next_free(0, gap, cycle).is_some()
    }

    /// Whether a new window leaves a gap of this length in each cycle, if there is one now.
    pub(crate) fn spares_gap(&mut self, held: Window, every: Time, gap: Time) -> bool {
        let totals = self.totals_with(held, every);
        if totals.free_beyond(gap) > 0.0 {
            return true;
        }
        let end = held.start + held.length;
        let Some(mut free) = self.next_free(end, gap, totals.cycle) else { return true };
        while free < end + totals.cycle {
            let Some(delay) = overlap(free, free + gap, held.start, end, every) else { return true };
            free = self.next_free(free + delay, gap, totals.cycle).unwrap_or(Time::MAX);
        }
        false
    }

    /// Whether the port's claims are kept beside a new window.
    pub(crate) fn keeps_claims(&self, port: &Port, held: Window, every: Time) -> Result<(), Shortfall> {
        let totals = self.totals_with(held, every);
        for claim in &port.claims {
            let needed = totals.cycle as f64 * claim.share.0 as f64 / claim.share.1 as f64;
            if totals.free_beyond(claim.least_gap) > needed && !port.limits.one_window_per_queue {
                continue;
            }
            let has_time = totals.free + 1.0 >= needed && held.length + claim.least_gap <= every;
            if !(has_time && self.keeps(claim, port, held, every, totals.cycle)) {
                return Err(Shortfall { traffic: claim.traffic, depends_on_start: has_time });
            }
        }
        Ok(())
    }

    fn keeps(&self, claim: &Claim, port: &Port, held: Window, every: Time, cycle: Time) -> bool {
        let windows = self.windows.iter().map(|window| (window.start, window.length, window.every));
        let busy = Busy::of(cycle, windows.chain([(held.start, held.length, every)]));
        let counted = busy.gaps().filter(|&gap| gap >= claim.least_gap).map(|gap| gap - claim.lost);
        let time = if port.limits.one_window_per_queue { counted.max().unwrap_or(0) } else { counted.sum() };
        i128::from(time) * i128::from(claim.share.1) >= i128::from(cycle) * i128::from(claim.share.0)
    }
}
