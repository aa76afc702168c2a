//! Where frames can be, and when.

pub(crate) type Time = i64;

/// The times from `lo` to `hi`, both included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) lo: Time,
    pub(crate) hi: Time,
}

impl Span {
    pub(crate) const fn new(lo: Time, hi: Time) -> Self {
        Self { lo, hi }
    }

    pub(crate) const fn at(time: Time) -> Self {
        Self::new(time, time)
    }

    pub(crate) fn hull(self, other: Self) -> Self {
        Self::new(self.lo.min(other.lo), self.hi.max(other.hi))
    }

    pub(crate) fn within(self, other: Self) -> Self {
        Self::new(self.lo.max(other.lo), self.hi.min(other.hi))
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self::new(self.lo + other.lo, self.hi + other.hi)
    }

    pub(crate) fn minus(self, other: Self) -> Self {
        Self::new(self.lo - other.hi, self.hi - other.lo)
    }

    pub(crate) fn shifted(self, by: Time) -> Self {
        self.plus(Self::at(by))
    }

    pub(crate) fn widened(self, by: Time) -> Self {
        Self::new(self.lo - by, self.hi + by)
    }

    pub(crate) fn width(self) -> Time {
        self.hi - self.lo
    }

    /// The multiples of `step` by which `self` can be shifted to share a time with `other`.
    pub(crate) fn meetings(self, other: Self, step: Time) -> std::ops::RangeInclusive<Time> {
        -(self.hi - other.lo).div_euclid(step)..=(other.hi - self.lo).div_euclid(step)
    }
}

/// An event, bounded in two ways that each tighten the other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Moment {
    /// By the clock of the node where it happens.
    pub(crate) clock: Span,
    /// In true time since the release.
    pub(crate) age: Span,
}

impl Moment {
    pub(crate) fn hull(self, other: Self) -> Self {
        Self { clock: self.clock.hull(other.clock), age: self.age.hull(other.age) }
    }

    pub(crate) fn plus(self, delay: Span) -> Self {
        Self { clock: self.clock.plus(delay), age: self.age.plus(delay) }
    }

    /// `skew` is how far this node's clock can be from the one that timed `release`.
    pub(crate) fn tightened(self, release: Span, skew: Time) -> Self {
        Self {
            clock: self.clock.within(release.plus(self.age).widened(skew)),
            age: self.age.within(self.clock.minus(release).widened(skew)),
        }
    }
}

/// What set a group of frames on its way. Copies with the same source are the same frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Source {
    /// A release of the talker.
    Release { instance: u32 },
    /// A gate window at one of the stream's hops, with whatever it let through.
    Window { hop: u32, index: u32 },
}

/// An amount of traffic on one port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Work {
    pub(crate) time: Time,
    pub(crate) frames: i64,
    pub(crate) longest: Time,
}

impl Work {
    pub(crate) fn of(frames: i64, each: Time) -> Self {
        Self {
            time: frames.saturating_mul(each).min(Self::CEILING),
            frames: frames.min(Self::CEILING),
            longest: each,
        }
    }

    /// Far more than any gate can serve within the analysis budget, and far from overflow.
    const CEILING: i64 = 1 << 60;

    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            time: (self.time + other.time).min(Self::CEILING),
            frames: (self.frames + other.frames).min(Self::CEILING),
            longest: self.longest.max(other.longest),
        }
    }

    /// With `other_queues`, part of the work belongs to queues that are open at the same time, and so
    /// the count of frames proves nothing.
    pub(crate) fn serve(&mut self, served: Served, other_queues: bool) {
        self.time -= served.time;
        if !other_queues {
            self.frames -= served.frames;
            self.time = self.time.min(self.frames.saturating_mul(self.longest));
        }
    }
}

/// The least that windows take from a backlog which outlasts them.
#[derive(Clone, Copy)]
pub(crate) struct Served {
    pub(crate) time: Time,
    pub(crate) frames: i64,
}

impl Served {
    /// By one window. The link idles only once the frame in front no longer fits.
    pub(crate) fn of(length: Time, longest_frame: Time) -> Self {
        Self { time: (length - longest_frame + 1).max(0), frames: length / longest_frame }
    }
}

/// One frame of a release, or the whole load of a window, on its way through one port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Passage {
    pub(crate) source: Source,
    /// The position within a release.
    pub(crate) frame: u32,
    /// How often it recurs. `None` if it can come at any phase; clock times then mean nothing.
    pub(crate) period: Option<Time>,
    /// When it was released, by the clock of its source.
    pub(crate) release: Span,
    pub(crate) most_frames: i64,
    pub(crate) most_bytes: i64,
    /// It joins the queue.
    pub(crate) ready: Moment,
    pub(crate) start: Moment,
    pub(crate) end: Moment,
}

impl Passage {
    /// While it can be in the queue or on the wire.
    pub(crate) fn presence(&self) -> Span {
        Span::new(self.ready.clock.lo, self.end.clock.hi - 1)
    }
}

/// The one link by which a stream's frames reach a port that sends at least as fast as they come.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Feed {
    pub(crate) ingress: usize,
    /// How far the end of a frame on that link, with the longest delay behind it, can lie beyond the time by
    /// which the frame is known to be ready.
    pub(crate) overhang: Time,
    /// How much longer a frame can take to leave than it took to come, since a bridge may add tags.
    pub(crate) growth: Time,
}

/// One stream's traffic at one port.
pub(crate) struct User {
    pub(crate) stream: usize,
    pub(crate) hop: usize,
    pub(crate) queue: usize,
    /// The stream's period, and the most frames in it.
    pub(crate) period: Time,
    pub(crate) frames: i64,
    /// The time of one frame on this port.
    pub(crate) wire: Span,
    pub(crate) mbps: i64,
    pub(crate) send_delay: Time,
    /// The most that this port's clock differs from that of the traffic's source.
    pub(crate) skew: Time,
    pub(crate) feed: Option<Feed>,
    /// In order of source and frame.
    pub(crate) passages: Vec<Passage>,
}

impl User {
    pub(crate) fn work(&self, passage: &Passage) -> Work {
        let mut work = Work::of(passage.most_frames, self.wire.hi);
        if passage.most_frames > 1 {
            let rounding = if 8000 % self.mbps == 0 { 0 } else { passage.most_frames };
            let by_bytes = passage.most_bytes.saturating_mul(8000) / self.mbps + rounding;
            work.time =
                work.time.min(by_bytes.saturating_add(passage.most_frames.saturating_mul(self.send_delay)));
        }
        work
    }
}

/// The queues that these users are in; bit n is queue n.
pub(crate) fn queues_of(users: &[User]) -> u8 {
    users.iter().fold(0, |used, user| used | 1 << user.queue)
}

/// Why no bound was found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unbounded {
    /// No window of the queue holds the frame.
    NoWindow,
    /// The backlog grows, or following it takes more steps than the verifier allows.
    Backlog,
}
