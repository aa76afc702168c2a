//! Listening on interfaces. A raw socket can only block, so each has a thread.

use std::io::{self, ErrorKind};
use std::os::fd::IntoRawFd;
use std::time::{Duration, Instant};

use pnet::datalink::{self, Channel, Config, DataLinkReceiver};
use socket2::{Domain, SockFilter, Socket, Type};
use takt_model::InputError;

use super::Mirror;

const SOCKET_BYTES: usize = 4 << 20;
/// The largest IP packet, with the headers before it.
const FRAME_BYTES: usize = 66_000;
/// How soon a thread notices that the CUC has stopped, or that its interface is back.
const PAUSE: Duration = Duration::from_millis(200);

/// Opens the interface at once, so that a wrong one stops the start.
pub(crate) fn tap(name: &str, mirror: Mirror) -> Result<(), InputError> {
    let fault = |error: io::Error| {
        let hint = if error.kind() == ErrorKind::PermissionDenied { "; it needs CAP_NET_RAW" } else { "" };
        InputError::new("hear", format!("cannot listen on {name}: {error}{hint}"))
    };
    let tap = Tap { socket: open(name).map_err(fault)?, name: name.to_owned(), mirror };
    std::thread::Builder::new().name("tap".into()).spawn(|| tap.run()).map(drop).map_err(fault)
}

struct Tap {
    name: String,
    socket: Box<dyn DataLinkReceiver>,
    mirror: Mirror,
}

impl Tap {
    fn run(mut self) {
        while self.mirror.is_needed() {
            match self.socket.next() {
                Ok(frame) => self.mirror.hear(frame, Instant::now()),
                Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                Err(error) => {
                    tracing::debug!(interface = self.name, %error, "the interface is down");
                    std::thread::sleep(PAUSE);
                    // It may come back under another index.
                    self.socket = open(&self.name).unwrap_or(self.socket);
                }
            }
        }
    }
}

fn open(name: &str) -> io::Result<Box<dyn DataLinkReceiver>> {
    let interface = datalink::interfaces().into_iter().find(|interface| interface.name == name);
    let interface = interface.ok_or_else(|| io::Error::other("there is no such interface"))?;
    interface.mac.ok_or_else(|| io::Error::other("it is no Ethernet interface"))?;
    // Without a protocol it receives nothing until it is bound to the interface.
    let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
    socket.attach_filter(&filter())?;
    socket.set_recv_buffer_size(SOCKET_BYTES)?;
    let socket_fd = Some(socket.into_raw_fd());
    let config = Config {
        socket_fd,
        read_timeout: Some(PAUSE),
        read_buffer_size: FRAME_BYTES,
        promiscuous: true,
        ..Config::default()
    };
    match datalink::channel(&interface, config)? {
        Channel::Ethernet(_, receiver) => Ok(receiver),
        _ => Err(ErrorKind::Unsupported.into()),
    }
}

/// Classic BPF that passes UDP, and what it cannot judge: IPv6 extensions, and a second tag.
fn filter() -> Vec<SockFilter> {
    const LOAD_BYTE: u16 = 0x30;
    const LOAD_HALF: u16 = 0x28;
    const IF_EQUAL: u16 = 0x15;
    const RETURN: u16 = 0x06;
    // The places that are jumped to; `NEXT` is the following instruction.
    const NEXT: u8 = 0;
    const NOT_IPV4: u8 = 4;
    const TAGS: u8 = 7;
    const DROP: u8 = 10;
    const PASS: u8 = 11;
    let program = [
        (LOAD_HALF, 12, NEXT, NEXT),
        (IF_EQUAL, 0x0800, NEXT, NOT_IPV4),
        (LOAD_BYTE, 23, NEXT, NEXT),
        (IF_EQUAL, 17, PASS, DROP),
        (IF_EQUAL, 0x86dd, NEXT, TAGS),
        (LOAD_BYTE, 20, NEXT, NEXT),
        (IF_EQUAL, 6, DROP, PASS),
        (IF_EQUAL, 0x8100, PASS, NEXT),
        (IF_EQUAL, 0x88a8, PASS, NEXT),
        (IF_EQUAL, 0xf1c1, PASS, DROP),
        (RETURN, 0, NEXT, NEXT),
        (RETURN, FRAME_BYTES as u32, NEXT, NEXT),
    ];
    let instruction = |((code, value, yes, no), next): ((u16, u32, u8, u8), u8)| {
        SockFilter::new(code, yes.saturating_sub(next), no.saturating_sub(next), value)
    };
    program.into_iter().zip(1..).map(instruction).collect()
}
