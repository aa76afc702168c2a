//! Listening on interfaces. A raw socket can only block, so each has a thread.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::IntoRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use pcap_parser::Linktype;
use pnet::datalink::{self, Channel, Config, DataLinkReceiver};
use socket2::{Domain, SockFilter, Socket, Type};
use takt_model::InputError;
use tokio::sync::mpsc;

use super::packets::Packets;
use super::{Datagram, Listener, Protocol, SWEEP_EVERY};
use crate::Options;
use crate::fault::Fault;
use crate::shared::Shared;

const QUEUED_DATAGRAMS: usize = 1024;
const SOCKET_BYTES: usize = 4 << 20;
/// The largest IP packet, with the headers before it.
const FRAME_BYTES: usize = 66_000;
/// How soon a thread notices that the CUC has stopped, or that its interface is back.
const PAUSE: Duration = Duration::from_millis(200);

/// Opens the interfaces at once, so that a wrong one stops the start. What goes to or from the
/// discovery server at `server` is left to that.
pub(crate) fn hear(
    options: Options,
    server: SocketAddr,
    shared: Arc<Shared>,
) -> Result<impl Future<Output = ()>, InputError> {
    let (queue, mut datagrams) = mpsc::channel(QUEUED_DATAGRAMS);
    for name in &options.hear {
        let fault = |error: io::Error| {
            let hint =
                if error.kind() == ErrorKind::PermissionDenied { "; it needs CAP_NET_RAW" } else { "" };
            InputError::new("hear", format!("cannot listen on {name}: {error}{hint}"))
        };
        let tap = Tap {
            socket: open(name).map_err(fault)?,
            name: name.clone(),
            queue: queue.clone(),
            shared: shared.clone(),
        };
        std::thread::Builder::new().name("tap".into()).spawn(|| tap.run()).map_err(fault)?;
    }
    let is_server = move |address: SocketAddr| {
        address.port() == server.port() && (server.ip().is_unspecified() || address.ip() == server.ip())
    };
    Ok(async move {
        let mut listener = Listener::default();
        loop {
            let received = tokio::time::timeout(SWEEP_EVERY, datagrams.recv()).await;
            let now = Instant::now();
            match received {
                Ok(None) => return,
                Ok(Some(datagram)) if !is_server(datagram.from) && !is_server(datagram.to) => {
                    shared.metrics.heard.inc();
                    let outcome = options
                        .check_subnet(datagram.from.ip())
                        .and_then(|()| listener.handle(&datagram, now));
                    outcome.unwrap_or_else(|fault| shared.metrics.count(Some(datagram.from), &fault));
                }
                _ => {}
            }
            listener.handle_timeout(now);
            let events = listener.take_events();
            if !events.is_empty() {
                let outcome = shared.change(|ledger| ledger.handle_events(events, now));
                outcome.unwrap_or_else(|fault| shared.metrics.count(None, &fault));
            }
        }
    })
}

struct Tap {
    name: String,
    socket: Box<dyn DataLinkReceiver>,
    queue: mpsc::Sender<Datagram>,
    shared: Arc<Shared>,
}

impl Tap {
    fn run(mut self) {
        let mut packets = Packets::default();
        while !self.queue.is_closed() {
            match self.socket.next() {
                Ok(frame) => {
                    if let Ok(Some(datagram)) = packets.handle(Linktype::ETHERNET, frame, Instant::now())
                        && self.queue.try_send(datagram).is_err()
                    {
                        self.shared.metrics.count(None, &Fault::OverLimit("the queue of heard datagrams"));
                    }
                }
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

/// Classic BPF that leaves a mirror port's video in the kernel. It passes UDP that starts like RTPS or
/// SOME/IP-SD, and what it cannot judge: fragments, IPv6 extensions, and a second tag.
fn filter() -> Vec<SockFilter> {
    const LOAD_BYTE: u16 = 0x30;
    const LOAD_HALF: u16 = 0x28;
    const LOAD_WORD: u16 = 0x20;
    const INDEX_BY_IPV4_HEADER: u16 = 0xb1;
    const LOAD_INDEXED_WORD: u16 = 0x40;
    const IF_EQUAL: u16 = 0x15;
    const IF_ANY_BIT: u16 = 0x45;
    const RETURN: u16 = 0x06;
    // The places that are jumped to; `NEXT` is the following instruction.
    const NEXT: u8 = 0;
    const NOT_IPV4: u8 = 9;
    const PAYLOAD: u8 = 14;
    const TAGS: u8 = 16;
    const DROP: u8 = 19;
    const PASS: u8 = 20;
    let program = [
        (LOAD_HALF, 12, NEXT, NEXT),
        (IF_EQUAL, 0x0800, NEXT, NOT_IPV4),
        (LOAD_BYTE, 23, NEXT, NEXT),
        (IF_EQUAL, 17, NEXT, DROP),
        (LOAD_HALF, 20, NEXT, NEXT),
        (IF_ANY_BIT, 0x3fff, PASS, NEXT),
        (INDEX_BY_IPV4_HEADER, 14, NEXT, NEXT),
        (LOAD_INDEXED_WORD, 22, NEXT, NEXT),
        (IF_EQUAL, 0, DROP, PAYLOAD),
        (IF_EQUAL, 0x86dd, NEXT, TAGS),
        (LOAD_BYTE, 20, NEXT, NEXT),
        (IF_EQUAL, 6, DROP, NEXT),
        (IF_EQUAL, 17, NEXT, PASS),
        (LOAD_WORD, 62, NEXT, NEXT),
        (IF_EQUAL, Protocol::Rtps as u32, PASS, NEXT),
        (IF_EQUAL, Protocol::SomeIpSd as u32, PASS, DROP),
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
