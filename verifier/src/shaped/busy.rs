//! The longest stay and the largest backlog of one FIFO queue, over its busy period.

use super::curve::{Change, Piece, Work, spans};
use super::service::Service;
use crate::traffic::Time;

/// What holds for every frame of one queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct QueueBound {
    /// From joining the queue to the end of transmission.
    pub(super) stay: Time,
    /// With the whole of the frame that is leaving.
    pub(super) backlog: Work,
    /// Behind a credit-based shaper: the most that leaves at once, beyond its idle slope.
    pub(super) burst: Work,
    /// That idle slope; 0 without one.
    pub(super) slope_bps: u64,
    /// How long its busy period can last. Later arrivals have no effect on these bounds.
    pub(super) busy: Time,
}

/// One queue's traffic on its link.
pub(super) struct Traffic<'a> {
    /// The most that can join the queue within each time, known up to `horizon`.
    pub(super) arrivals: &'a [Piece],
    pub(super) horizon: Time,
    pub(super) mbps: i64,
    /// What is surely sent at full speed once a frame has started: the smallest frame, unless it can be
    /// preempted (Mohammadpour, Stai and Le Boudec, *Improved delay bound for a service curve element with
    /// known transmission rate*, 2019).
    pub(super) unbroken: Work,
    pub(super) largest: Work,
}

impl Traffic<'_> {
    fn stay(&self, start: Time, arrival: Time) -> Time {
        start + (self.unbroken + self.mbps - 1) / self.mbps - arrival
    }

    /// The horizontal and the vertical distance between arrivals and service. `None` if the busy period
    /// outlasts the horizon.
    pub(super) fn by_priority(
        &self,
        service: &mut Service<impl Iterator<Item = Change>>,
    ) -> Option<QueueBound> {
        let mut stay = 0;
        for (piece, last) in spans(self.arrivals, self.horizon) {
            let in_front = Piece { value: piece.value - self.unbroken, ..piece };
            let first_rise = service.rise_past(in_front.value)?;
            let last_rise =
                if piece.slope == 0 { first_rise } else { service.rise_past(in_front.at(last))? };
            for rise in &service.rises[first_rise..=last_rise] {
                // Within one piece and one rise the stay is linear, and so longest at an end.
                let ends = match piece.slope {
                    0 => [piece.from; 2],
                    _ => [in_front.reaches(rise.least), last.min(in_front.reaches(rise.most) - 1)],
                };
                for time in ends.into_iter().filter(|_| ends[0] <= ends[1]) {
                    stay = stay.max(self.stay(rise.start(in_front.at(time)), time));
                }
            }
            let busy = service.start(piece.at(last))?;
            if busy <= last {
                let turns = service.rises.iter().map(|rise| rise.start(rise.least));
                let backlog = self.backlog(busy, turns, |time| service.served_by(time));
                return Some(QueueBound {
                    stay,
                    backlog,
                    burst: 0,
                    slope_bps: 0,
                    busy: busy.max(piece.from),
                });
            }
        }
        None
    }

    /// Up to the last instant at which the credit is not positive, the queue has sent all that its idle
    /// slope has earned. From then on it is served as by priority. The rules of the credit are those of
    /// 802.1Q, 8.6.8.2, and the bound is the rate-latency curve of Zhao and others (2018), with the highest
    /// credit taken from `service`.
    pub(super) fn by_credit(
        &self,
        credit: Credit,
        service: &mut Service<impl Iterator<Item = Change>>,
    ) -> Option<QueueBound> {
        let mut stay = 0;
        // The longest that priority falls behind the idle slope. It makes the highest credit.
        let mut behind = 0;
        let mut passed = 0;
        for (piece, last) in spans(self.arrivals, self.horizon) {
            let reach = service.rise_past(piece.at(last))?;
            for rise in &service.rises[passed..=reach] {
                for work in [rise.least, rise.most.min(piece.at(last))] {
                    behind = behind.max(rise.start(work) - credit.open_time_for(work));
                }
            }
            passed = reach;
            for time in [piece.from, last] {
                stay = stay.max(self.stay(credit.time_for(piece.at(time) - self.unbroken) + behind, time));
            }
            let busy = credit.time_for(piece.at(last)) + behind;
            if busy <= last {
                let turn = credit.latency + behind;
                let backlog = self.backlog(busy, [turn].into_iter(), |time| credit.earned_in(time - turn));
                let burst = credit.burst(behind, self.largest);
                return Some(QueueBound { stay, backlog, burst, slope_bps: credit.slope_bps, busy: last });
            }
        }
        None
    }

    /// `turns` are the times at which the service begins to rise.
    fn backlog(&self, busy: Time, turns: impl Iterator<Item = Time>, served: impl Fn(Time) -> Work) -> Work {
        let mut turns = turns.peekable();
        let mut backlog = 0;
        for (piece, last) in spans(self.arrivals, self.horizon).take_while(|(piece, _)| piece.from <= busy) {
            // The frame that is leaving counts until its end.
            let held = |time: Time| (piece.at(time) - served(time) + self.largest).min(piece.at(last));
            backlog = backlog.max(held(piece.from)).max(held(last));
            while let Some(turn) = turns.next_if(|&turn| turn <= last) {
                backlog = backlog.max(held(turn));
            }
        }
        backlog
    }
}

/// How a queue gains credit.
#[derive(Clone, Copy)]
pub(super) struct Credit {
    pub(super) slope_bps: u64,
    /// Its gate is `open` for so long in each `cycle`, and lags behind that share by `latency` at most.
    pub(super) open: Time,
    pub(super) cycle: Time,
    pub(super) latency: Time,
}

impl Credit {
    /// Rounded down.
    fn open_time_for(self, work: Work) -> Time {
        saturated(i128::from(work) * 1_000_000 / i128::from(self.slope_bps))
    }

    /// The longest that it takes to earn `work`.
    fn time_for(self, work: Work) -> Time {
        let open = (work.max(0) as u128 * 1_000_000).div_ceil(self.slope_bps.into());
        saturated((open * self.cycle as u128).div_ceil(self.open as u128) as i128) + self.latency
    }

    fn earned_in(self, time: Time) -> Work {
        let open = i128::from(time.max(0)) * i128::from(self.open) / i128::from(self.cycle);
        saturated(open * i128::from(self.slope_bps) / 1_000_000)
    }

    /// What the credit allows at once: from its highest to its lowest.
    pub(super) fn burst(self, behind: Time, largest: Work) -> Work {
        saturated(i128::from(behind + 1) * i128::from(self.slope_bps) / 1_000_000 + 1) + largest
    }
}

fn saturated(value: i128) -> i64 {
    value.min(1 << 60) as i64
}
