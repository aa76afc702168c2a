use std::time::Duration;

use takt_dds::{EndpointData, ParticipantData};
use takt_model::Nanos;

use super::{Flow, Matcher, Pairing, Rules};
use crate::events::{Event, Source};
use crate::testing::{
    alive, alive_in, gone, hinted, of_cyclone, of_type, participant, reader, reliable, with, writer,
};

fn pairing_under(rules: Rules, first: Event, second: Event) -> Pairing {
    let mut matcher = Matcher::new(rules);
    assert!(matcher.handle(first).is_empty());
    matcher.handle(second).pop().unwrap().1.unwrap()
}

fn flow_under(rules: Rules, first: Event, second: Event) -> Option<Flow> {
    pairing_under(rules, first, second).ok()
}

fn why_not(writer: Event, reader: Event) -> Option<String> {
    pairing_under(Rules::default(), writer, reader).err().map(|unmatched| unmatched.mismatch.to_string())
}

fn flow(writer: EndpointData, reader: EndpointData) -> Option<Flow> {
    let flow = flow_under(Rules::default(), alive(writer.clone()), alive(reader.clone()));
    assert_eq!(flow, flow_under(Rules::default(), alive(reader), alive(writer)), "the order must not count");
    flow
}

fn in_partitions(endpoint: EndpointData, names: &[&str]) -> EndpointData {
    with(endpoint, |data| data.qos.partitions = names.iter().map(ToString::to_string).collect())
}

#[test]
fn an_endpoint_makes_and_ends_a_flow_with_each_counterpart() {
    let mut matcher = Matcher::new(Rules::default());
    for endpoint in [reader(10, "Brake"), reader(12, "Brake"), reader(10, "Radio")] {
        assert!(matcher.handle(alive(endpoint)).is_empty());
    }
    let made = matcher.handle(alive(writer(11, "Brake")));
    let listeners: Vec<_> = made
        .iter()
        .map(|(_, flow)| flow.clone().unwrap().unwrap().listener.addresses[0].to_string())
        .collect();
    assert_eq!(listeners, ["192.0.2.10:7411", "192.0.2.12:7411"]);
    assert_eq!(matcher.handle(gone(reader(10, "Brake"))), [(made[0].0, None)]);
    assert_eq!(matcher.handle(gone(writer(11, "Brake"))), [(made[1].0, None)]);
}

#[test]
fn pairs_that_the_stacks_would_not_match_have_no_flow() {
    let (writer, reader) = (writer(11, "Brake"), reader(10, "Brake"));
    assert!(flow(writer.clone(), reader.clone()).is_some());
    type Edit = fn(&mut EndpointData);
    let mismatches: [(Edit, &str); 3] = [
        (
            |data| data.type_name = "Other".to_owned(),
            "different types: the writer has Blob, and the reader Other",
        ),
        (|data| data.qos.deadline = Duration::from_micros(999), "does not offer the deadline that"),
        (|data| data.guid.entity.0[3] = 0x07, "only one of them has a key"),
    ];
    for (mismatch, cause) in mismatches {
        let reason = why_not(alive(writer.clone()), alive(with(reader.clone(), mismatch))).unwrap();
        assert!(reason.contains(cause), "{reason}");
    }
    assert_eq!(flow(with(writer, |data| data.qos.reliable = false), reliable(reader)), None);
}

#[test]
fn each_stack_matches_by_its_own_rules() {
    let fast_dds_3 = |data| with(data, |data: &mut ParticipantData| data.product_version = Some([3, 2, 4]));
    let stacks: [fn(ParticipantData) -> ParticipantData; 3] = [|data| data, fast_dds_3, of_cyclone];
    let matches = |writer: EndpointData, reader: EndpointData| {
        stacks.map(|stack| {
            let ends = [(11, &writer), (10, &reader)];
            let [writer, reader] = ends.map(|(host, end)| alive_in(stack(participant(host)), end.clone()));
            why_not(writer, reader).is_none()
        })
    };
    let (writer, reader) = (|| writer(11, "A"), || reader(10, "A"));
    assert_eq!(matches(in_partitions(writer(), &["*"]), reader()), [false, true, true]);
    assert_eq!(
        matches(in_partitions(writer(), &["a*"]), in_partitions(reader(), &["a*"])),
        [true, true, false]
    );
    assert_eq!(
        matches(in_partitions(writer(), &["[ab]"]), in_partitions(reader(), &["a"])),
        [true, true, false]
    );
    let slow = with(writer(), |data| data.qos.latency_budget = Duration::from_millis(1));
    assert_eq!(matches(slow, reader()), [true, true, false]);
    let typed = |endpoint, name: &str, hash| {
        with(endpoint, |data: &mut EndpointData| {
            (data.type_name, data.type_hash) = (name.into(), Some([hash; 14]))
        })
    };
    assert_eq!(matches(typed(writer(), "A", 1), typed(reader(), "B", 1)), [true; 3]);
    assert_eq!(matches(typed(writer(), "A", 1), typed(reader(), "A", 2)), [false, false, true]);
}

#[test]
fn domains_are_told_by_their_id_or_by_standard_ports() {
    let on_ports = |ports: [u16; 2]| {
        with(participant(10), |data| {
            data.metatraffic_unicast[0].set_port(ports[0]);
            data.default_unicast[0].set_port(ports[1]);
        })
    };
    let reason = |participant| why_not(alive(writer(11, "A")), alive_in(participant, reader(10, "A")));
    let apart = "different DDS domains: the writer is in 0 (by its ports), and the reader in";
    assert_eq!(reason(on_ports([7660, 7663])), Some(format!("{apart} 1 (by its ports)")));
    assert_eq!(reason(with(participant(10), |data| data.domain = Some(7))), Some(format!("{apart} 7")));
    assert!(reason(with(participant(10), |data| data.domain_tag = "body".into())).is_some());
    for ports in [[7412, 7415], [50_000, 50_001], [7660, 7411], [7661, 7662], [5000, 5001]] {
        assert_eq!(reason(on_ports(ports)), None, "{ports:?}");
    }
}

#[test]
fn what_is_heard_never_overrides_what_is_served() {
    let heard = |event| {
        with(event, |event| match event {
            Event::Alive(endpoint) => endpoint.source = Source::Heard,
            Event::Gone(_, source) => *source = Source::Heard,
            Event::Subscription(..) => {}
        })
    };
    let mut matcher = Matcher::new(Rules::default());
    matcher.handle(alive(writer(11, "A")));
    let mut is_heard = |event| Some(matcher.handle(event).pop()?.1?.ok()?.is_heard);
    assert_eq!(
        [heard(alive(reader(10, "A"))), alive(reader(10, "A"))].map(&mut is_heard),
        [Some(true), Some(false)]
    );
    assert!(
        [alive(reader(10, "A")), gone(reader(10, "A"))]
            .into_iter()
            .all(|event| matcher.handle(heard(event)).is_empty())
    );

    let client = alive_in(of_type(participant(11), "CLIENT"), writer(11, "A"));
    let stranger = heard(alive_in(of_cyclone(participant(10)), reader(10, "A")));
    assert!(why_not(client, stranger).unwrap().starts_with("they never meet"));
}

#[test]
fn partitions_decide_the_match_and_may_name_the_vlan() {
    let vid = |offered: &[&str], requested: &[&str]| {
        let flow = flow(in_partitions(writer(11, "A"), offered), in_partitions(reader(10, "A"), requested));
        flow.map(|flow| flow.needs.vid)
    };
    assert_eq!(vid(&["chassis"], &["body"]), None);
    assert_eq!(vid(&["chassis"], &[]), None);
    assert_eq!(vid(&["chassis"], &["ch*"]), Some(None));
    assert_eq!(vid(&["7", "12"], &["1?"]), Some(Some(12)));
    assert_eq!(vid(&["[1-3]**"], &["25"]), Some(Some(25)));
    assert_eq!(vid(&["[!1-3]*"], &["25"]), None);
    assert_eq!(vid(&["a["], &["a["]), Some(None));
    assert_eq!(vid(&["4095"], &["4095"]), Some(None));
}

#[test]
fn the_period_is_the_writers_and_the_latency_the_readers() {
    let needs = |budget| {
        let writer = with(writer(11, "A"), |data| {
            (data.qos.latency_budget, data.qos.transport_priority) = (Duration::from_micros(9), 5);
        });
        let reader = with(reader(10, "A"), |data| {
            (data.qos.deadline, data.qos.latency_budget) = (Duration::from_secs(1), budget);
        });
        flow(writer, reader).unwrap().needs
    };
    let stated = needs(Duration::from_micros(300));
    assert_eq!((stated.period_ns, stated.latency_ns), (Some(Nanos(1_000_000)), Some(Nanos(300_000))));
    assert_eq!((stated.size, stated.priority), (Some(68), Some(5)));
    assert!(!stated.reliable && !stated.time_aware);
    for unstated in [Duration::ZERO, Duration::MAX] {
        assert_eq!(needs(unstated).latency_ns, stated.period_ns);
    }
}

#[test]
fn a_rule_wins_over_user_data_that_over_properties_and_those_over_qos() {
    let rules = Rules::read("../examples/rules.toml".as_ref()).unwrap();
    let properties = [("tsn.vid", "3"), ("tsn.latency_ns", "700"), ("tsn.redundancy", "9")];
    let properties = properties.map(|(key, value)| (key.to_owned(), value.to_owned()));
    let topic = "rt/chassis/wiper";
    let writer = hinted(writer(11, topic), "tsn.priority=2;tsn.vid=4;tsn.jitter_ns=50");
    let writer = alive_in(with(participant(11), |data| data.properties = properties.into()), writer);
    let reader = with(reader(10, topic), |data| data.qos.latency_budget = Duration::from_micros(5));
    let Flow { needs, warnings, .. } =
        flow_under(rules, writer, alive(hinted(reader, "tsn.jitter_ns=60"))).unwrap();
    assert_eq!((needs.priority, needs.vid, needs.redundancy), (Some(6), Some(4), None));
    assert_eq!((needs.latency_ns, needs.jitter_ns), (Some(Nanos(700)), Some(Nanos(60))));
    assert_eq!(warnings, ["ignored in the writer's properties: tsn.redundancy: must be from 1 to 4, not 9"]);
}

#[test]
fn the_size_that_a_ros_type_announces_is_not_trusted() {
    let ros = |endpoint| with(endpoint, |data: &mut EndpointData| data.type_name = "a::dds_::B_".to_owned());
    let size =
        |hints| flow(ros(hinted(writer(11, "rt/a"), hints)), ros(reader(10, "rt/a"))).unwrap().needs.size;
    assert_eq!((size(""), size("tsn.size=200;")), (None, Some(200)));
}
