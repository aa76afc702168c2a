use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use prometheus_client::registry::Registry;
use takt_model::InputError;
use takt_yang::{AgentServer, ServerOptions};

use crate::driver::Driver;
use crate::link::Link;
use crate::linux::Linux;
use crate::{LinuxOptions, StartError, Switch, SwitchKeys, switch};

/// A NETCONF server in front of 0xF123 switches, or of this host's ports. It serves until it is dropped.
pub struct Agent(Serving);

enum Serving {
    Switches(AgentServer<Driver>, Arc<Driver>),
    Linux(AgentServer<Linux>, Arc<Linux>),
}

impl Agent {
    /// Reaches `switches` through a raw socket on `interface`.
    pub fn start<'a>(
        options: ServerOptions,
        interface: &'a str,
        switches: &'a [Switch],
        keys: &'a SwitchKeys,
    ) -> BoxFuture<'a, Result<Self, StartError>> {
        Box::pin(async move {
            switch::check_set(switches)?;
            let driver = Arc::new(Driver::start(Link::raw(interface)?));
            driver.serve(switches, keys)?;
            Ok(Self(Serving::Switches(AgentServer::start(options, driver.clone()).await?, driver)))
        })
    }

    /// Configures ports of the network namespace that it runs in.
    pub fn start_linux(
        options: ServerOptions,
        linux: LinuxOptions,
    ) -> BoxFuture<'static, Result<Self, StartError>> {
        Box::pin(async move {
            let linux = Arc::new(Linux::start(linux)?);
            Ok(Self(Serving::Linux(AgentServer::start(options, linux.clone()).await?, linux)))
        })
    }

    /// Where the NETCONF server listens.
    pub fn address(&self) -> SocketAddr {
        match &self.0 {
            Serving::Switches(server, _) => server.address(),
            Serving::Linux(server, _) => server.address(),
        }
    }

    /// Makes a file of XML or RFC 7951 JSON the running configuration. An error changes nothing.
    pub async fn load(&self, file: &Path) -> Result<(), InputError> {
        match &self.0 {
            Serving::Switches(server, _) => server.load(file).await,
            Serving::Linux(server, _) => server.load(file).await,
        }
    }

    /// Adds the counters of the NETCONF server and of the back end.
    pub fn register_metrics(&self, registry: &mut Registry) {
        let counters: Vec<_> = match &self.0 {
            Serving::Switches(server, driver) => {
                server.register_metrics(registry);
                driver.counters.described().into()
            }
            Serving::Linux(server, linux) => {
                server.register_metrics(registry);
                linux.counters.described()
            }
        };
        counters.into_iter().for_each(|(name, help, counter)| registry.register(name, help, counter.clone()));
    }
}
