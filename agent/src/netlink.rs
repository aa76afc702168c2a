//! Netlink's messages and attributes. No crate has those of taprio, `gate` and `police`.

use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{
    AddressFamily, Protocol, RecvFlags, SendFlags, SocketFlags, SocketType, recv, sendto, socket_with,
};

pub(super) const DUMP: u16 = 0x300;
pub(super) const REPLACE: u16 = 0x100;
pub(super) const CREATE: u16 = 0x400;
const REQUEST: u16 = 1;
const ACKNOWLEDGE: u16 = 4;
const ERROR: u16 = 2;
const DONE: u16 = 3;
const NESTED: u16 = 0x8000;
const HEADER: usize = 16;
/// The kernel sizes the parts of a dump by the largest buffer that it has been offered, up to 32 KiB.
const BUFFER: usize = 64 << 10;

#[derive(Clone, Default)]
pub(super) struct Attributes(Vec<u8>);

impl Attributes {
    pub(super) fn bytes(mut self, kind: u16, value: impl AsRef<[u8]>) -> Self {
        let value = value.as_ref();
        self.0.extend([value.len() as u16 + 4, kind].into_iter().flat_map(u16::to_ne_bytes));
        self.0.extend(value);
        self.0.resize(self.0.len().next_multiple_of(4), 0);
        self
    }

    pub(super) fn maybe(self, kind: u16, value: Option<impl AsRef<[u8]>>) -> Self {
        value.into_iter().fold(self, |all, value| all.bytes(kind, value))
    }

    pub(super) fn u32(self, kind: u16, value: u32) -> Self {
        self.bytes(kind, value.to_ne_bytes())
    }

    pub(super) fn u64(self, kind: u16, value: u64) -> Self {
        self.bytes(kind, value.to_ne_bytes())
    }

    pub(super) fn text(self, kind: u16, value: &str) -> Self {
        self.bytes(kind, [value.as_bytes(), &[0]].concat())
    }

    pub(super) fn nest(self, kind: u16, inner: Self) -> Self {
        self.bytes(kind | NESTED, inner.0)
    }
}

/// A C struct of 32-bit fields.
pub(super) fn words(fields: &[u32]) -> Vec<u8> {
    fields.iter().flat_map(|field| field.to_ne_bytes()).collect()
}

/// What the kernel has sent. Whatever is missing or cut short reads as absent.
#[derive(Clone, Copy, Default)]
pub(super) struct Received<'a>(pub &'a [u8]);

impl<'a> Received<'a> {
    pub(super) fn after(self, bytes: usize) -> Self {
        Self(self.0.get(bytes..).unwrap_or_default())
    }

    pub(super) fn attributes(self) -> impl Iterator<Item = (u16, Self)> {
        let mut rest = self;
        std::iter::from_fn(move || {
            let (length, kind) = (usize::from(rest.u16()?), rest.after(2).u16()?);
            let value = Self(rest.0.get(4..length)?);
            rest = rest.after(length.next_multiple_of(4));
            Some((kind & 0x3fff, value))
        })
    }

    pub(super) fn all(self, kind: u16) -> impl Iterator<Item = Self> {
        self.attributes().filter(move |&(found, _)| found == kind).map(|(_, value)| value)
    }

    pub(super) fn get(self, kind: u16) -> Option<Self> {
        self.all(kind).next()
    }

    pub(super) fn at(self, path: &[u16]) -> Option<Self> {
        path.iter().try_fold(self, |outer, &kind| outer.get(kind))
    }

    pub(super) fn u16(self) -> Option<u16> {
        self.0.first_chunk().copied().map(u16::from_ne_bytes)
    }

    pub(super) fn u32(self) -> Option<u32> {
        self.0.first_chunk().copied().map(u32::from_ne_bytes)
    }

    pub(super) fn u64(self) -> Option<u64> {
        self.0.first_chunk().copied().map(u64::from_ne_bytes)
    }

    pub(super) fn text(self) -> String {
        String::from_utf8_lossy(self.0.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
    }
}

pub(super) struct Request {
    kind: u16,
    flags: u16,
    body: Vec<u8>,
}

impl Request {
    pub(super) fn new(kind: u16, flags: u16, mut header: Vec<u8>, attributes: Attributes) -> Self {
        header.extend(attributes.0);
        Self { kind, flags: flags | REQUEST | ACKNOWLEDGE, body: header }
    }

    /// For a request that some kernels answer only if it fails.
    pub(crate) fn unacknowledged(self) -> Self {
        Self { flags: self.flags & !ACKNOWLEDGE, ..self }
    }

    fn is_acknowledged(&self) -> bool {
        self.flags & ACKNOWLEDGE != 0
    }
}

pub(super) struct Socket {
    descriptor: OwnedFd,
    sequence: u32,
    buffer: Vec<u8>,
}

impl Socket {
    /// `None` is the routing protocol.
    pub(super) fn open(protocol: Option<Protocol>) -> io::Result<Self> {
        let descriptor =
            socket_with(AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, protocol)?;
        set_socket_timeout(&descriptor, Timeout::Recv, Some(Duration::from_secs(5)))?;
        Ok(Self { descriptor, sequence: 0, buffer: vec![0; BUFFER] })
    }

    /// Sends the requests in one system call. Returns the bodies of the replies, or the first error.
    pub(super) fn send(&mut self, requests: &[Request]) -> io::Result<Vec<Vec<u8>>> {
        let (mut out, before) = (Vec::new(), self.sequence);
        for Request { kind, flags, body } in requests {
            self.sequence = self.sequence.wrapping_add(1);
            out.extend(((HEADER + body.len()) as u32).to_ne_bytes());
            out.extend([*kind, *flags].into_iter().flat_map(u16::to_ne_bytes));
            out.extend(words(&[self.sequence, 0]));
            out.extend_from_slice(body);
        }
        sendto(&self.descriptor, &out, SendFlags::empty(), &SocketAddrNetlink::new(0, 0))?;
        let (mut bodies, mut outcome, mut open) =
            (Vec::new(), Ok(()), requests.iter().filter(|request| request.is_acknowledged()).count());
        while open > 0 {
            let (length, _) = rustix::io::retry_on_intr(|| {
                recv(&self.descriptor, &mut self.buffer[..], RecvFlags::empty())
            })?;
            let mut rest = Received(&self.buffer[..length]);
            while let Some(body) = rest.u32().and_then(|length| rest.0.get(HEADER..length as usize)) {
                let age = rest.after(8).u32().unwrap_or(0).wrapping_sub(before) as usize;
                match rest.after(4).u16().unwrap_or(0) {
                    // The reply to a request that timed out.
                    _ if !(1..=requests.len()).contains(&age) => {}
                    // The kernel may not have looked at the others.
                    ERROR if !requests[age - 1].is_acknowledged() => verdict(Received(body))?,
                    ERROR | DONE => {
                        (open, outcome) = (open.saturating_sub(1), outcome.and(verdict(Received(body))))
                    }
                    _ => bodies.push(body.to_vec()),
                }
                rest = rest.after((HEADER + body.len()).next_multiple_of(4));
            }
        }
        outcome.map(|()| bodies)
    }
}

fn verdict(body: Received) -> io::Result<()> {
    match body.u32().ok_or(ErrorKind::InvalidData)?.cast_signed() {
        0.. => Ok(()),
        code => Err(io::Error::from_raw_os_error(code.saturating_neg())),
    }
}
