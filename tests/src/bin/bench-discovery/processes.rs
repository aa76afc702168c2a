//! Stock Fast DDS 2.9 clients, a process each.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Result;
use takt_dds::Role;
use takt_tests::{Process, Signal, Stack};

use crate::clients::Clients;
use crate::load::{DEADLINE_US, Member, SAMPLE_BYTES};
use crate::server;
use crate::tap::Tap;
use crate::traffic::Traffic;

/// No sample is sent, as in the thesis.
const INTERVAL_MS: u32 = 3_600_000;

pub(crate) struct Processes {
    running: HashMap<usize, Process>,
    /// Dropping them would kill them before their farewell.
    leaving: Vec<Process>,
    tap: Tap,
}

impl Processes {
    pub(crate) fn open() -> Result<Box<dyn Clients>> {
        Ok(Box::new(Self { running: HashMap::new(), leaving: Vec::new(), tap: Tap::open()? }))
    }
}

impl Clients for Processes {
    fn start(&mut self, member: Member) -> Result<()> {
        let arguments = format!(
            "{} --topic {} --reliable --size {SAMPLE_BYTES} --deadline-us {DEADLINE_US} --interval-ms {INTERVAL_MS}",
            if member.role == Role::Writer { "writer" } else { "reader" },
            member.topic_name(),
        );
        let command =
            Stack::FastDds29.command(member.address().into(), &server::ADDRESS.to_string(), &arguments)?;
        self.running.insert(member.index, Process::start(command)?);
        self.tap.drain()
    }

    fn stop(&mut self, member: Member) -> Result<()> {
        if let Some(process) = self.running.remove(&member.index) {
            process.signal(Signal::TERM)?;
            self.leaving.push(process);
        }
        Ok(())
    }

    fn advance(&mut self) -> Result<()> {
        std::thread::sleep(Duration::from_millis(1));
        self.tap.drain()
    }

    fn peers(&self, member: Member) -> usize {
        let lines = self.running.get(&member.index).map(Process::lines).unwrap_or_default();
        let peers = |line: &String| line.split_once("matched ")?.1.split(' ').next()?.parse().ok();
        lines.iter().rev().find_map(peers).unwrap_or(0)
    }

    fn traffic(&self) -> Traffic {
        self.tap.traffic
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let Self { running, leaving, mut tap } = *self;
        tap.drain()?;
        drop((running, leaving));
        tap.warn_of_losses()
    }
}
