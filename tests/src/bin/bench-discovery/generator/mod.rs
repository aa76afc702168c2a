//! Hundreds of discovery clients in one thread, each with its own socket.

mod dialect;
mod participant;

use std::collections::HashMap;
use std::io::ErrorKind;
use std::time::{Duration, Instant};

use anyhow::Result;
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use crate::clients::Clients;
use crate::load::Member;
use crate::server;
use crate::traffic::Traffic;
use participant::Participant;

pub(crate) struct Generator {
    poll: Poll,
    events: Events,
    buffer: Vec<u8>,
    running: HashMap<usize, (UdpSocket, Participant)>,
    traffic: Traffic,
}

impl Generator {
    pub(crate) fn open() -> Result<Box<dyn Clients>> {
        Ok(Box::new(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(1024),
            buffer: vec![0; 1 << 16],
            running: HashMap::new(),
            traffic: Traffic::default(),
        }))
    }
}

fn send(socket: &UdpSocket, datagrams: Vec<Vec<u8>>, traffic: &mut Traffic) -> Result<()> {
    for datagram in datagrams {
        socket.send_to(&datagram, server::ADDRESS.into())?;
        traffic.count(&datagram);
    }
    Ok(())
}

impl Clients for Generator {
    fn start(&mut self, member: Member) -> Result<()> {
        let mut socket = UdpSocket::bind((member.address(), 0).into())?;
        self.poll.registry().register(&mut socket, Token(member.index), Interest::READABLE)?;
        let mut participant = Participant::new(member, socket.local_addr()?, Instant::now());
        send(&socket, participant.transmit(Instant::now()), &mut self.traffic)?;
        self.running.insert(member.index, (socket, participant));
        Ok(())
    }

    fn stop(&mut self, member: Member) -> Result<()> {
        let Some((socket, participant)) = self.running.remove(&member.index) else { return Ok(()) };
        send(&socket, participant.exit(Instant::now()), &mut self.traffic)
    }

    fn advance(&mut self) -> Result<()> {
        match self.poll.poll(&mut self.events, Some(Duration::from_millis(1))) {
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(()),
            result => result?,
        }
        for event in &self.events {
            let Some((socket, participant)) = self.running.get_mut(&event.token().0) else { continue };
            loop {
                let datagram = match socket.recv(&mut self.buffer) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    length => &self.buffer[..length?],
                };
                self.traffic.count(datagram);
                participant.receive(datagram)?;
            }
            send(socket, participant.transmit(Instant::now()), &mut self.traffic)?;
        }
        let now = Instant::now();
        for (socket, participant) in
            self.running.values_mut().filter(|(_, participant)| participant.is_due(now))
        {
            send(socket, participant.transmit(now), &mut self.traffic)?;
        }
        Ok(())
    }

    fn peers(&self, member: Member) -> usize {
        self.running.get(&member.index).map_or(0, |(_, participant)| participant.peers())
    }

    fn traffic(&self) -> Traffic {
        self.traffic
    }
}
