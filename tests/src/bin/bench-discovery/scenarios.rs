//! Scenarios S1 to S5, against one server.

use std::time::{Duration, Instant};

use anyhow::Result;
use takt_dds::Role;

use crate::clients::Clients;
use crate::load::{Load, Member};
use crate::server::{Kind, Server};
use crate::traffic::Traffic;

pub(crate) const NAMES: [&str; 5] = ["S1", "S2", "S3", "S4", "S5"];
/// For a server to learn those who wait, or to forget those who left. The seed adds up to one period of
/// the stock server's timer, so that runs meet it in different phases.
const PAUSE: Duration = Duration::from_secs(1);
const STOCK_TIMER_MS: u64 = 450;

pub(crate) struct Setup {
    pub(crate) load: Load,
    pub(crate) open: fn() -> Result<Box<dyn Clients>>,
    /// A scenario that takes longer is given up.
    pub(crate) limit: Duration,
}

#[derive(Clone)]
pub(crate) struct Outcome {
    /// `None` if it was given up.
    pub(crate) time: Option<Duration>,
    pub(crate) traffic: Traffic,
    pub(crate) cpu: Duration,
    pub(crate) peak_bytes: u64,
    pub(crate) identification: Vec<Duration>,
}

/// In the order of `NAMES`. S4 and S5 go on from S3, so there is no outcome after one that was given up.
pub(crate) fn run_all(setup: &Setup, kind: Kind, seed: u64) -> Result<Vec<Outcome>> {
    let mut random = fastrand::Rng::with_seed(seed);
    let pause = PAUSE + Duration::from_millis(random.u64(..STOCK_TIMER_MS));
    let mut everyone = setup.load.members();
    let (writers, readers): (Vec<_>, Vec<_>) =
        everyone.iter().partition(|member| member.role == Role::Writer);
    let mut outcomes = Vec::new();
    for (waiting, joining) in [(&writers, &readers), (&readers, &writers)] {
        let mut world = World::new(setup, kind)?;
        world.start(waiting)?;
        world.idle(pause)?;
        outcomes.push(world.join(joining)?);
        world.end()?;
    }
    random.shuffle(&mut everyone);
    let mut world = World::new(setup, kind)?;
    world.idle(pause - PAUSE)?;
    outcomes.push(world.join(&everyone)?);
    for mut returning in [readers, writers] {
        if outcomes.last().is_some_and(|outcome| outcome.time.is_none()) {
            break;
        }
        random.shuffle(&mut returning);
        outcomes.push(world.restart(&returning[..returning.len().div_ceil(2)], pause)?);
    }
    world.end()?;
    Ok(outcomes)
}

struct World<'a> {
    setup: &'a Setup,
    server: Server,
    clients: Box<dyn Clients>,
    running: Vec<Member>,
    /// The counters at the start of the scenario.
    before: (Traffic, Duration),
}

impl<'a> World<'a> {
    fn new(setup: &'a Setup, kind: Kind) -> Result<Self> {
        let clients = (setup.open)()?;
        let server = Server::start(kind, setup.load)?;
        Ok(Self { setup, before: (clients.traffic(), server.cpu()?), server, clients, running: Vec::new() })
    }

    fn start(&mut self, members: &[Member]) -> Result<()> {
        self.running.extend(members);
        members.iter().try_for_each(|&member| self.clients.start(member))
    }

    fn idle(&mut self, time: Duration) -> Result<()> {
        let began = Instant::now();
        while began.elapsed() < time {
            self.clients.advance()?;
        }
        Ok(())
    }

    /// Until each running member is matched with as many as run in the other role of its topic.
    fn settle(&mut self, began: Instant) -> Result<Option<Duration>> {
        let mut present = vec![[0, 0]; self.setup.load.writers];
        for member in &self.running {
            present[member.topic][usize::from(member.role == Role::Writer)] += 1;
        }
        let expected = |member: Member| present[member.topic][usize::from(member.role == Role::Reader)];
        while began.elapsed() < self.setup.limit {
            self.clients.advance()?;
            if self.running.iter().all(|&member| self.clients.peers(member) == expected(member)) {
                return Ok(Some(began.elapsed()));
            }
        }
        Ok(None)
    }

    fn outcome(&self, time: Option<Duration>) -> Result<Outcome> {
        Ok(Outcome {
            time,
            traffic: self.clients.traffic() - self.before.0,
            cpu: self.server.cpu()?.saturating_sub(self.before.1),
            peak_bytes: self.server.peak_bytes()?,
            identification: Vec::new(),
        })
    }

    fn join(&mut self, members: &[Member]) -> Result<Outcome> {
        let began = Instant::now();
        self.start(members)?;
        let time = self.settle(began)?;
        let mut outcome = self.outcome(time)?;
        if time.is_some() {
            outcome.identification = self.server.identification_times(self.setup.load)?;
            // The CUC's work with the CNC goes on after the match.
            outcome.peak_bytes = self.server.peak_bytes()?;
        }
        Ok(outcome)
    }

    fn restart(&mut self, members: &[Member], pause: Duration) -> Result<Outcome> {
        self.idle(PAUSE)?;
        self.before = (self.clients.traffic(), self.server.cpu()?);
        for &member in members {
            self.running.retain(|other| other.index != member.index);
            self.clients.stop(member)?;
            // A farewell is sent only once, so a burst of them must not overrun the server's socket.
            self.idle(Duration::from_millis(1))?;
        }
        if self.settle(Instant::now())?.is_none() {
            return self.outcome(None);
        }
        self.idle(pause)?;
        self.join(members)
    }

    fn end(self) -> Result<()> {
        drop(self.server);
        self.clients.finish()
    }
}
