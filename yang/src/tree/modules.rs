//! What editing and error paths must know of the YANG modules: namespaces and list keys.

pub(crate) const NETCONF: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";
pub(crate) const TAKT: &str = "urn:takt:yang:takt-agent";
pub(crate) const BRIDGE: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge";
pub(crate) const SCHED: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched";
pub(crate) const IANA_IF_TYPE: &str = "urn:ietf:params:xml:ns:yang:iana-if-type";
pub(crate) const INTERFACES: &str = "urn:ietf:params:xml:ns:yang:ietf-interfaces";
pub(crate) const SCHED_BRIDGE: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-sched-bridge";
pub(crate) const IDENTIFICATION: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1cb-stream-identification";
pub(crate) const FRER: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1cb-frer";
pub(crate) const PSFP: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp";
pub(crate) const PSFP_BRIDGE: &str = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge";
pub(crate) const PTP: &str = "urn:ieee:std:1588:yang:ieee1588-ptp-tt";
pub(crate) const LIBRARY: &str = "urn:ietf:params:xml:ns:yang:ietf-yang-library";

pub(crate) struct Module {
    pub name: &'static str,
    pub revision: &'static str,
    pub prefix: &'static str,
    pub namespace: &'static str,
}

const fn module(
    name: &'static str,
    revision: &'static str,
    prefix: &'static str,
    namespace: &'static str,
) -> Module {
    Module { name, revision, prefix, namespace }
}

pub(crate) static OURS: Module = module("takt-agent", "2026-12-25", "takt", TAKT);

pub(crate) static PUBLISHED: [Module; 10] = [
    module("ietf-interfaces", "2018-02-20", "if", INTERFACES),
    module("iana-if-type", "2026-03-17", "ianaift", IANA_IF_TYPE),
    module("ieee802-dot1q-bridge", "2023-10-26", "dot1q", BRIDGE),
    module("ieee802-dot1q-sched", "2023-10-22", "sched", SCHED),
    module("ieee802-dot1q-sched-bridge", "2023-10-26", "sched-bridge", SCHED_BRIDGE),
    module("ieee802-dot1cb-stream-identification", "2021-12-08", "dot1cb-sid", IDENTIFICATION),
    module("ieee802-dot1cb-frer", "2021-12-08", "dot1cb-frer", FRER),
    module("ieee802-dot1q-psfp", "2023-10-26", "psfp", PSFP),
    module("ieee802-dot1q-psfp-bridge", "2023-10-26", "psfp-bridge", PSFP_BRIDGE),
    module("ieee1588-ptp-tt", "2023-08-14", "ptp-tt", PTP),
];

pub(crate) fn all() -> impl Iterator<Item = &'static Module> {
    PUBLISHED.iter().chain([&OURS])
}

pub(crate) fn prefix_of(namespace: &str) -> Option<&'static str> {
    all().find(|module| module.namespace == namespace).map(|module| module.prefix)
}

/// The namespace of a node that does not share its parent's.
pub(crate) fn namespace_of(node: &str) -> Option<&'static str> {
    Some(match node {
        "hello" | "rpc" | "rpc-reply" => NETCONF,
        "agent" | "agent-state" | "device-tables" | "stream-counters" | "prepare" | "commit-at" | "abort"
        | "verify" | "outcome" => TAKT,
        "yang-library" | "modules-state" => LIBRARY,
        "flow-meters" | "stream-gates" | "stream-filters" => PSFP_BRIDGE,
        "ptp" => PTP,
        "interfaces" => INTERFACES,
        "bridges" | "bridge-port" => BRIDGE,
        "gate-parameter-table" => SCHED_BRIDGE,
        "stream-identity" => IDENTIFICATION,
        "frer" => FRER,
        _ => return None,
    })
}

/// The keys of a list; none for any other node.
pub(crate) fn keys_of(node: &str) -> &'static [&'static str] {
    match node {
        "interface" | "bridge" | "component" | "device" | "port-number" | "counter" | "port-state" => {
            &["name"]
        }
        "module" | "import-only-module" | "module-set" | "schema" | "datastore" => &["name"],
        "flow-meter-instance-table" => &["flow-meter-instance-id"],
        "stream-gate-instance-table" => &["stream-gate-instance-id"],
        "stream-filter-instance-table" => &["stream-filter-instance-id"],
        "queue-max-sdu-table" => &["traffic-class"],
        "instance" => &["instance-index"],
        // In the FRER module this name is a leaf, which has no such child.
        "port" => &["port-index"],
        "gate-control-entry" | "stream-identity" | "sequence-generation" | "sequence-recovery" => &["index"],
        "filtering-entry" => &["database-id", "vids", "address"],
        "vlan-registration-entry" => &["database-id", "vids"],
        "port-map" => &["port-ref"],
        "sequence-identification" => &["port", "direction-out-facing"],
        "stream-count" | "demoted-stream" => &["vid", "address"],
        "ingress-rule" => &["vid", "address", "ingress-port"],
        _ => &[],
    }
}

pub(crate) fn is_leaf_list(node: &str) -> bool {
    matches!(node, "input-port" | "output-port" | "egress-port" | "stream" | "port")
}

pub(crate) fn is_identity(leaf: &str) -> bool {
    matches!(leaf, "type" | "bridge-type" | "operation-name")
}

/// Whether a leaf refers to an interface by its name.
pub(crate) fn is_interface_reference(leaf: &str) -> bool {
    matches!(
        leaf,
        "input-port" | "output-port" | "port" | "underlying-interface" | "ingress-port" | "egress-port"
    )
}
