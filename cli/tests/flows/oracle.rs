//! The flows that tshark shows: writers with their readers, and subscriptions with their acknowledgements.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::pdml::Node;

const PARTICIPANTS: u64 = 0x0001_00c2;
const WRITERS: u64 = 0x03c2;
const READERS: u64 = 0x04c2;

/// Each with some of the keys that `takt flows --json` prints.
#[derive(Default)]
pub(crate) struct Shown {
    pub(crate) flows: Vec<Value>,
    pub(crate) unmatched: Vec<Value>,
}

impl Shown {
    pub(crate) fn in_packets(packets: &[Node]) -> Self {
        let mut shown = Self::default();
        shown.pair_endpoints(packets);
        shown.pair_subscriptions(packets);
        shown
    }

    fn pair_endpoints(&mut self, packets: &[Node]) {
        let submessages: Vec<&Node> = packets.iter().flat_map(|packet| packet.all("rtps.sm.id")).collect();
        let is_disposal =
            |data: &Node| data.number("rtps.param.status_info").is_some_and(|status| status != 0);
        let announced = |channel: u64, key: &str| -> BTreeMap<&str, &Node> {
            let on_channel =
                submessages.iter().filter(|data| data.number("rtps.sm.wrEntityId") == Some(channel));
            on_channel
                .filter(|data| !is_disposal(data))
                .filter_map(|&data| Some((data.text(key)?, data)))
                .collect()
        };
        let participants = announced(PARTICIPANTS, "rtps.param.participant_guid");
        let [writers, readers] =
            [WRITERS, READERS].map(|channel| announced(channel, "rtps.param.endpoint_guid"));
        let keys = ["rtps.guid", "rtps.param.endpoint_guid", "rtps.param.participant_guid"];
        let disposals = submessages.iter().filter(|data| is_disposal(data));
        let disposed: Vec<&str> =
            disposals.filter_map(|data| keys.iter().find_map(|key| data.text(key))).collect();

        let owner = |guid: &str| format!("{}:00:00:01:c1", &guid[..35]);
        let has_ended = |guid: &str| disposed.contains(&guid) || disposed.contains(&owner(guid).as_str());
        let address = |guid: &str, endpoint: &Node| {
            udp_locator(endpoint, "PID_UNICAST_LOCATOR")
                .or_else(|| udp_locator(participants[owner(guid).as_str()], "PID_DEFAULT_UNICAST_LOCATOR"))
        };
        for (writer_guid, writer) in &writers {
            let topic = writer.text("rtps.param.topicName");
            for (reader_guid, reader) in
                readers.iter().filter(|(_, one)| one.text("rtps.param.topicName") == topic)
            {
                let mut pair = json!({
                    "protocol": "dds",
                    "topic": topic,
                    "talker": address(writer_guid, writer),
                    "listener": address(reader_guid, reader),
                    "talker_guid": writer_guid.replace(':', "."),
                    "listener_guid": reader_guid.replace(':', "."),
                });
                if are_compatible(writer, reader) {
                    pair["period_ns"] = deadline_ns(writer).into();
                    pair["reliable"] = (reader.number("rtps.reliability_kind") == Some(2)).into();
                    pair["ended"] = (has_ended(writer_guid) || has_ended(reader_guid)).into();
                    self.flows.push(pair);
                } else {
                    self.unmatched.push(pair);
                }
            }
        }
    }

    fn pair_subscriptions(&mut self, packets: &[Node]) {
        let entries: Vec<Entry> = packets.iter().flat_map(Entry::all_in).collect();
        let of_kind = |kind| entries.iter().filter(move |entry| entry.kind == kind && !entry.is_stop);
        for subscription in of_kind(SUBSCRIBE) {
            let Entry { from: client, to: server, service, eventgroup, .. } = subscription;
            let mut pair = json!({
                "protocol": "someip",
                "topic": format!("{service}.{}", eventgroup.unwrap()),
                "listener": subscription.endpoint,
            });
            let from_server =
                |kind| of_kind(kind).filter(|entry| (&entry.from, &entry.service) == (server, service));
            if let Some(offer) = from_server(OFFER).next() {
                pair["talker"] = json!(offer.endpoint);
            }
            let is_acknowledged =
                from_server(ACK).any(|ack| (&ack.to, &ack.eventgroup) == (client, eventgroup));
            let pairs = if is_acknowledged { &mut self.flows } else { &mut self.unmatched };
            if !pairs.contains(&pair) {
                pairs.push(pair);
            }
        }
    }
}

fn udp_locator(data: &Node, parameter: &str) -> Option<String> {
    let locator = data.all(parameter).into_iter().find(|one| one.number("rtps.locator.kind") == Some(1))?;
    Some(format!("{}:{}", locator.text("rtps.locator.ipv4")?, locator.text("rtps.locator.port")?))
}

fn deadline_ns(endpoint: &Node) -> Option<u64> {
    let deadline = *endpoint.all("PID_DEADLINE").first()?;
    let seconds = deadline.number("rtps.param.ntpTime.sec").filter(|&seconds| seconds < 0x7fff_ffff)?;
    Some(
        seconds * 1_000_000_000
            + ((deadline.number("rtps.param.ntpTime.fraction")? * 1_000_000_000 + (1 << 31)) >> 32),
    )
}

fn are_compatible(writer: &Node, reader: &Node) -> bool {
    let offers = |policy: &str, [offered, requested]: [u64; 2]| {
        writer.number(policy).unwrap_or(offered) >= reader.number(policy).unwrap_or(requested)
    };
    let [offered, requested] = [writer, reader].map(|end| {
        let names: Vec<&str> =
            end.all("rtps.param.partition").iter().map(|name| name.show.as_str()).collect();
        if names.is_empty() { vec![""] } else { names }
    });
    writer.text("rtps.param.typeName") == reader.text("rtps.param.typeName")
        && offers("rtps.reliability_kind", [2, 1])
        && offers("rtps.durability", [0, 0])
        && deadline_ns(writer).unwrap_or(u64::MAX) <= deadline_ns(reader).unwrap_or(u64::MAX)
        && offered.iter().any(|name| requested.contains(name))
}

const OFFER: u64 = 1;
const SUBSCRIBE: u64 = 6;
const ACK: u64 = 7;

struct Entry<'a> {
    kind: u64,
    is_stop: bool,
    from: &'a str,
    to: &'a str,
    /// With its instance.
    service: String,
    eventgroup: Option<&'a str>,
    endpoint: Option<String>,
}

impl<'a> Entry<'a> {
    fn all_in(packet: &'a Node) -> Vec<Self> {
        let ip =
            |end: &str| packet.text(&format!("ip.{end}")).or(packet.text(&format!("ipv6.{end}"))).unwrap();
        let endpoint = |entry: &Node| {
            entry.number("someipsd.entry.numopt1").filter(|&count| count > 0)?;
            let option =
                &packet.all("someipsd.options")[0].children[entry.number("someipsd.entry.index1")? as usize];
            let ipv6 = || Some(format!("[{}]", option.text("someipsd.option.ipv6address")?));
            let ip = option.text("someipsd.option.ipv4address").map(str::to_owned).or_else(ipv6)?;
            Some(format!("{ip}:{}", option.text("someipsd.option.port")?))
        };
        let read = |entry: &'a Node| Self {
            kind: entry.number("someipsd.entry.type").unwrap(),
            is_stop: entry.number("someipsd.entry.ttl") == Some(0),
            from: ip("src"),
            to: ip("dst"),
            service: ["serviceid", "instanceid"]
                .map(|id| entry.text(&format!("someipsd.entry.{id}")).unwrap())
                .join("."),
            eventgroup: entry.text("someipsd.entry.eventgroupid"),
            endpoint: endpoint(entry),
        };
        packet.all("someipsd.entry").into_iter().map(read).collect()
    }
}
