//! Carries redundant streams through user space. Each port has a TAP device: the kernel sends the
//! port's arriving frames to it, and sends what is written to it out of the port.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};
use tun::{Configuration, Device, Layer};

use super::{Counters, LinuxPort, lock, run_in_real_time};
use crate::frer::{Frer, Relayed};

/// How soon a thread notices that the relay is dropped.
const PAUSE: Duration = Duration::from_millis(500);
/// Below the kernel's interrupt threads.
const PRIORITY: u8 = 40;
const LONGEST_FRAME: usize = takt_model::limits::LINK_FRAME_BYTES as usize + 64;

#[derive(Debug, thiserror::Error)]
pub(super) enum RelayError {
    #[error("cannot make the TAP device that FRER needs: {0}")]
    Tap(tun::Error),
    #[error("cannot start the relay: {0}")]
    Start(io::Error),
    #[error("cannot configure the relay")]
    Configure,
}

pub(super) fn tap_of(interface: &str) -> String {
    match format!("frer-{interface}") {
        name if name.len() <= 15 => name,
        _ => format!("frer-{}", hex::encode(&Sha256::digest(interface)[..5])),
    }
}

/// The TAP devices go when it is dropped, or when the process ends.
pub(super) struct Relay {
    shared: Arc<Shared>,
    streams: Vec<Relayed>,
}

struct Shared {
    /// By the name of the port's interface.
    taps: BTreeMap<String, Device>,
    frer: Mutex<Frer>,
    is_stopped: AtomicBool,
}

impl Relay {
    pub(super) fn start(ports: &[LinuxPort], counters: Counters) -> Result<Self, RelayError> {
        let open = |LinuxPort { interface, .. }: &LinuxPort| {
            let tap = tun::create(Configuration::default().layer(Layer::L2).tun_name(tap_of(interface)).up());
            Ok((interface.clone(), tap.map_err(RelayError::Tap)?))
        };
        let shared = Arc::new(Shared {
            taps: ports.iter().map(open).collect::<Result<_, RelayError>>()?,
            is_stopped: false.into(),
            frer: Mutex::new(Frer::new(counters.frer)),
        });
        for ingress in ports.iter().map(|port| port.interface.clone()) {
            let thread = std::thread::Builder::new().name(tap_of(&ingress));
            let shared = shared.clone();
            thread.spawn(move || serve(&shared, &ingress)).map_err(RelayError::Start)?;
        }
        Ok(Self { shared, streams: Vec::new() })
    }

    pub(super) fn configure(&mut self, streams: &[Relayed]) -> Result<(), RelayError> {
        if self.streams != streams {
            // A thread of lower priority could be put aside with the lock, and frames would wait for it.
            let configure = || {
                run_in_real_time(PRIORITY);
                lock(&self.shared.frer).configure(streams);
            };
            std::thread::scope(|scope| scope.spawn(configure).join()).map_err(|_| RelayError::Configure)?;
            self.streams = streams.to_vec();
        }
        Ok(())
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, Ordering::Relaxed);
    }
}

fn serve(shared: &Shared, ingress: &str) {
    run_in_real_time(PRIORITY);
    let mut frame = vec![0; LONGEST_FRAME];
    while !shared.is_stopped.load(Ordering::Relaxed) {
        match shared.taps[ingress].recv_timeout(&mut frame, PAUSE) {
            // A copy that cannot be written is lost, as on a link that is down.
            Ok(length) => {
                lock(&shared.frer).relay(Instant::now(), ingress, &frame[..length], |egress, copy| {
                    drop(shared.taps[egress].send(copy))
                })
            }
            Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
            // Someone has deleted the device. The worker notices, and starts a new relay.
            Err(_) => return,
        }
    }
}
