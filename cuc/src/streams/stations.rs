//! What the CUC needs to know of the network.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use takt_model::{Network, NodeKind, UdpFlow};

use crate::flows::{End, Flow};

/// Without `--max-mbps`, measurement raises a station's claim no further.
const MOST_LEARNED_MBPS: f64 = 100.0;

/// Why a flow does not cross this network.
#[derive(Debug, thiserror::Error)]
pub(crate) enum RouteError {
    #[error("within one host: its samples do not cross the network")]
    OneHost,
    #[error("W2RP without a radio: neither of its stations is on a channel")]
    NoRadio,
    #[error(
        "outside any station: no station has an ip that the {side} announces ({})",
        Vec::from_iter(ips.iter().map(IpAddr::to_string)).join(", ")
    )]
    Outside { side: &'static str, ips: Vec<IpAddr> },
}

/// The two stations of a flow, and the addresses by which they were recognised.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) talker: String,
    pub(crate) listener: String,
    pub(crate) talker_address: SocketAddr,
    pub(crate) listener_address: SocketAddr,
    /// The listener's address, or a multicast group.
    destination: SocketAddr,
}

impl Route {
    pub(crate) fn udp(&self) -> UdpFlow {
        from_any_port(self.talker_address, self.destination)
    }

    /// How a reliable reader's ACKNACKs travel.
    pub(crate) fn reverse_udp(&self) -> UdpFlow {
        from_any_port(self.listener_address, self.talker_address)
    }
}

pub(crate) fn from_any_port(source: SocketAddr, destination: SocketAddr) -> UdpFlow {
    UdpFlow::new(SocketAddr::new(source.ip(), 0), destination)
}

/// Nodes and links are numbered by their places in the network.
pub(crate) struct Stations {
    pub(crate) network: Network,
    by_ip: HashMap<IpAddr, usize>,
    /// For each node, its links and the nodes at their far ends.
    neighbours: Vec<Vec<(usize, usize)>>,
}

impl Stations {
    pub(crate) fn new(network: Network) -> Self {
        let nodes = || network.nodes.iter().enumerate();
        let stations = nodes().filter(|(_, node)| node.kind == NodeKind::Station);
        let by_ip = stations.filter_map(|(i, node)| Some((node.ip?, i))).collect();
        let by_name: HashMap<_, _> = nodes().map(|(i, node)| (node.name.as_str(), i)).collect();
        let mut neighbours = vec![Vec::new(); network.nodes.len()];
        for (i, link) in network.links.iter().enumerate() {
            if let (Some(&a), Some(&b)) = (by_name.get(link.a.node()), by_name.get(link.b.node())) {
                neighbours[a].push((i, b));
                neighbours[b].push((i, a));
            }
        }
        Self { network, by_ip, neighbours }
    }

    pub(crate) fn route(&self, flow: &Flow) -> Result<Route, RouteError> {
        match (self.locate(&flow.talker, "talker"), self.locate(&flow.listener, "listener")) {
            (Ok((talker, _)), Ok((listener, _))) if talker == listener => Err(RouteError::OneHost),
            (Ok((talker, _)), Ok((listener, _)))
                if flow.needs.miss_rate.is_some() && !self.has_radio([talker, listener]) =>
            {
                Err(RouteError::NoRadio)
            }
            (Ok((talker, talker_address)), Ok((listener, listener_address))) => Ok(Route {
                talker: self.network.nodes[talker].name.clone(),
                listener: self.network.nodes[listener].name.clone(),
                talker_address,
                listener_address,
                destination: flow.multicast.unwrap_or(listener_address),
            }),
            _ if have_same_ips(&flow.talker, &flow.listener) => Err(RouteError::OneHost),
            (Err(reason), _) | (_, Err(reason)) => Err(reason),
        }
    }

    /// For a multicast flow whose listener is in no station: the traffic whose stream would pass it by.
    pub(crate) fn stray_from(&self, flow: &Flow) -> Option<UdpFlow> {
        let (_, talker) = self.locate(&flow.talker, "talker").ok()?;
        let is_stray = self.locate(&flow.listener, "listener").is_err();
        Some(from_any_port(talker, flow.multicast.filter(|_| is_stray)?))
    }

    /// It leaves at least half of the station's link to others.
    pub(crate) fn most_learned_mbps(&self, station: &str) -> f64 {
        let own = self.network.links.iter().filter(|link| [link.a.node(), link.b.node()].contains(&station));
        own.map(|link| f64::from(link.mbps) / 2.0).fold(MOST_LEARNED_MBPS, f64::min)
    }

    fn has_radio(&self, nodes: [usize; 2]) -> bool {
        nodes.iter().any(|&node| self.network.channel_of(&self.network.nodes[node].name).is_some())
    }

    fn locate(&self, end: &End, side: &'static str) -> Result<(usize, SocketAddr), RouteError> {
        let station =
            end.addresses.iter().find_map(|&address| Some((*self.by_ip.get(&address.ip())?, address)));
        station.ok_or_else(|| RouteError::Outside {
            side,
            ips: end.addresses.iter().map(SocketAddr::ip).collect(),
        })
    }

    /// Whether some link of the route can be avoided. A station with one port still gains from FRER.
    pub(crate) fn has_second_path(&self, route: &Route) -> bool {
        let path = |avoided| {
            let [from, to] =
                [route.talker_address, route.listener_address].map(|end| self.by_ip.get(&end.ip()));
            self.path(*from?, *to?, avoided)
        };
        path(None).is_some_and(|links| links.into_iter().any(|link| path(Some(link)).is_some()))
    }

    /// The links of a shortest path through bridges.
    fn path(&self, from: usize, to: usize, avoided: Option<usize>) -> Option<Vec<usize>> {
        let mut reached_by = vec![None; self.neighbours.len()];
        let mut frontier = VecDeque::from([from]);
        while let Some(node) = frontier.pop_front() {
            for &(link, next) in &self.neighbours[node] {
                if Some(link) != avoided && next != from && reached_by[next].is_none() {
                    reached_by[next] = Some((link, node));
                    frontier.extend((self.network.nodes[next].kind == NodeKind::Bridge).then_some(next));
                }
            }
        }
        let steps = std::iter::successors(Some(reached_by[to]?), |&(_, node)| reached_by[node]);
        Some(steps.map(|(link, _)| link).collect())
    }
}

fn have_same_ips(a: &End, b: &End) -> bool {
    !a.addresses.is_empty()
        && a.addresses.iter().map(SocketAddr::ip).eq(b.addresses.iter().map(SocketAddr::ip))
}
