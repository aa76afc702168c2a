use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;
use prometheus_client::registry::Registry;
use takt_cnc::{AgentAccess, Cnc, Config, Planning};
use takt_yang::{PrivateKey, PublicKey};

/// Plans the streams of time-sensitive networks, and configures their devices through agents
#[derive(Parser)]
#[command(name = "takt-cnc", version)]
struct Arguments {
    /// Where the HTTP API listens
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// The folder of the store
    #[arg(long, value_name = "DIR", default_value = "takt-data")]
    data: PathBuf,
    /// An agent's NETCONF server, of domain `default` unless another is named; repeat it for each
    #[arg(long, value_name = "[DOMAIN=]HOST:PORT", value_parser = agent, requires = "agent_keys")]
    agent: Vec<(String, String)>,
    /// A bridge that has a NETCONF server of its own; repeat it for each
    #[arg(long, value_name = "[DOMAIN/]NODE=[USER@]HOST:PORT", value_parser = device, requires = "agent_keys")]
    device: Vec<Device>,
    /// The public host keys of the agents and the devices, one on each line
    #[arg(long, value_name = "FILE")]
    agent_keys: Option<PathBuf>,
    /// The SSH key to log in with; it is made if it is missing [default: DIR/cnc-key]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    planning: Planning,
}

#[derive(Clone)]
struct Device {
    domain: String,
    node: String,
    user: Option<String>,
    address: String,
}

fn address(text: &str) -> Result<String, String> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(text.to_owned()),
        _ => Err("expected HOST:PORT, such as 127.0.0.1:8300".to_owned()),
    }
}

fn agent(text: &str) -> Result<(String, String), String> {
    let (domain, server) = text.split_once('=').unwrap_or(("default", text));
    Ok((domain.to_owned(), address(server)?))
}

fn device(text: &str) -> Result<Device, String> {
    let (name, login) =
        text.rsplit_once('=').ok_or("expected NODE=[USER@]HOST:PORT, such as SW1=root@192.0.2.1:830")?;
    let (domain, node) = name.split_once('/').unwrap_or(("default", name));
    if node.is_empty() || node.contains(':') {
        return Err("a node's name is not empty, and has no colon".to_owned());
    }
    let (user, server) =
        login.rsplit_once('@').map_or((None, login), |(user, server)| (Some(user.to_owned()), server));
    Ok(Device { domain: domain.to_owned(), node: node.to_owned(), user, address: address(server)? })
}

#[tokio::main]
async fn main() -> ExitCode {
    takt_service::run_daemon(serve(Arguments::parse())).await
}

async fn serve(arguments: Arguments) -> anyhow::Result<()> {
    let key = PrivateKey::load_or_create(&arguments.key.unwrap_or_else(|| arguments.data.join("cnc-key")))?;
    let host_keys = arguments.agent_keys.as_deref().map(PublicKey::read_all).transpose()?.unwrap_or_default();
    let access = |(domain, address)| AgentAccess::new(domain, address, key.clone(), host_keys.clone());
    let mut config = Config::new(arguments.data);
    (config.planning, config.agents) =
        (arguments.planning, arguments.agent.into_iter().map(access).collect());
    let devices = arguments.device.into_iter();
    config.agents.extend(
        devices.map(|device| access((device.domain, device.address)).of_device(device.node, device.user)),
    );
    let listener = takt_service::listen(arguments.listen).await?;
    let cnc = Cnc::start(config).await?;
    tracing::info!(listen = %listener.local_addr()?, "the CNC is ready");
    let mut metrics = Registry::default();
    cnc.register_metrics(&mut metrics);
    takt_service::serve(listener, cnc.api(), metrics).await.context("the HTTP server failed")
}
