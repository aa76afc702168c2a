//! Captures what the server sends and receives. The benchmark has its network to itself.

use std::io::{ErrorKind, Read};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use socket2::{Domain, Protocol, Socket, Type};

use crate::server;
use crate::traffic::Traffic;

const ETHERTYPE_IPV4: u16 = 0x0800;
const UDP: u8 = 17;
const UDP_HEADER_BYTES: usize = 8;

pub(crate) struct Tap {
    socket: Socket,
    buffer: Vec<u8>,
    /// Datagrams sent in the network before the tap began, and those that it has seen since.
    accounted_for: u64,
    pub(crate) traffic: Traffic,
}

impl Tap {
    /// Call it while the network is quiet.
    pub(crate) fn open() -> Result<Self> {
        let protocol = Protocol::from(i32::from(ETHERTYPE_IPV4.to_be()));
        let socket = Socket::new(Domain::PACKET, Type::DGRAM, Some(protocol)).context("cannot capture")?;
        socket.set_recv_buffer_size(64 << 20)?;
        socket.set_nonblocking(true)?;
        Ok(Self {
            socket,
            buffer: vec![0; 1 << 16],
            accounted_for: datagrams_sent()?,
            traffic: Traffic::default(),
        })
    }

    pub(crate) fn drain(&mut self) -> Result<()> {
        loop {
            let length = match self.socket.read(&mut self.buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                result => result?,
            };
            let packet = &self.buffer[..length];
            let Some(header) = packet.first_chunk::<20>().filter(|header| header[9] == UDP) else { continue };
            self.accounted_for += 1;
            if header[12..].chunks(4).any(|address| address == server::ADDRESS.ip().octets()) {
                let payload_at = usize::from(header[0] & 0x0f) * 4 + UDP_HEADER_BYTES;
                self.traffic.count(packet.get(payload_at..).unwrap_or_default());
            }
        }
    }

    /// Compares with the kernel's count. Call it once the network is quiet again.
    pub(crate) fn warn_of_losses(&mut self) -> Result<()> {
        let sent = datagrams_sent()?;
        std::thread::sleep(Duration::from_millis(10));
        self.drain()?;
        ensure!(sent > 0, "the kernel counted no datagram");
        if let lost @ 1.. = sent.saturating_sub(self.accounted_for) {
            eprintln!(
                "  the capture lost {lost} datagrams, so its bytes are too few: raise net.core.rmem_max"
            );
        }
        Ok(())
    }
}

fn datagrams_sent() -> Result<u64> {
    let counters = std::fs::read_to_string("/proc/net/snmp")?;
    let mut lines = counters.lines().filter(|line| line.starts_with("Udp:")).map(str::split_whitespace);
    let (names, values) = lines.next().zip(lines.next()).context("no UDP counters")?;
    let (_, sent) = names.zip(values).find(|&(name, _)| name == "OutDatagrams").context("no OutDatagrams")?;
    Ok(sent.parse()?)
}
