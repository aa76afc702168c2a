//! Switch ports that are interfaces of the host: their carriers, and the spanning tree among them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use takt_model::{InputError, limits};

use super::spanning::Spanning;
use super::{LiveRack, Pump, SwitchPort};
use crate::link::random_number;
use crate::plane::{Cable, Carries, End};
use crate::tap::{Device, Splice};

const TICK: Duration = Duration::from_millis(40);

/// Frames are forwarded until it is dropped.
pub(super) struct Interfaces {
    rack: Arc<LiveRack>,
    ports: Vec<Port>,
    devices: Arc<[Device]>,
    trees: Arc<Mutex<Trees>>,
    /// What each switch's tree last said of its changes.
    changes: BTreeMap<u16, u64>,
    _pump: Pump,
}

/// By device ID.
type Trees = BTreeMap<u16, Spanning>;

struct Port {
    id: u16,
    number: u16,
    /// Among the ports of its switch.
    place: usize,
    mbps: u32,
    splice: Splice,
    has_carrier: Option<bool>,
}

impl Interfaces {
    /// `ids` has the device ID for each of `wanted`.
    pub(super) fn new(rack: Arc<LiveRack>, wanted: &[SwitchPort], ids: &[u16]) -> Result<Self, InputError> {
        let mut ports = Vec::<Port>::new();
        let mut devices = Vec::new();
        for (port, &id) in wanted.iter().zip(ids) {
            let (splice, device) = Splice::new(&port.interface)?;
            let place = ports.iter().filter(|other| other.id == id).count();
            ports.push(Port { id, number: port.number, place, mbps: port.mbps, splice, has_carrier: None });
            devices.push(device);
        }
        let mut trees = Trees::new();
        for port in &ports {
            // The switches of two agents may have the same device ID.
            let id = u64::from(port.id) << 48 | random_number()? >> 16;
            trees.insert(port.id, Spanning::new(id, port.place + 1));
        }
        let trees = Arc::new(Mutex::new(trees));
        let listening = trees.clone();
        let places: Vec<_> = ports.iter().map(|port| (port.id, port.place)).collect();
        let hear = move |device: usize, frame: &[u8], arrival| {
            let (id, place) = places[device];
            lock(&listening).entry(id).and_modify(|tree| tree.handle(arrival, place, frame));
        };
        let devices: Arc<[Device]> = devices.into();
        let pump = Pump::start(rack.clone(), devices.clone(), Box::new(hear))?;
        let mut interfaces = Self { rack, ports, devices, trees, changes: BTreeMap::new(), _pump: pump };
        interfaces.tick();
        Ok(interfaces)
    }

    pub(super) async fn run(mut self) {
        loop {
            tokio::time::sleep(TICK).await;
            self.tick();
        }
    }

    fn tick(&mut self) {
        for port in &mut self.ports {
            let has_carrier = port.splice.has_carrier();
            if port.has_carrier.replace(has_carrier) != Some(has_carrier) {
                self.rack.lock().set_link(port.id, port.number, has_carrier);
                lock(&self.trees).entry(port.id).and_modify(|tree| tree.set_carrier(port.place, has_carrier));
            }
        }
        let mut hellos = Vec::new();
        let mut changed = Vec::new();
        for (&id, tree) in lock(&self.trees).iter_mut() {
            let own: Vec<_> = (0..self.ports.len()).filter(|&device| self.ports[device].id == id).collect();
            hellos.extend(tree.poll(Instant::now()).into_iter().map(|(place, frame)| (own[place], frame)));
            if self.changes.insert(id, tree.changes()) != Some(tree.changes()) {
                changed.push(id);
            }
        }
        // A port must have closed before a neighbour hears that it has.
        if !changed.is_empty() {
            let cables = self.cables();
            let mut rack = self.rack.lock();
            rack.set_cables(cables);
            changed.into_iter().for_each(|id| rack.plane.forget_addresses(id));
        }
        hellos.into_iter().for_each(|(device, frame)| self.devices[device].write(&frame));
    }

    fn cables(&self) -> Vec<Cable> {
        let trees = lock(&self.trees);
        let cable = |(device, port): (usize, &Port)| Cable {
            ends: [End::Switch(port.id, port.number), End::Outside(device)],
            delays_ns: [0; 2],
            mbps: port.mbps,
            longest_frame: limits::LINK_FRAME_BYTES,
            carries: match trees.get(&port.id).is_some_and(|tree| tree.is_open(port.place)) {
                true => Carries::Everything,
                false => Carries::Streams,
            },
        };
        self.ports.iter().enumerate().map(cable).collect()
    }
}

fn lock(trees: &Mutex<Trees>) -> MutexGuard<'_, Trees> {
    trees.lock().unwrap_or_else(PoisonError::into_inner)
}
