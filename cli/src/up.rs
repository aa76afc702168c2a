//! `takt up`: the three daemons in one process. They still talk over HTTP, NETCONF and 0xF123.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use prometheus_client::registry::Registry;
use takt_agent::LocalAgent;
use takt_cnc::{AgentAccess, Cnc, Planning};
use takt_cuc::{Cuc, Files, Options};
use takt_yang::{PrivateKey, ServerOptions};

const DOMAIN: &str = "default";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The network, and streams to add to the stored ones. Without it, the stored state resumes
    scenario: Option<PathBuf>,
    /// Where the HTTP API listens
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// Where DDS clients reach the discovery server: their ROS_DISCOVERY_SERVER
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:11811")]
    discovery: SocketAddr,
    /// The folder of the store and the SSH keys
    #[arg(long, value_name = "DIR", default_value = "takt-data")]
    data: PathBuf,
    /// Where the agent's NETCONF server listens; port 0 takes a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    netconf: SocketAddr,
    /// A folder with the published IEEE and IETF modules, to validate against as well
    #[arg(long, value_name = "DIR")]
    yang_dir: Option<PathBuf>,
    #[command(flatten)]
    planning: Planning,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    options: Options,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new().context("cannot start the runtime")?;
    let code = runtime.block_on(takt_service::run_daemon(serve(arguments)));
    // A change that is still being planned was never acknowledged.
    runtime.shutdown_background();
    Ok(code)
}

async fn serve(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { scenario, listen, discovery, data, netconf, yang_dir, planning, files, options } =
        arguments;
    let scenario = scenario.as_deref().map(crate::scenario::read_sound).transpose()?;
    let listener = takt_service::listen(listen).await?;
    let listen = listener.local_addr()?;

    let (key, host_key) = (
        PrivateKey::load_or_create(&data.join("cnc-key"))?,
        PrivateKey::load_or_create(&data.join("agent-key"))?,
    );
    let mut config = takt_cuc::Config::new(discovery, format!("http://{}", reachable(listen)));
    (config.files, config.options) = (files, options);
    config.files.participants.get_or_insert(data.join("participants.json"));
    let cuc = Cuc::start(config).await?;

    let host_keys = vec![host_key.public_key()];
    let mut options = ServerOptions::new(netconf, host_key, vec![key.public_key()]);
    options.yang_dir = yang_dir;
    let agent = Arc::new(LocalAgent::start(options).await?);

    let emulation = agent.clone();
    let access = AgentAccess::new(DOMAIN.to_owned(), reachable(agent.address()).to_string(), key, host_keys)
        .on_network(move |network| {
            let emulation = emulation.clone();
            async move { emulation.set_network(&network).await }
        });
    let mut config = takt_cnc::Config::new(data);
    (config.planning, config.agents) = (planning, vec![access]);
    let cnc = Cnc::start(config).await?;
    if let Some(scenario) = scenario {
        for entry in cnc.merge_scenario(DOMAIN, scenario).await?.streams {
            entry
                .refusal()
                .inspect(|refusal| tracing::warn!(stream = entry.name, cause = refusal.message, "refused"));
        }
    }

    let mut metrics = Registry::default();
    cuc.register_metrics(&mut metrics);
    cnc.register_metrics(&mut metrics);
    agent.register_metrics(&mut metrics);
    tracing::info!(%listen, discovery = %cuc.discovery_address(), netconf = %agent.address(), "Takt is ready");
    takt_service::serve(listener, cnc.api().merge(cuc.api()), metrics).await.context("the HTTP server failed")
}

/// Where this process finds its own listener.
fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => SocketAddr::new(Ipv4Addr::LOCALHOST.into(), address.port()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => SocketAddr::new(Ipv6Addr::LOCALHOST.into(), address.port()),
        _ => address,
    }
}
