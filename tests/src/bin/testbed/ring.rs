//! The scenario: the zonal ring, fifty times slower, since one processor plays all ten nodes.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use takt_model::{Gptp, Nanos, Network, Profile, Scenario, Stream, Syntax, UdpFlow};

const SLOWER: u64 = 50;
/// Of every link. A veth device cannot be paced at the 2 Mb/s that the cameras would have.
const MBPS: u32 = 1000 / SLOWER as u32;
/// It has no agent, so the first bridge tags and polices its frames.
pub(crate) const UNMANAGED: &str = "Cam2";
/// The one stream that is neither pinned nor redundant.
pub(crate) const FREE: &str = "free";

pub(crate) fn scenario() -> Result<Scenario> {
    let mut ring: Scenario =
        takt_model::parse(include_bytes!("../../../../examples/zonal-ring-frer.json"), Syntax::Json)?;
    let slowed = |time: Nanos| Nanos(time.0 * SLOWER);
    ring.network.gptp = Some(Gptp::new("SW1".to_owned()));
    ring.network.sync_error_ns = slowed(ring.network.sync_error_ns);
    ring.network.nodes.iter_mut().for_each(|node| node.profile = Profile::Linux);
    for link in &mut ring.network.links {
        (link.mbps, link.propagation_ns) = (MBPS, Nanos(0));
    }
    for (stream, port) in ring.streams.iter_mut().zip(20_001..) {
        stream.period_ns = slowed(stream.period_ns);
        (stream.max_latency_ns, stream.max_jitter_ns) =
            (stream.max_latency_ns.map(slowed), stream.max_jitter_ns.map(slowed));
        stream.udp = Some(flow(&ring.network, stream, port)?);
    }
    ring.streams.push(further_stream(&ring.network, FREE, ("ZCU1", "CCU"), 20_100)?);
    Ok(ring)
}

pub(crate) fn further_stream(
    network: &Network,
    name: &str,
    (talker, listener): (&str, &str),
    port: u16,
) -> Result<Stream> {
    let mut stream = Stream::new(
        name.to_owned(),
        talker.to_owned(),
        vec![listener.to_owned()],
        120,
        Nanos(500_000 * SLOWER),
    );
    stream.udp = Some(flow(network, &stream, port)?);
    Ok(stream)
}

pub(crate) fn address(network: &Network, station: &str, port: u16) -> Result<SocketAddr> {
    Ok(SocketAddr::new(
        network
            .node(station)
            .and_then(|node| node.ip)
            .with_context(|| format!("{station} has no address"))?,
        port,
    ))
}

fn flow(network: &Network, stream: &Stream, port: u16) -> Result<UdpFlow> {
    Ok(UdpFlow::new(address(network, &stream.talker, 0)?, address(network, &stream.listeners[0], port)?))
}
