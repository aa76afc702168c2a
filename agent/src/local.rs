use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::BoxFuture;
use prometheus_client::registry::Registry;
use takt_model::{InputError, MacAddress, Network, PortName};
use takt_yang::{AgentServer, ServerOptions};

use crate::driver::Driver;
use crate::emulator::{LiveRack, Mirror, Pump, Rack, wiring};
use crate::link::{Link, random_number};
use crate::tap::Device;
use crate::{Switch, SwitchKeys, Tap};

const RACK_ADDRESS: MacAddress = MacAddress([0x02, 0xf1, 0x23, 0, 0, 2]);

/// An agent with emulated switches on a link within the process. Only [TAP devices](Self::attach) need privileges.
pub struct LocalAgent {
    server: AgentServer<Driver>,
    driver: Arc<Driver>,
    rack: Arc<LiveRack>,
    emulated: tokio::sync::Mutex<Emulated>,
}

#[derive(Default)]
struct Emulated {
    network: Option<Network>,
    switches: Vec<Switch>,
    keys: SwitchKeys,
    stations: Option<Stations>,
}

struct Stations {
    taps: Vec<Tap>,
    devices: Arc<[Device]>,
    /// The address that each device was last to be given.
    addresses: Vec<Option<MacAddress>>,
    _pump: Pump,
}

impl LocalAgent {
    /// Starts with no switches.
    pub fn start(options: ServerOptions) -> BoxFuture<'static, Result<Self, InputError>> {
        Box::pin(async move {
            let rack = Arc::new(LiveRack::new(Rack::new(RACK_ADDRESS, random_number()?)));
            let far_end = rack.clone();
            let driver = Arc::new(Driver::start(Link::local(move |frames| far_end.answer(frames))));
            Ok(Self {
                server: AgentServer::start(options, driver.clone()).await?,
                driver,
                rack,
                emulated: Default::default(),
            })
        })
    }

    /// Emulates every bridge of `network` with its capabilities, and its links.
    ///
    /// The switches run on if the bridges are the same as before. Otherwise all switches start empty and
    /// the running configuration is forgotten, which clients see in `AgentState::current`.
    pub async fn set_network(&self, network: &Network) -> Result<(), InputError> {
        let wanted = Switch::all_in(network)?;
        let emulated = &mut *self.emulated.lock().await;
        if emulated.network.as_ref() == Some(network) {
            return Ok(());
        }
        if emulated.switches != wanted {
            emulated.keys = SwitchKeys::generate(wanted.iter().map(|switch| switch.id))?;
            self.rack.lock().clear();
            for switch in &wanted {
                self.rack.lock().plug(switch.id, &switch.capabilities, emulated.keys.of(switch.id)?);
            }
            emulated.switches = wanted;
            // In this order, an edit that slips in between is forgotten, and its client sends it again.
            self.driver.serve(&emulated.switches, &emulated.keys)?;
            self.server.clear().await;
        }
        emulated.network = Some(network.clone());
        self.wire(emulated);
        Ok(())
    }

    /// Makes a TAP device for each of `taps`, whose frames then cross the switches. It can be done once.
    ///
    /// `mirror` is given each Ethernet frame that enters from one, before any filter, with the time of its
    /// arrival. It runs on the thread that forwards, so it must be quick.
    ///
    /// `network` is the one that is to be emulated, if it is known. It must have the stations, whose
    /// addresses the devices get. A device whose station a later network lacks carries nothing.
    pub async fn attach(
        &self,
        taps: &[Tap],
        network: Option<&Network>,
        mirror: impl Fn(&[u8], Instant) + Send + 'static,
    ) -> Result<(), InputError> {
        let emulated = &mut *self.emulated.lock().await;
        if emulated.stations.is_some() {
            return Err(InputError::new("TAP devices", "the agent has made them already"));
        }
        if !taps.is_empty() {
            let mirror: Mirror = Box::new(move |_, frame, arrival| mirror(frame, arrival));
            emulated.stations = Some(Stations::new(taps, network, self.rack.clone(), mirror)?);
            self.wire(emulated);
        }
        Ok(())
    }

    fn wire(&self, emulated: &mut Emulated) {
        let Emulated { network: Some(network), switches, stations: Some(stations), .. } = emulated else {
            return;
        };
        let cables = wiring::cables(network, switches, &stations.follow(network));
        self.rack.lock().set_cables(cables);
    }

    /// Turns a switch off or on. While it is off it is silent and forwards nothing. It comes back with empty tables.
    pub async fn set_power(&self, name: &str, on: bool) -> Result<(), InputError> {
        let Emulated { switches, keys, .. } = &*self.emulated.lock().await;
        let switch = find(switches, name)?;
        match on {
            true => self.rack.lock().plug(switch.id, &switch.capabilities, keys.of(switch.id)?),
            false => self.rack.lock().unplug(switch.id),
        }
        Ok(())
    }

    /// Has a switch report that the link at one of its ports is up or down. A link carries nothing while
    /// either end is down.
    pub async fn set_link(&self, port: &PortName, up: bool) -> Result<(), InputError> {
        let Emulated { switches, .. } = &*self.emulated.lock().await;
        let switch = find(switches, port.node())?;
        self.rack.lock().set_link(switch.id, switch.number_of(port)?, up);
        Ok(())
    }

    /// As [`Self::set_link`], for the switches at both ends of the cable at `port`, which may be a station's.
    pub async fn set_cable(&self, port: &PortName, up: bool) -> Result<(), InputError> {
        let Emulated { network, switches, .. } = &*self.emulated.lock().await;
        let mut cables = network.iter().flat_map(|network| &network.links).map(|link| [&link.a, &link.b]);
        let ends = cables.find(|ends| ends.contains(&port));
        let mut outcome = Err(InputError::new(port.as_str(), "no cable of an emulated switch ends there"));
        let mut rack = self.rack.lock();
        for end in ends.into_iter().flatten() {
            if let Ok(switch) = find(switches, end.node()) {
                rack.set_link(switch.id, switch.number_of(end)?, up);
                outcome = Ok(());
            }
        }
        outcome
    }

    /// Where the NETCONF server listens.
    pub fn address(&self) -> SocketAddr {
        self.server.address()
    }

    /// Adds the counters of the NETCONF server, the 0xF123 back end and the emulated switches.
    pub fn register_metrics(&self, registry: &mut Registry) {
        self.server.register_metrics(registry);
        for (name, help, counter) in self.driver.counters.described() {
            registry.register(name, help, counter.clone());
        }
        self.rack.lock().register_metrics(registry);
    }
}

impl Stations {
    fn new(
        taps: &[Tap],
        network: Option<&Network>,
        rack: Arc<LiveRack>,
        mirror: Mirror,
    ) -> Result<Self, InputError> {
        Tap::check_all(taps, network)?;
        let addresses: Vec<_> = taps.iter().map(|tap| tap.address_in(network?)).collect();
        let mut devices = Vec::new();
        for (tap, &address) in taps.iter().zip(&addresses) {
            let device = Device::create(&tap.name)?;
            if let Some(address) = address {
                let refused =
                    |error| tap.fault(format!("cannot give it the station's address {address}: {error}"));
                device.set_address(address).map_err(refused)?;
            }
            device.bring_up().map_err(|error| tap.fault(format!("cannot bring it up: {error}")))?;
            devices.push(device);
        }
        let devices: Arc<[Device]> = devices.into();
        let pump = Pump::start(rack, devices.clone(), mirror)?;
        Ok(Self { taps: taps.to_vec(), devices, addresses, _pump: pump })
    }

    /// Gives each device its station's address. Returns the ports that they stand for, with their places.
    fn follow<'a>(&mut self, network: &'a Network) -> HashMap<&'a PortName, usize> {
        let mut ports = HashMap::new();
        for (place, (tap, device)) in self.taps.iter().zip(self.devices.iter()).enumerate() {
            match tap.port_in(network) {
                Ok(port) => _ = ports.insert(port, place),
                Err(error) => tracing::warn!("{error}, so the device carries nothing"),
            }
            if let Some(address) = tap.address_in(network)
                && self.addresses[place].replace(address) != Some(address)
                && let Err(error) = device.set_address(address)
            {
                let advice =
                    format!("where the device now is, run `ip link set {} address {address}`", tap.name);
                tracing::warn!(%error, "--tap {tap}: cannot give it the station's address; {advice}");
            }
        }
        ports
    }
}

fn find<'a>(switches: &'a [Switch], name: &str) -> Result<&'a Switch, InputError> {
    switches
        .iter()
        .find(|switch| switch.name == name)
        .ok_or_else(|| InputError::new(name, "no such switch is emulated"))
}
