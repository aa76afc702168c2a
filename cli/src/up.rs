//! `takt up`: the three daemons in one process. They still talk over HTTP, NETCONF and 0xF123.

mod cables;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Context;
use prometheus_client::registry::Registry;
use takt_agent::{LocalAgent, Tap};
use takt_cnc::{AgentAccess, Cnc, Location, Planning};
use takt_cuc::{Cuc, Files, Options};
use takt_service::{Caller, HttpOptions, Operation, Role, Server};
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
    #[command(flatten)]
    location: Location,
    /// Where the agent's NETCONF server listens; port 0 takes a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    netconf: SocketAddr,
    /// A folder with the published IEEE and IETF modules, to validate against as well
    #[arg(long, value_name = "DIR")]
    yang_dir: Option<PathBuf>,
    /// Makes a TAP device that stands for a station's port: its frames cross the emulated switches. May be repeated
    #[arg(long, value_name = "STATION=NAME")]
    tap: Vec<Tap>,
    #[command(flatten)]
    planning: Planning,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    http: HttpOptions,
    #[command(flatten)]
    operation: Operation,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new().context("cannot start the runtime")?;
    let code = runtime.block_on(takt_service::run_daemon(&arguments.operation.clone(), serve(arguments)));
    // A change that is still being planned was never acknowledged.
    runtime.shutdown_background();
    Ok(code)
}

async fn serve(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments {
        scenario,
        listen,
        discovery,
        location,
        netconf,
        yang_dir,
        tap: taps,
        planning,
        files,
        options,
        http,
        operation,
    } = arguments;
    let scenario = scenario.as_deref().map(crate::scenario::read_sound).transpose()?;
    Tap::check_all(&taps, scenario.as_ref().map(|scenario| &scenario.network))?;
    let (mut cuc, mut cnc) = (
        takt_cuc::Config::new(discovery, format!("http://{listen}")),
        takt_cnc::Config::new(location.data.clone()),
    );
    (cuc.files, cuc.options, cnc.planning) = (files, options, planning);
    cuc.files.participants.get_or_insert(location.data.join("participants.json"));
    cuc.files.learned.get_or_insert(location.data.join("learned.json"));
    cuc.mirrored = taps.iter().map(|tap| tap.name().to_owned()).collect();
    let key_files = ["cnc-key", "agent-key"].map(|name| location.data.join(name));
    cnc.location = location;
    if operation.check {
        key_files.iter().try_for_each(|file| PrivateKey::check(file).map(drop))?;
        Cuc::check(&cuc)?;
        return Ok(cnc.check().and(http.check(listen))?);
    }
    let mut server = Server::bind(listen, &http).await?;
    let [key, host_key] = key_files.map(|file| PrivateKey::load_or_create(&file));
    let (key, host_key) = (key?, host_key?);
    let (url, token) = server.admit_own(Caller::new(&cuc.name, Role::Request)).await?;
    (cuc.cnc, cuc.credentials.token, cnc.url) = (url, Some(token), server.url());
    let cuc = Cuc::start(cuc).await?;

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
    cnc.agents = vec![access];
    let cnc = Cnc::start(cnc).await?;
    if !taps.is_empty() {
        // The CNC tells the agent of the network only later, and a wrong flag should stop the start.
        let given = scenario.as_ref().map(|scenario| scenario.network.clone());
        let mirror = cuc.mirror();
        let hear = move |frame: &[u8], arrived| mirror.hear(frame, arrived);
        agent.attach(&taps, given.or_else(|| cnc.network(DOMAIN)).as_ref(), hear).await?;
    }
    if let Some(scenario) = scenario {
        for entry in cnc.merge_scenario(DOMAIN, scenario).await?.streams {
            entry
                .refusal()
                .inspect(|refusal| tracing::warn!(stream = entry.name, cause = refusal.message, "refused"));
        }
    }

    if let Some(network) = cnc.network(DOMAIN).filter(|_| !taps.is_empty()) {
        // The CNC may not have come to it yet, and a station's first frames would find no cable.
        agent.set_network(&network).await?;
    }

    let mut metrics = Registry::default();
    cuc.register_metrics(&mut metrics);
    cnc.register_metrics(&mut metrics);
    agent.register_metrics(&mut metrics);
    tracing::info!(listen = %server.address(), discovery = %cuc.discovery_address(), netconf = %agent.address(), "Takt is ready");
    server.serve(cnc.api().merge(cuc.api()).merge(cables::routes(agent)), metrics).await;
    drop(cuc);
    cnc.stop().await;
    Ok(())
}

/// Where this process finds its own listener.
fn reachable(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => SocketAddr::new(Ipv4Addr::LOCALHOST.into(), address.port()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => SocketAddr::new(Ipv6Addr::LOCALHOST.into(), address.port()),
        _ => address,
    }
}
