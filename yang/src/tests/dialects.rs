//! What is sent to other vendors' servers. `cnc/tests/netconfd` has a real one.

use takt_device::Tables;
use takt_model::Nanos;

use super::example::{Example, REDUNDANT, UNICAST, ring};
use crate::mapping::dialect::{Comparison, Dialect};
use crate::tree::Element;
use crate::tree::edit::{self, Operation};
use crate::tree::modules::{BRIDGE, INTERFACES, SCHED, SCHED_BRIDGE};
use crate::{Configuration, Revision, export};

fn tables(routes: &[&str]) -> Tables {
    Example::new(ring(), routes).configuration().into_devices().remove("SW1").unwrap()
}

fn dialect(modules: &[(&str, &str)], data: &str) -> Dialect {
    let capabilities: Vec<_> =
        modules.iter().map(|(namespace, date)| format!("{namespace}?module=m&revision={date}")).collect();
    let mut dialect = Dialect::of(&capabilities, &Element::default()).unwrap();
    dialect.learn(&Element::parse(data).unwrap());
    dialect
}

fn compare(dialect: &Dialect, running: &Element, routes: &[&str]) -> Comparison {
    let ports = ["SW1:1", "SW1:3"].map(|port| port.parse().unwrap()).into();
    Comparison::new(
        running.clone(),
        dialect.tree("SW1", dialect.fit(tables(routes)).unwrap().0, &ports).unwrap(),
    )
}

#[test]
fn an_export_in_any_revision_is_read_back_as_the_same_tables() {
    let example =
        Example::new(ring(), &[UNICAST, REDUNDANT]).untagged("192.0.2.11:0", "192.0.2.10:7411").timed("SW1");
    for (name, tables) in example.of_all_nodes().devices() {
        for (revision, mark) in
            [(Revision::Y2018, "<sgs-params>"), (Revision::Y2021, SCHED), (Revision::Y2023, SCHED_BRIDGE)]
        {
            let text = export(name, tables, revision).unwrap();
            assert!(
                !text.contains(&format!("{name}:")) && (text.contains(mark) || tables.gate_lists.is_empty()),
                "{text}"
            );
            assert_eq!(&Configuration::parse(text.as_bytes(), None).unwrap().0.devices()[name], tables);
        }
    }
}

#[test]
fn each_revision_is_chosen_by_its_capability_and_reaches_its_goal() {
    let interfaces: String = (1..=3)
        .map(|port| format!("<interface><name>{port}</name><description>mine</description></interface>"))
        .collect();
    let start = format!("<interfaces xmlns='{INTERFACES}'>{interfaces}</interfaces>");
    for (modules, revision) in [
        (&[(SCHED, "2018-09-10")][..], Revision::Y2018),
        (&[(SCHED, "2020-07-07"), (BRIDGE, "2020-11-06")], Revision::Y2021),
        (&[(SCHED, "2023-10-22"), (SCHED_BRIDGE, "2023-10-26"), (BRIDGE, "2023-10-26")], Revision::Y2023),
    ] {
        let mut running = Element::parse(&start).unwrap();
        for routes in [&[UNICAST, UNICAST][..], &[UNICAST], &[]] {
            let dialect = dialect(modules, &running.children_to_xml());
            let before = compare(&dialect, &running, routes);
            assert!(dialect.revision == revision && before.difference().is_some());
            let sent = before.edit(&dialect, Nanos(7_000_000_001)).children_to_xml();
            assert!(
                routes.is_empty()
                    || sent.contains("<seconds>7</seconds>") && sent.contains("<config-change>true"),
                "{sent}"
            );
            running = edit::apply(&running, Element::parse(&sent).unwrap(), Operation::Merge).unwrap();
            assert_eq!(compare(&dialect, &running, routes).difference(), None, "{revision:?} {routes:?}");
        }
        let left = running.children_to_xml();
        assert!(
            left.matches("mine").count() == 3
                && !left.contains("filtering-entry")
                && !left.contains("enabled>true"),
            "{left}"
        );
    }
    assert!(Dialect::of(&[], &Element::default()).is_err());
}

#[test]
fn reported_limits_are_obeyed_and_missing_modules_are_named() {
    let limited = |limits: &str| {
        let port = format!(
            "<bridge-port xmlns='{BRIDGE}'><gate-parameter-table xmlns='{SCHED}'>{limits}</gate-parameter-table></bridge-port>"
        );
        dialect(
            &[(SCHED, "2021-04-09")],
            &format!(
                "<interfaces xmlns='{INTERFACES}'><interface><name>3</name>{port}</interface></interfaces>"
            ),
        )
    };
    let interval = "<supported-interval-max>200000</supported-interval-max>";
    let (fitted, notes) = limited(interval).fit(tables(&[UNICAST])).unwrap();
    let lengths: Vec<_> = fitted.gate_lists[0].entries.iter().map(|entry| entry.duration_ns.0).collect();
    assert_eq!((lengths, notes.len()), (vec![2_000, 2_000, 165_333, 165_333, 165_334], 2));
    let cycle =
        "<supported-cycle-max><numerator>1</numerator><denominator>10000</denominator></supported-cycle-max>";
    for (limits, routes, cause) in [
        (
            format!("{interval}<supported-list-max>4</supported-list-max>"),
            UNICAST,
            "SW1:3: 5 gate entries exceed its supported-list-max, 4",
        ),
        (cycle.to_owned(), UNICAST, "SW1:3: the cycle of 500 µs exceeds its supported-cycle-max, 100 µs"),
        (String::new(), REDUNDANT, "a redundant stream needs ieee802-dot1cb-frer, which the device lacks"),
    ] {
        assert_eq!(limited(&limits).fit(tables(&[routes])).unwrap_err().to_string(), cause);
    }
}
