//! An access point or a member, on real sockets.

use std::io::{BufRead, Read, Write};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Duration, Instant};

use anyhow::Context;
use serde_json::json;
use takt_group::udp::{Clock, Link};
use takt_group::{AccessPoint, Dropped, Event, MESSAGE_BYTES, Member, MemberId, Parameters, Reason};
use takt_model::InputError;
use takt_service::parse_seconds;

use super::{Group, as_input, key};
use crate::endpoint::printable;
use crate::output::print;
use crate::progress::interruption;

const LOOK_EVERY: Duration = Duration::from_millis(20);
/// Then a member says that it hears nothing.
const PATIENCE: Duration = Duration::from_secs(3);
/// For the poll that takes a member's leave.
const FAREWELL: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
struct Medium {
    /// From `takt group key`
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The address of the interface to use
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    interface: Ipv4Addr,
    /// The multicast group of the beacons
    #[arg(long, value_name = "ADDR", default_value = "239.255.84.71:8471")]
    group: SocketAddrV4,
}

impl Medium {
    fn open(
        &self,
        open: fn(SocketAddrV4, Ipv4Addr, Clock) -> std::io::Result<Link>,
        clock: Clock,
    ) -> anyhow::Result<Link> {
        if !self.group.ip().is_multicast() || self.group.port() == 0 {
            return Err(InputError::new(
                "--group",
                format!("{} is no multicast address with a port", self.group),
            )
            .into());
        }
        open(self.group, self.interface, clock)
            .with_context(|| format!("cannot join {} at {}", self.group, self.interface))
    }
}

#[derive(clap::Args)]
pub(crate) struct AccessPointArguments {
    #[command(flatten)]
    medium: Medium,
    #[command(flatten)]
    parameters: Group,
}

#[derive(clap::Args)]
pub(crate) struct MemberArguments {
    /// No other station may have the same
    #[arg(long, value_name = "N")]
    id: MemberId,
    /// The one on which it comes, from 0
    #[arg(long, value_name = "N", default_value_t = 0)]
    road: u8,
    /// How often a message is tried again [default: OD]
    #[arg(long, value_name = "N")]
    resiliency: Option<u8>,
    /// Multicast this in place of standard input. An n in braces stands for the message's number
    #[arg(long, value_name = "TEXT")]
    say: Option<String>,
    /// The least time between those messages
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, default_value = "1s", requires = "say")]
    every: Duration,
    /// Print each event as a line of JSON, with the group's time
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    medium: Medium,
}

fn report(Dropped { malformed, foreign, replayed, .. }: Dropped) {
    eprintln!("dropped: {malformed} malformed, {foreign} foreign, {replayed} replayed or late");
}

pub(super) fn access_point(
    AccessPointArguments { medium, parameters }: &AccessPointArguments,
) -> anyhow::Result<ExitCode> {
    let (parameters, epoch) = (parameters.over(Parameters::default())?, u64::from_ne_bytes(key::random()?));
    let mut machine = AccessPoint::new(parameters, key::read(&medium.key)?, epoch).map_err(as_input)?;
    let (mut link, is_interrupted, mut shown) =
        (medium.open(Link::for_access_point, Clock::new(0))?, interruption()?, None);
    while !is_interrupted.load(Ordering::Relaxed) {
        link.turn(&mut machine, LOOK_EVERY);
        if shown.replace(machine.view().id) != Some(machine.view().id) {
            print(&format!("members: {:?}", machine.view().members));
        }
    }
    report(machine.dropped());
    Ok(ExitCode::SUCCESS)
}

/// An overlong line is cut a little above the limit, so that it is refused and takes no memory.
fn lines_of_input() -> Receiver<Vec<u8>> {
    let (lines, receiver) = sync_channel(16);
    std::thread::spawn(move || {
        let mut input = std::io::stdin().lock();
        loop {
            let mut line = Vec::new();
            input
                .by_ref()
                .take(MESSAGE_BYTES as u64 + 2)
                .read_until(b'\n', &mut line)
                .ok()
                .filter(|&length| length > 0)?;
            if !line.ends_with(b"\n") {
                input.skip_until(b'\n').ok()?;
            }
            line.pop_if(|end| *end == b'\n');
            line.pop_if(|end| *end == b'\r');
            if lines.send(line).is_err() {
                return Some(());
            }
        }
    });
    receiver
}

fn describe(event: &Event, time: Option<u64>, is_json: bool) -> String {
    let text = |payload: &[u8]| String::from_utf8_lossy(payload).into_owned();
    let (mut json, words) = match event {
        Event::View(view) => (
            json!({"event": "view", "epoch": format!("{:x}", view.id.epoch), "number": view.id.number, "members": view.members}),
            format!("members: {:?}", view.members),
        ),
        Event::Message { sender, payload } => (
            json!({"event": "message", "sender": sender, "text": text(payload)}),
            format!("{sender}: {}", text(payload)),
        ),
        Event::Rejected(payload) => {
            (json!({"event": "rejected", "text": text(payload)}), format!("rejected: {}", text(payload)))
        }
        Event::Out(reason) => {
            (json!({"event": "out", "reason": reason.to_string()}), format!("out of the group: {reason}"))
        }
        other => (json!({"event": "other"}), format!("{other:?}")),
    };
    json["time_ns"] = time.into();
    if is_json { json.to_string() } else { printable(&words) }
}

pub(super) fn member(arguments: &MemberArguments) -> anyhow::Result<ExitCode> {
    let (clock, incarnation) = (Clock::new(0), u32::from_ne_bytes(key::random()?));
    let mut member = Member::new(arguments.id, key::read(&arguments.medium.key)?, incarnation);
    let (mut link, is_interrupted) = (arguments.medium.open(Link::for_member, clock)?, interruption()?);
    let (lines, mut numbers, mut joins) = (arguments.say.is_none().then(lines_of_input), 1.., 0u32..);
    let (mut next, mut lonely_at) = (Instant::now(), Some(Instant::now() + PATIENCE));
    'running: while !is_interrupted.load(Ordering::Relaxed) {
        if !member.is_member() && !member.is_joining() {
            let life = incarnation.wrapping_add(joins.next().unwrap_or_default());
            member.join(arguments.road, format!("joined as {life:08x}").into_bytes())?;
        }
        link.turn(&mut member, LOOK_EVERY);
        while let Some(event) = member.poll_event() {
            // A reader that has gone, such as `head`, ends it.
            if writeln!(std::io::stdout(), "{}", describe(&event, member.time(clock.now()), arguments.json))
                .is_err()
            {
                break 'running;
            }
            if let Event::Out(reason @ (Reason::Full(_) | Reason::NoSuchRoad(_))) = event {
                anyhow::bail!("the join is refused: {reason}");
            }
        }
        if lonely_at.take_if(|time| *time <= Instant::now()).is_some() && member.parameters().is_none() {
            eprintln!(
                "warning: no access point is heard at {}; {} datagrams had another key",
                arguments.medium.group,
                member.dropped().foreign
            );
        }
        let message = match (&arguments.say, &lines) {
            _ if !member.can_multicast() => None,
            (Some(text), _) if next <= Instant::now() => {
                next = Instant::now() + arguments.every.min(Duration::from_secs(1 << 30));
                numbers.next().map(|number: u64| text.replace("{n}", &number.to_string()).into_bytes())
            }
            (_, lines) => lines.as_ref().and_then(|lines| lines.try_recv().ok()),
        };
        if let Some(Err(_)) =
            message.map(|message| member.multicast(message, arguments.resiliency.unwrap_or(u8::MAX)))
        {
            eprintln!("error: a message of more than {MESSAGE_BYTES} bytes is not sent");
        }
    }
    member.leave();
    let left = Instant::now();
    while left.elapsed() < FAREWELL {
        link.turn(&mut member, LOOK_EVERY);
    }
    report(member.dropped());
    Ok(ExitCode::SUCCESS)
}
