use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::future::BoxFuture;
use prometheus_client::registry::Registry;
use takt_model::{InputError, MacAddress, Network, PortName};
use takt_yang::{AgentServer, ServerOptions};

use crate::driver::Driver;
use crate::emulator::Rack;
use crate::link::{Link, random_number};
use crate::{Switch, SwitchKeys};

const RACK_ADDRESS: MacAddress = MacAddress([0x02, 0xf1, 0x23, 0, 0, 2]);

/// An agent with emulated switches on a link within the process. It needs no privileges.
pub struct LocalAgent {
    server: AgentServer<Driver>,
    driver: Arc<Driver>,
    rack: Arc<Mutex<Rack>>,
    switches: tokio::sync::Mutex<(Vec<Switch>, SwitchKeys)>,
}

impl LocalAgent {
    /// Starts with no switches.
    pub fn start(options: ServerOptions) -> BoxFuture<'static, Result<Self, InputError>> {
        Box::pin(async move {
            let rack = Arc::new(Mutex::new(Rack::new(RACK_ADDRESS, random_number()?)));
            let far_end = rack.clone();
            let driver = Arc::new(Driver::start(Link::local(move |frame| lock(&far_end).handle(frame))));
            Ok(Self {
                server: AgentServer::start(options, driver.clone()).await?,
                driver,
                rack,
                switches: Default::default(),
            })
        })
    }

    /// Emulates every bridge of `network`; those of profile `sja1110` with that chip's limits.
    ///
    /// Nothing happens if the bridges are the same as before. Otherwise all switches start empty and
    /// the running configuration is forgotten, which clients see in `AgentState::current`.
    pub async fn set_network(&self, network: &Network) -> Result<(), InputError> {
        let wanted = Switch::all_in(network)?;
        let (switches, keys) = &mut *self.switches.lock().await;
        if *switches != wanted {
            *keys = SwitchKeys::generate(wanted.iter().map(|switch| switch.id))?;
            switches.iter().for_each(|switch| lock(&self.rack).unplug(switch.id));
            for switch in &wanted {
                lock(&self.rack).plug(switch.id, switch.profile, keys.of(switch.id)?);
            }
            *switches = wanted;
            // In this order, an edit that slips in between is forgotten, and its client sends it again.
            self.driver.serve(switches, keys)?;
            self.server.clear().await;
        }
        Ok(())
    }

    /// Turns a switch off or on. While it is off it is silent, and it comes back with empty tables.
    pub async fn set_power(&self, name: &str, on: bool) -> Result<(), InputError> {
        let (switches, keys) = &*self.switches.lock().await;
        let switch = find(switches, name)?;
        match on {
            true => lock(&self.rack).plug(switch.id, switch.profile, keys.of(switch.id)?),
            false => lock(&self.rack).unplug(switch.id),
        }
        Ok(())
    }

    /// Has a switch report that the link at one of its ports is up or down.
    pub async fn set_link(&self, port: &PortName, up: bool) -> Result<(), InputError> {
        let (switches, _) = &*self.switches.lock().await;
        let switch = find(switches, port.node())?;
        lock(&self.rack).set_link(switch.id, switch.number_of(port)?, up);
        Ok(())
    }

    /// Where the NETCONF server listens.
    pub fn address(&self) -> SocketAddr {
        self.server.address()
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        self.server.register_metrics(registry);
        for (name, help, counter) in self.driver.counters.described() {
            registry.register(name, help, counter.clone());
        }
        lock(&self.rack).counters.register(registry);
    }
}

fn find<'a>(switches: &'a [Switch], name: &str) -> Result<&'a Switch, InputError> {
    switches
        .iter()
        .find(|switch| switch.name == name)
        .ok_or_else(|| InputError::new(name, "no such switch is emulated"))
}

fn lock(rack: &Mutex<Rack>) -> MutexGuard<'_, Rack> {
    rack.lock().unwrap_or_else(PoisonError::into_inner)
}
