//! The credit-based shaper of 802.1Q, 8.6.8.2.

use takt_model::GateList;

/// For how long one queue's gate has been open, by its node's clock.
#[derive(Clone)]
pub(crate) struct OpenTime {
    base: i128,
    cycle: i128,
    /// For each entry that opens the gate: its start, its end, and the open time of the cycle before it.
    windows: Vec<(i128, i128, i128)>,
    each_cycle: i128,
}

impl OpenTime {
    /// Always open without a list.
    pub(crate) fn new(list: Option<&GateList>, queue: usize) -> Self {
        let Some(list) = list else {
            return Self { base: 0, cycle: 1, windows: vec![(0, 1, 0)], each_cycle: 1 };
        };
        let mut open = Self { base: list.base_ns.0.into(), cycle: 0, windows: Vec::new(), each_cycle: 0 };
        for entry in &list.entries {
            let length = i128::from(entry.duration_ns.0);
            if entry.gates >> queue & 1 == 1 {
                open.windows.push((open.cycle, open.cycle + length, open.each_cycle));
                open.each_cycle += length;
            }
            open.cycle += length;
        }
        open
    }

    fn until(&self, time: i128) -> i128 {
        let (cycles, within) =
            ((time - self.base).div_euclid(self.cycle), (time - self.base).rem_euclid(self.cycle));
        let begun = &self.windows[..self.windows.partition_point(|&(start, ..)| start < within)];
        cycles * self.each_cycle
            + begun.last().map_or(0, |&(start, end, before)| before + within.min(end) - start)
    }

    /// The first time at which it has been open for `total`; `None` if it never opens.
    fn reaches(&self, total: i128) -> Option<i128> {
        let cycles = (total - 1).checked_div_euclid(self.each_cycle)?;
        let within = total - cycles * self.each_cycle;
        let (start, _, before) =
            self.windows[self.windows.partition_point(|&(.., before)| before < within) - 1];
        Some(self.base + cycles * self.cycle + start + within - before)
    }
}

/// The credit of one queue, in billionths of a bit.
pub(crate) struct Credit<'a> {
    open: &'a OpenTime,
    slope_bps: i128,
    lag: i128,
    value: i128,
    updated: u64,
}

impl<'a> Credit<'a> {
    pub(crate) fn new(open: &'a OpenTime, slope_bps: u64, lag: u64, now: u64) -> Self {
        Self { open, slope_bps: slope_bps.into(), lag: lag.into(), value: 0, updated: now }
    }

    /// The queue has had a frame, waiting or on the link, up to `active_until`. After that it keeps no credit.
    pub(crate) fn update(&mut self, now: u64, active_until: u64) {
        let open_until = |time: u64| self.open.until(i128::from(time) - self.lag);
        self.value += self.slope_bps * (open_until(now) - open_until(self.updated));
        if now > active_until {
            self.value = self.value.min(0);
        }
        self.updated = now;
    }

    pub(crate) fn spend(&mut self, length: u64, mbps: u32) {
        self.value -= i128::from(length) * i128::from(mbps) * 1_000_000;
    }

    /// The first time from the last update on at which a frame may start.
    pub(crate) fn allows_at(&self) -> Option<u64> {
        if self.value >= 0 {
            return Some(self.updated);
        }
        let needed = (self.slope_bps - 1 - self.value) / self.slope_bps;
        let time = self.open.reaches(self.open.until(i128::from(self.updated) - self.lag) + needed)?;
        u64::try_from(time + self.lag).ok().filter(|&time| time < u64::MAX / 4)
    }
}
