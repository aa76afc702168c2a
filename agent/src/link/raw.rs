//! A raw socket through pnet, which can only block. A thread does that.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use pnet::datalink::{self, Channel, Config, DataLinkReceiver, DataLinkSender, NetworkInterface};
use takt_model::{InputError, MacAddress};
use tokio::sync::mpsc;

use super::Link;
use crate::StartError;
use crate::f123::is_f123;

/// How soon the thread notices that the link is dropped, or that its interface is back.
const PAUSE: Duration = Duration::from_millis(100);
/// Anyone on the link can fill this queue, so it is shorter than a local link's.
const QUEUED_FRAMES: usize = 4096;

type Socket = (Box<dyn DataLinkSender>, Box<dyn DataLinkReceiver>);

impl Link {
    pub(crate) fn raw(name: &str) -> Result<Self, StartError> {
        let interface = find(name).ok_or_else(|| InputError::new(name, "there is no such interface"))?;
        let address = interface.mac.ok_or_else(|| InputError::new(name, "this is no Ethernet interface"))?;
        let failed = |cause| StartError::Socket { interface: name.to_owned(), cause };
        let (sender, receiver) = open(&interface).map_err(failed)?;
        let sender = Arc::new(Mutex::new(sender));
        let (queue, frames) = mpsc::channel(QUEUED_FRAMES);
        let reader = Reader { name: name.to_owned(), sender: sender.clone(), receiver, queue };
        std::thread::Builder::new().name("f123".into()).spawn(|| reader.run()).map_err(failed)?;
        let send = move |frames: &[Vec<u8>]| {
            let mut sender = sender.lock().unwrap_or_else(PoisonError::into_inner);
            for frame in frames {
                if let Some(Err(error)) = sender.send_to(frame, None) {
                    tracing::debug!(%error, "cannot send a frame");
                }
            }
        };
        Ok(Self { address: MacAddress(address.octets()), send: Box::new(send), frames })
    }
}

fn find(name: &str) -> Option<NetworkInterface> {
    datalink::interfaces().into_iter().find(|interface| interface.name == name)
}

fn open(interface: &NetworkInterface) -> io::Result<Socket> {
    let read_timeout = Some(PAUSE);
    let write_timeout = Some(Duration::ZERO);
    let config = Config { read_timeout, write_timeout, promiscuous: false, ..Config::default() };
    match datalink::channel(interface, config)? {
        Channel::Ethernet(sender, receiver) => Ok((sender, receiver)),
        _ => Err(ErrorKind::Unsupported.into()),
    }
}

struct Reader {
    name: String,
    sender: Arc<Mutex<Box<dyn DataLinkSender>>>,
    receiver: Box<dyn DataLinkReceiver>,
    queue: mpsc::Sender<Vec<u8>>,
}

impl Reader {
    fn run(mut self) {
        while !self.queue.is_closed() {
            match self.receiver.next() {
                Ok(frame) if is_f123(frame) => drop(self.queue.try_send(frame.to_vec())),
                Ok(_) => {}
                Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
                Err(error) => {
                    tracing::warn!(interface = self.name, %error, "the interface is down");
                    self.reopen();
                }
            }
        }
    }

    /// pnet never clears a socket's error, and the interface may come back under another index.
    fn reopen(&mut self) {
        while !self.queue.is_closed() {
            std::thread::sleep(PAUSE);
            let interface = find(&self.name).filter(NetworkInterface::is_up);
            if let Some(Ok((sender, receiver))) = interface.as_ref().map(open) {
                *self.sender.lock().unwrap_or_else(PoisonError::into_inner) = sender;
                self.receiver = receiver;
                return tracing::info!(interface = self.name, "the interface is up");
            }
        }
    }
}
