//! `/ieee802-dot1cb-stream-identification:stream-identity`. A handle stands for one stream on one device.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};

use takt_device::{Restoration, StreamFunctions, Tagging};
use takt_model::{MacAddress, PortName, UdpFlow};

use super::numbering::Numbering;
use super::{Draft, ieee_mac, read_mac, read_vid};
use crate::tree::{Element, Node, Read};

const NULL: &str = "null-stream-identification";
const IP: &str = "ip-stream-identification";
const REWRITE: &str = "dmac-vlan-stream-identification";
/// The value of `tagged` for frames without a VLAN.
const UNTAGGED: &str = "priority";

pub(super) fn write(
    handle: u32,
    stream: &StreamFunctions,
    numbering: &mut Numbering,
    out: &mut Vec<Element>,
) {
    let identity = |index: u32, place, method| {
        Element::new("stream-identity")
            .with_leaf("index", index)
            .with_leaf("handle", handle)
            .with(place)
            .with(method)
    };
    let addressed = |name, address, tagged, vlan| {
        let element = Element::new(name).with_leaf("destination-mac", ieee_mac(address));
        element.with_leaf("tagged", tagged).with_leaf("vlan", vlan)
    };
    let place = Element::new("out-facing").with_leaves("input-port", &stream.identify);
    let place = place.with_leaves("output-port", stream.encode.union(&stream.send));
    out.push(identity(handle, place, addressed(NULL, stream.dest_mac, "tagged", stream.vid)));

    let (matching, tagging) = sides(stream);
    for Tagging { port, udp, priority, .. } in &stream.tag {
        let method = Element::new(IP)
            .with_leaf("tagged", UNTAGGED)
            .with_leaf("vlan", 0)
            .with_leaf("ip-source", udp.source.ip())
            .with_leaf("ip-destination", udp.destination.ip())
            .with_leaf("next-protocol", "udp")
            .with_leaf("source-port", udp.source.port())
            .with_leaf("destination-port", udp.destination.port());
        let place = Element::new(matching).with_leaf("input-port", port);
        out.push(identity(numbering.take_for(handle, "match", port), place, method));
        let down = addressed("down", stream.dest_mac, "tagged", stream.vid).with_leaf("priority", priority);
        let place = Element::new(tagging).with_leaf("output-port", port);
        out.push(identity(numbering.take_for(handle, "tag", port), place, Element::new(REWRITE).with(down)));
    }
    for Restoration { port, dest_mac, .. } in &stream.restore {
        let method = Element::new(REWRITE).with(addressed("down", *dest_mac, UNTAGGED, 0));
        let place = Element::new("out-facing").with_leaf("output-port", port);
        out.push(identity(numbering.take_for(handle, "restore", port), place, method));
    }
}

/// Where UDP is matched, and where it is tagged: a bridge takes it from the wire, and a station from above.
fn sides(stream: &StreamFunctions) -> (&'static str, &'static str) {
    if stream.send.is_empty() { ("out-facing", "in-facing") } else { ("in-facing", "out-facing") }
}

/// What a handle stands for.
pub(super) struct Identified {
    pub device: String,
    pub functions: StreamFunctions,
    /// The ports that recognise the stream as it leaves.
    pub outputs: BTreeSet<PortName>,
}

pub(super) type Handles = BTreeMap<u32, Identified>;

pub(super) fn stream_of<'h>(leaf: Node, handles: &'h mut Handles) -> Read<&'h mut Identified> {
    let handle = leaf.uint32()?;
    handles.get_mut(&handle).ok_or_else(|| leaf.invalid(format!("no {NULL} has the handle {handle}")))
}

pub(super) fn read(root: Node, draft: &Draft) -> Read<Handles> {
    let mut indices = BTreeMap::new();
    let mut streams = BTreeSet::new();
    let mut handles = Handles::new();
    let using =
        |method| root.all("stream-identity").filter(move |entry| entry.element().child(method).is_some());
    for entry in root.all("stream-identity") {
        entry.only(&["index", "handle", "in-facing", "out-facing", NULL, IP, REWRITE])?;
        entry.insert(&mut indices, entry.need("index")?.uint32()?, ())?;
        if [NULL, IP, REWRITE].iter().filter_map(|method| entry.element().child(method)).count() != 1 {
            return Err(entry.invalid(format!("expected exactly one of {NULL}, {IP} and {REWRITE}")));
        }
    }
    for entry in using(NULL) {
        let stream = read_null(entry, draft)?;
        if !streams.insert((stream.device.clone(), stream.functions.vid, stream.functions.dest_mac)) {
            return Err(entry.invalid(format!("{} already identifies this address and VLAN", stream.device)));
        }
        let handle = entry.need("handle")?;
        handle.insert(&mut handles, handle.uint32()?, stream)?;
    }
    let mut priorities = BTreeMap::new();
    for entry in using(REWRITE) {
        read_rewrite(entry, draft, &mut handles, &mut priorities)?;
    }
    for entry in using(IP) {
        let handle = entry.need("handle")?;
        let udp = read_udp(entry.need(IP)?)?;
        let stream = stream_of(handle, &mut handles)?;
        let (matching, tagging) = sides(&stream.functions);
        for port in read_ports(entry, matching, "input-port", &stream.device, draft)? {
            let Some((priority, _)) = priorities.remove(&(handle.uint32()?, port.clone())) else {
                return Err(entry.invalid(format!("this needs an {tagging} {REWRITE} of its own on {port}")));
            };
            stream.functions.tag.push(Tagging::new(port, udp, priority));
        }
    }
    match priorities.pop_first() {
        Some(((_, port), (_, entry))) => Err(entry.invalid(format!("no {IP} on {port} has this handle"))),
        None => Ok(handles),
    }
}

fn read_null(entry: Node, draft: &Draft) -> Read<Identified> {
    entry.only(&["index", "handle", "out-facing", NULL])?;
    let (vid, address) = read_tagged(entry.need(NULL)?.only(&["destination-mac", "tagged", "vlan"])?)?;
    let place = entry.need("out-facing")?.only(&["input-port", "output-port"])?;
    let first = place.all("input-port").chain(place.all("output-port")).next();
    let device = draft.port(first.ok_or_else(|| place.invalid("no port is named"))?)?.node().to_owned();
    let ports = |list| place.all(list).map(|leaf| draft.port_of(&device, leaf)).collect::<Read<_>>();
    let identify: BTreeSet<_> = ports("input-port")?;
    let outputs = ports("output-port")?;
    // A stream that leaves and never arrives is the device's own.
    let send = if identify.is_empty() { outputs.clone() } else { BTreeSet::new() };
    let mut functions = StreamFunctions::new(vid, address);
    functions.identify = identify;
    functions.send = send;
    Ok(Identified { outputs, device, functions })
}

/// A rewrite with a priority tags the stream, and one without restores it.
fn read_rewrite<'n>(
    entry: Node<'n>,
    draft: &Draft,
    handles: &mut Handles,
    priorities: &mut BTreeMap<(u32, PortName), (u8, Node<'n>)>,
) -> Read<()> {
    let handle = entry.need("handle")?;
    let method = entry.need(REWRITE)?.only(&["down"])?;
    let Identified { device, functions, .. } = stream_of(handle, handles)?;
    let down = method.need("down")?;
    if entry.child("in-facing")?.is_some() || down.child("priority")?.is_some() {
        down.only(&["destination-mac", "tagged", "vlan", "priority"])?;
        if read_tagged(down)? != (functions.vid, functions.dest_mac) {
            return Err(down.invalid(format!("address and VLAN must be those of the handle's {NULL}")));
        }
        let priority = down.need("priority")?.number(0..=7)?;
        for port in read_ports(entry, sides(functions).1, "output-port", device, draft)? {
            entry.insert(priorities, (handle.uint32()?, port), (priority, entry))?;
        }
        return Ok(());
    }
    check_untagged(down.only(&["destination-mac", "tagged", "vlan"])?)?;
    let address = read_mac(down.need("destination-mac")?)?;
    for port in read_ports(entry, "out-facing", "output-port", device, draft)? {
        if functions.restore.iter().any(|other| other.port == port) {
            return Err(entry.invalid(format!("{port} already restores this stream")));
        }
        functions.restore.push(Restoration::new(port, address));
    }
    Ok(())
}

/// The ports of an entry that is placed on one side and in one direction.
fn read_ports(entry: Node, side: &str, list: &str, device: &str, draft: &Draft) -> Read<BTreeSet<PortName>> {
    entry.only(&["index", "handle", side, IP, REWRITE])?;
    entry.need(side)?.only(&[list])?.all(list).map(|leaf| draft.port_of(device, leaf)).collect()
}

fn read_tagged(frame: Node) -> Read<(u16, MacAddress)> {
    frame.absent_or("tagged", "tagged")?;
    Ok((read_vid(frame.need("vlan")?)?, read_mac(frame.need("destination-mac")?)?))
}

fn check_untagged(frame: Node) -> Read<()> {
    frame.absent_or("tagged", UNTAGGED)?;
    frame.absent_or("vlan", "0")
}

fn read_udp(method: Node) -> Read<UdpFlow> {
    method.only(&[
        "tagged",
        "vlan",
        "ip-source",
        "ip-destination",
        "next-protocol",
        "source-port",
        "destination-port",
    ])?;
    check_untagged(method)?;
    method.need("next-protocol")?.one_of(&["udp"])?;
    let end = |address, port| -> Read<_> {
        let port = method.optional(port, |leaf| leaf.number(0..=u16::MAX))?.unwrap_or(0);
        Ok(SocketAddr::new(method.need(address)?.parse::<IpAddr>("an IP address")?, port))
    };
    let source = end("ip-source", "source-port")?;
    let destination = end("ip-destination", "destination-port")?;
    if source.is_ipv4() != destination.is_ipv4() {
        return Err(method.invalid("source and destination mix IPv4 and IPv6"));
    }
    Ok(UdpFlow::new(source, destination))
}
