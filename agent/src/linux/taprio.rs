//! A port's queueing disciplines: taprio, and below it a shaper for each queue.
//!
//! Software taprio hands a driver all that a window holds at once. `cbs` with slopes that cost
//! nothing spaces the frames by their time on the wire, so that the guard band holds. It lets two go
//! together when a gate opens, and taprio's budget for the entry makes up for that.

use netlink_packet_core::{DefaultNla, NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage::NewQueueDiscipline;
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcOption};

use super::schedule::{Classes, Schedule};
use crate::netlink::raw::{self, words};
use crate::netlink::route::{self, OPTIONS};
use crate::netlink::{Received, Request};

/// gPTP and LLDP. They share queue 0 with best effort, and go first in it.
pub(super) const CONTROL_PRIORITY: u8 = 15;
const SIZE_TABLE: u16 = 8;
const PRIORITY_MAP: u16 = 1;
const ENTRIES: u16 = 2;
const BASE_TIME: u16 = 3;
const CLOCK: u16 = 5;
const WAITING: u16 = 7;
const CYCLE_TIME: u16 = 8;
const FLAGS: u16 = 10;
const ENTRY: u16 = 1;
const COMMAND: u16 = 2;
const SET_GATES: u8 = 0;
const MASK: u16 = 3;
const INTERVAL: u16 = 4;
const CBS_PARAMETERS: u16 = 1;
/// Its offset in `struct tc_cbs_qopt`.
const SEND_SLOPE: usize = 16;
const FULL_OFFLOAD: u32 = 2;
pub(super) const CLOCK_TAI: u32 = 11;
/// The checksum, the preamble and the gap.
const UNSEEN_BYTES: u32 = 24;
const SHORTEST_ON_WIRE: u32 = 84;
const SIZES: u32 = 2048;
const FIRST_HANDLE: u16 = 0x7000;
const FIRST_SHAPER: u16 = 0x10;
const SLOPE_KBPS: i32 = 100_000;
const LEAST_CREDIT: i32 = -(1 << 30);
const CONTROL_FIRST: u16 = 0x20;

/// The loss of carrier stops taprio's timer for good. The handle tells which carrier a qdisc was made for.
pub(super) fn handle_for(carrier_changes: u32) -> TcHandle {
    TcHandle { major: FIRST_HANDLE | carrier_changes as u16 & 0xfff, minor: 0 }
}

pub(super) fn is_ours(handle: TcHandle) -> bool {
    handle.major & !0xfff == FIRST_HANDLE
}

/// The kernel lets no frame count as more than a mebibyte.
pub(super) fn slowest_pace(mbps: u32, mtu: u32) -> u32 {
    let longest = u64::from(mtu) + 18 + u64::from(UNSEEN_BYTES);
    (longest * u64::from(mbps)).div_ceil(1 << 20).try_into().unwrap_or(u32::MAX)
}

/// The qdiscs of one port.
#[derive(Clone, Copy)]
pub(super) struct Taprio {
    pub index: u32,
    pub handle: TcHandle,
    pub classes: Classes,
    pub is_offloaded: bool,
    /// The interface's speed, and the lower one to pace it at.
    pub slowed: Option<(u32, u32)>,
}

impl Taprio {
    /// Makes the qdisc, in place of the root that is there.
    pub(super) fn creation(&self, schedule: &Schedule) -> Request {
        self.request(Some(raw::bytes(PRIORITY_MAP, self.queue_map())), schedule, NLM_F_CREATE | NLM_F_REPLACE)
    }

    /// Of a running qdisc, only the list can be changed.
    pub(super) fn change(&self, schedule: &Schedule) -> Request {
        self.request(None, schedule, 0)
    }

    fn request(&self, queue_map: Option<DefaultNla>, schedule: &Schedule, flags: u16) -> Request {
        let entries = schedule.entries.iter().map(|&(mask, length)| {
            raw::nest(
                ENTRY,
                &[raw::bytes(COMMAND, [SET_GATES]), raw::u32(MASK, mask), raw::u32(INTERVAL, length)],
            )
        });
        let options = queue_map.into_iter().chain([
            if self.is_offloaded { raw::u32(FLAGS, FULL_OFFLOAD) } else { raw::u32(CLOCK, CLOCK_TAI) },
            raw::u64(BASE_TIME, schedule.base),
            raw::u64(CYCLE_TIME, schedule.cycle),
            raw::nest(ENTRIES, &entries.collect::<Vec<_>>()),
        ]);
        let mut attributes = route::kind_with("taprio", options.map(TcOption::Other).collect());
        if !self.is_offloaded {
            attributes.push(TcAttribute::Other(self.size_table()));
        }
        self.qdisc(self.handle, TcHandle::ROOT, attributes, flags)
    }

    fn qdisc(&self, handle: TcHandle, parent: TcHandle, attributes: Vec<TcAttribute>, flags: u16) -> Request {
        Request::new(NewQueueDiscipline(route::qdisc(self.index, handle, parent, attributes)), flags)
    }

    /// `struct tc_mqprio_qopt`.
    fn queue_map(&self) -> Vec<u8> {
        let used = |value: fn(u16) -> u16| {
            (0..16).flat_map(move |class| {
                if class < u16::from(self.classes.0) { value(class) } else { 0 }.to_ne_bytes()
            })
        };
        [self.classes.0]
            .into_iter()
            .chain(self.classes.map())
            .chain([0])
            .chain(used(|_| 1))
            .chain(used(|class| class))
            .collect()
    }

    /// taprio and cbs time a frame by the interface's speed. On a port that is slowed, frames count as longer.
    fn size_table(&self) -> DefaultNla {
        let (own, paced) = self.slowed.unwrap_or((1, 1));
        let scaled =
            |bytes: u32| (u64::from(bytes.max(SHORTEST_ON_WIRE)) * u64::from(own)).div_ceil(paced.into());
        let shift = (scaled(SIZES).ilog2() + 1).saturating_sub(u16::BITS - 1);
        let sizes: Vec<_> =
            (1..=SIZES).flat_map(|bytes| (scaled(bytes).div_ceil(1 << shift) as u16).to_ne_bytes()).collect();
        // `struct tc_sizespec`, for Ethernet.
        let head = [[0, shift as u8], (-1i16).to_ne_bytes()].concat();
        let specification = [head, words(&[UNSEEN_BYTES, 1, SHORTEST_ON_WIRE, SIZES - 1, SIZES])].concat();
        raw::nest(SIZE_TABLE, &[raw::bytes(1, specification), raw::bytes(2, sizes)])
    }

    /// Adding one stops taprio's timer, so they come before the list.
    pub(super) fn children(&self) -> Vec<Request> {
        let flags = NLM_F_CREATE | NLM_F_REPLACE;
        let shapers = (0..u16::from(self.classes.0)).map(|queue| {
            let handle = TcHandle { major: FIRST_SHAPER + queue, minor: 0 };
            self.qdisc(handle, TcHandle { minor: queue + 1, ..self.handle }, shaper(0), flags)
        });
        // `struct tc_prio_qopt`, which takes the place of nested options.
        let options = raw::bytes(OPTIONS, [words(&[2]), bands().to_vec()].concat());
        let prio = vec![TcAttribute::Kind("prio".to_owned()), TcAttribute::Other(options)];
        let handle = TcHandle { major: CONTROL_FIRST, minor: 0 };
        shapers.chain([self.qdisc(handle, TcHandle { major: FIRST_SHAPER, minor: 1 }, prio, flags)]).collect()
    }

    /// Has best effort pause after each frame for as long as that took, or no longer.
    pub(super) fn throttle(&self, is_throttled: bool) -> Request {
        // taprio does not name its children, so the kernel must find this one by its handle alone.
        let handle = TcHandle { major: FIRST_SHAPER, minor: 0 };
        self.qdisc(handle, TcHandle::UNSPEC, shaper(if is_throttled { -SLOPE_KBPS } else { 0 }), 0)
    }

    pub(super) fn commands(&self, interface: &str, schedule: &Schedule) -> Vec<String> {
        let spaced = |values: [u8; 16]| values.map(|value| value.to_string()).join(" ");
        let major = self.handle.major;
        let count = u16::from(self.classes.0);
        let queues: String = (0..count).map(|queue| format!(" 1@{queue}")).collect();
        let map = format!("num_tc {count} map {} queues{queues} ", spaced(self.classes.map()));
        let taprio = |verb, map: &str, schedule: &Schedule| {
            let entries: String = schedule
                .entries
                .iter()
                .map(|(mask, length)| format!(" sched-entry S {mask:02x} {length}"))
                .collect();
            let (sizes, mode) = match self.is_offloaded {
                true => (String::new(), format!("flags {FULL_OFFLOAD:#x}")),
                false => (
                    format!(
                        "stab linklayer ethernet overhead {UNSEEN_BYTES} mpu {SHORTEST_ON_WIRE} mtu {} tsize {SIZES} ",
                        SIZES - 1
                    ),
                    "clockid CLOCK_TAI".into(),
                ),
            };
            let times = format!("base-time {} cycle-time {}", schedule.base, schedule.cycle);
            format!(
                "tc qdisc {verb} dev {interface} root handle {major:x}: {sizes}taprio {map}{times}{entries} {mode}"
            )
        };
        if self.is_offloaded {
            return vec![taprio("replace", &map, schedule)];
        }
        let child = format!("tc qdisc replace dev {interface} parent");
        let shapers = (0..count).map(|queue| {
            format!("{child} {major:x}:{} handle {:x}: cbs idleslope {SLOPE_KBPS} sendslope 0 hicredit 0 locredit {LEAST_CREDIT} offload 0", queue + 1, FIRST_SHAPER + queue)
        });
        let control = format!(
            "{child} {FIRST_SHAPER:x}:1 handle {CONTROL_FIRST:x}: prio bands 2 priomap {}",
            spaced(bands())
        );
        [taprio("replace", &map, &Schedule::idle())]
            .into_iter()
            .chain(shapers)
            .chain([control, taprio("change", "", schedule)])
            .collect()
    }
}

fn shaper(send_slope: i32) -> Vec<TcAttribute> {
    // `struct tc_cbs_qopt`.
    let slopes = words(&[0, 0, LEAST_CREDIT, SLOPE_KBPS, send_slope].map(i32::cast_unsigned));
    route::kind_with("cbs", vec![TcOption::Other(raw::bytes(CBS_PARAMETERS, slopes))])
}

/// Of a `cbs` qdisc as the kernel reports it.
pub(super) fn is_throttled(attributes: Received) -> bool {
    attributes
        .at(&[OPTIONS, CBS_PARAMETERS])
        .and_then(|slopes| slopes.field(SEND_SLOPE))
        .is_some_and(|send_slope| send_slope != 0)
}

fn bands() -> [u8; 16] {
    std::array::from_fn(|priority| u8::from(priority != usize::from(CONTROL_PRIORITY)))
}

/// A taprio qdisc as the kernel reports it.
#[derive(Debug, Clone)]
pub(super) struct Reported {
    pub handle: TcHandle,
    pub classes: Classes,
    pub is_offloaded: bool,
    /// Whether its priorities map to queues as ours do, and it has its size table.
    pub is_whole: bool,
    pub running: Option<Schedule>,
    pub waiting: Option<Schedule>,
}

impl Reported {
    pub(super) fn read(handle: TcHandle, attributes: Received) -> Option<Self> {
        let options = attributes.get(OPTIONS)?;
        let map = options.get(PRIORITY_MAP)?.0;
        let classes = Classes(map.first().copied()?.clamp(1, 8));
        let is_offloaded = options.get(FLAGS).and_then(Received::u32) == Some(FULL_OFFLOAD);
        let is_whole =
            map.get(1..17) == Some(&classes.map()) && (is_offloaded || attributes.get(SIZE_TABLE).is_some());
        let running = read_schedule(options);
        let waiting = options.get(WAITING).and_then(read_schedule);
        Some(Self { handle, classes, is_offloaded, is_whole, running, waiting })
    }

    /// The list that it runs, or is about to.
    pub(super) fn schedule(&self) -> Option<&Schedule> {
        self.waiting.as_ref().or(self.running.as_ref()).filter(|schedule| **schedule != Schedule::idle())
    }
}

fn read_schedule(options: Received) -> Option<Schedule> {
    let entries = options
        .get(ENTRIES)?
        .all(ENTRY)
        .map(|entry| Some((entry.get(MASK)?.u32()?, entry.get(INTERVAL)?.u32()?)));
    let cycle = options.get(CYCLE_TIME)?.u64().filter(|&cycle| cycle > 0)?;
    Some(Schedule { base: options.get(BASE_TIME)?.u64()?, cycle, entries: entries.collect::<Option<_>>()? })
}
