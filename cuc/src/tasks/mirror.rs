//! What becomes of the frames that are heard: their samples are measured, and their discovery is read.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use pcap_parser::Linktype;
use takt_model::MacAddress;
use tokio::sync::{Notify, mpsc};

use crate::Options;
use crate::fault::Fault;
use crate::hearing::{Datagram, DiscoveryProtocol, Listener, Packets, SWEEP_EVERY};
use crate::ledger::Observation;
use crate::measure::{self, Measurements};
use crate::shared::Shared;

const QUEUED_DATAGRAMS: usize = 1024;

/// Takes the frames that stations send, as a mirror port would show them to `--hear`.
pub struct Mirror {
    /// Each source of frames has its own, so that their fragments do not mix.
    packets: Mutex<Packets>,
    hearing: Arc<Hearing>,
}

/// Where the frames of all mirrors meet.
pub(crate) struct Hearing {
    options: Options,
    /// What goes to or from the discovery server is left to that.
    server: SocketAddr,
    shared: Arc<Shared>,
    queue: mpsc::Sender<Datagram<'static>>,
    measurements: Mutex<Measurements>,
    started: Instant,
    has_mirror: Notify,
}

/// Returns what mirrors are made from, and the task that serves them. It sleeps until there is one.
pub(crate) fn start_hearing(
    options: Options,
    server: SocketAddr,
    shared: Arc<Shared>,
) -> (Arc<Hearing>, impl Future<Output = ()>) {
    let (queue, datagrams) = mpsc::channel(QUEUED_DATAGRAMS);
    let hearing = Arc::new(Hearing {
        options,
        server,
        shared,
        queue,
        measurements: Mutex::default(),
        started: Instant::now(),
        has_mirror: Notify::new(),
    });
    (hearing.clone(), hearing.serve(datagrams))
}

impl Mirror {
    pub(crate) fn new(hearing: Arc<Hearing>) -> Self {
        hearing.has_mirror.notify_one();
        Self { packets: Mutex::default(), hearing }
    }

    /// Takes an Ethernet frame with the time of its arrival. It never waits for the CUC.
    pub fn hear(&self, frame: &[u8], arrived: Instant) {
        let heard = lock(&self.packets).handle(Linktype::ETHERNET, frame, arrived);
        if let (Ok(Some(datagram)), Some(&dest_mac)) = (heard, frame.first_chunk()) {
            let from = datagram.from;
            let outcome = self.hearing.take(datagram, MacAddress(dest_mac), arrived);
            outcome.unwrap_or_else(|fault| self.hearing.count(Some(from), &fault));
        }
    }

    pub(super) fn is_needed(&self) -> bool {
        !self.hearing.queue.is_closed()
    }
}

impl Hearing {
    fn take(&self, datagram: Datagram, dest_mac: MacAddress, arrived: Instant) -> Result<(), Fault> {
        if self.is_server(datagram.from) || self.is_server(datagram.to) {
            return Ok(());
        }
        let protocol = DiscoveryProtocol::of(&datagram.payload);
        self.shared.metrics.heard.inc_by(protocol.is_some().into());
        if let Err(denied) = self.options.check_subnet(datagram.from.ip()) {
            return protocol.map_or(Ok(()), |_| Err(denied));
        }
        let measured = {
            let mut measurements = lock(&self.measurements);
            let outcome =
                datagram.measure(&mut measurements, arrived.saturating_duration_since(self.started));
            measurements.note_dest_mac([datagram.from, datagram.to], dest_mac);
            outcome
        };
        // Samples are only a sign of life to discovery, and must not crowd it out.
        let is_busy = self.queue.capacity() < QUEUED_DATAGRAMS / 2;
        if protocol.is_some() && !(is_busy && measure::has_rtps_samples(&datagram.payload)) {
            let owned = Datagram {
                payload: Cow::Owned(datagram.payload.into_owned()),
                from: datagram.from,
                to: datagram.to,
            };
            self.queue.try_send(owned).map_err(|_| Fault::OverLimit("the queue of heard datagrams"))?;
        }
        measured
    }

    fn is_server(&self, address: SocketAddr) -> bool {
        let server = self.server;
        address.port() == server.port() && (server.ip().is_unspecified() || address.ip() == server.ip())
    }

    fn count(&self, from: Option<SocketAddr>, fault: &Fault) {
        self.shared.metrics.count(from, fault);
    }

    async fn serve(self: Arc<Self>, mut datagrams: mpsc::Receiver<Datagram<'static>>) {
        self.has_mirror.notified().await;
        let mut listener = Listener::default();
        let mut next_observation = Instant::now();
        loop {
            let received = tokio::time::timeout(SWEEP_EVERY, datagrams.recv()).await;
            let now = Instant::now();
            if let Ok(Some(datagram)) = received {
                listener
                    .handle(&datagram, now)
                    .unwrap_or_else(|fault| self.count(Some(datagram.from), &fault));
            }
            listener.handle_timeout(now);
            let events = listener.take_events();
            if !events.is_empty() {
                let outcome = self.shared.change(|ledger| ledger.handle_events(events, now));
                outcome.unwrap_or_else(|fault| self.count(None, &fault));
            }
            if next_observation <= now {
                next_observation = now + measure::SWEEP_EVERY;
                self.observe(now).unwrap_or_else(|fault| self.count(None, &fault));
            }
        }
    }

    fn observe(&self, now: Instant) -> Result<(), Fault> {
        // The ledger is locked first, so that no frame waits for it.
        self.shared.change(|ledger| {
            let mut measurements = lock(&self.measurements);
            measurements.sweep(now.duration_since(self.started));
            let outcome = ledger.follow_plain_flows(&measurements, now);
            ledger.observe(&measurements, now, Observation::Live);
            outcome
        })
    }
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
