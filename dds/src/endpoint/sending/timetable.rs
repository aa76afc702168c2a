//! When a stream may send. Times are nanoseconds from the PTP epoch.

use crate::Schedule;

/// For a station that states no send delay. No timer is exact.
const LEAST_SEND_DELAY: u64 = 100_000;
/// How long before it is due the kernel takes a frame that has a launch time.
const LAUNCH_MARGIN: u64 = 1_000_000;

/// The interface's `etf` qdisc, which sends a frame at the time that comes with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Launcher {
    /// How long before that time the frame leaves the qdisc.
    pub(crate) delta: u64,
    /// Whether the card then holds it.
    pub(crate) is_offloaded: bool,
}

/// One release, and when its frames can be handed to the kernel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Window {
    pub(crate) release: u64,
    pub(crate) opens: u64,
    pub(crate) closes: u64,
}

#[derive(Debug, Default)]
pub(super) struct Timetable {
    current: Option<Schedule>,
    /// It replaces the current one at its time.
    coming: Option<Schedule>,
    pub(super) launcher: Option<Launcher>,
    /// When the last sample was released.
    pub(super) last_release: u64,
}

impl Timetable {
    pub(super) fn set(&mut self, schedule: Option<&Schedule>, now: u64) {
        let latest = self.coming.as_ref().or(self.current.as_ref());
        let Some(schedule) = schedule else { return (self.current, self.coming) = (None, None) };
        // A restarted CNC rolls the same plan out again, with a later time.
        if latest.is_none_or(|latest| Schedule { from_ns: latest.from_ns, ..schedule.clone() } != *latest) {
            self.current = self.at(now).cloned();
            self.coming = Some(schedule.clone());
        }
    }

    pub(super) fn at(&self, time: u64) -> Option<&Schedule> {
        self.coming.as_ref().filter(|coming| coming.from_ns <= time).or(self.current.as_ref())
    }

    /// The first window for a sample that is still open at `time`. `None` means to send at once.
    pub(super) fn window_for_sample(&self, time: u64) -> Option<Window> {
        // A meter lets one release pass in each period, also across a change of the offset.
        self.window(time, |schedule| self.last_release + schedule.period_ns)
    }

    /// The same, of those with a release after `earlier`.
    pub(super) fn window_after(&self, time: u64, earlier: u64) -> Option<Window> {
        self.window(time, |_| earlier + 1)
    }

    fn window(&self, time: u64, earliest: impl Fn(&Schedule) -> u64) -> Option<Window> {
        let under = |schedule: &Schedule| {
            let (lead, notice, lateness) = self.margins(schedule);
            let from = (time + notice).saturating_sub(lateness).max(earliest(schedule)).max(schedule.from_ns);
            let release = from.saturating_sub(schedule.offset_ns).next_multiple_of(schedule.period_ns)
                + schedule.offset_ns;
            Window {
                release,
                opens: release.saturating_sub(lead),
                closes: (release + lateness).saturating_sub(notice),
            }
        };
        let window = under(self.at(time).filter(|schedule| schedule.time_aware)?);
        Some(self.coming.as_ref().filter(|coming| coming.from_ns <= window.release).map_or(window, under))
    }

    /// How long before its release a frame may be handed over, how long before it must be, and how late.
    fn margins(&self, schedule: &Schedule) -> (u64, u64, u64) {
        let quarter = schedule.period_ns / 4;
        match self.launcher {
            Some(Launcher { delta, is_offloaded }) => {
                let notice = if is_offloaded { delta } else { 0 };
                (notice + LAUNCH_MARGIN.min(quarter), notice, 0)
            }
            // The other half of the delay is for the kernel.
            None if schedule.send_delay_ns > 0 => (0, 0, (schedule.send_delay_ns / 2).min(quarter)),
            None => (0, 0, (LEAST_SEND_DELAY / 2).min(quarter)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;

    fn schedule(offset_ns: u64, from_ns: u64) -> Schedule {
        let plain = Schedule::new(([192, 0, 2, 1], 1).into(), 10 * MS);
        Schedule { offset_ns, from_ns, send_delay_ns: 2 * MS, time_aware: true, ..plain }
    }

    fn release(timetable: &Timetable, time: u64) -> Option<u64> {
        timetable.window_for_sample(time).map(|window| window.release)
    }

    #[test]
    fn a_window_is_used_once_and_never_late() {
        let mut timetable = Timetable::default();
        assert_eq!(release(&timetable, 100 * MS), None);
        timetable.set(Some(&schedule(3 * MS, 0)), 100 * MS);
        let releases = [100 * MS, 104 * MS, 104 * MS + 1].map(|time| release(&timetable, time));
        assert_eq!(releases, [103, 103, 113].map(|ms| Some(ms * MS)));
        timetable.last_release = 103 * MS;
        assert_eq!(release(&timetable, 103 * MS), Some(113 * MS));
    }

    #[test]
    fn a_new_offset_begins_at_its_time_and_a_period_after_the_last_release() {
        let mut timetable = Timetable::default();
        timetable.set(Some(&schedule(8 * MS, 110 * MS)), 100 * MS);
        assert_eq!(release(&timetable, 109 * MS), None);
        timetable.set(Some(&schedule(MS, 150 * MS)), 120 * MS);
        assert_eq!(release(&timetable, 140 * MS), Some(148 * MS));
        assert_eq!(release(&timetable, 149 * MS + 1), Some(151 * MS));
        timetable.last_release = 148 * MS;
        assert_eq!(release(&timetable, 148 * MS), Some(161 * MS));
        // The same schedule with a later time interrupts nothing.
        timetable.set(Some(&schedule(MS, 900 * MS)), 200 * MS);
        assert_eq!(release(&timetable, 200 * MS), Some(201 * MS));
    }

    #[test]
    fn a_launcher_takes_its_frames_early() {
        let launcher = Some(Launcher { delta: 200_000, is_offloaded: true });
        let mut timetable = Timetable { launcher, ..Timetable::default() };
        timetable.set(Some(&schedule(3 * MS, 0)), 0);
        let expected = Window { release: 103 * MS, opens: 101_800_000, closes: 102_800_000 };
        assert_eq!(timetable.window_for_sample(102_800_000), Some(expected));
        assert_eq!(release(&timetable, 102_800_001), Some(113 * MS));
    }
}
