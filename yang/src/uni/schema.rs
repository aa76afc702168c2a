//! The nodes that a client may write, and the keys of every list.

#[derive(Clone, Copy)]
pub(super) enum Type {
    /// With its largest value.
    Number(u32),
    Boolean,
    Text,
    Mac,
    StreamId,
    Ipv4,
    Ipv6,
}

#[derive(Clone, Copy)]
pub(super) enum Shape {
    /// A container, or a list if its name has keys.
    Inner(&'static [Schema]),
    Leaf(Type),
    LeafList(Type),
}

pub(super) type Schema = (&'static str, Shape);

use Shape::{Inner, Leaf, LeafList};

const UINT8: Shape = Leaf(Type::Number(u8::MAX as u32));
const UINT16: Shape = Leaf(Type::Number(u16::MAX as u32));
const UINT32: Shape = Leaf(Type::Number(u32::MAX));
const MAC: Shape = Leaf(Type::Mac);
const DOMAIN_ID: Schema = ("domain-id", Leaf(Type::Text));
const CUC_ID: Schema = ("cuc-id", Leaf(Type::Text));
const STREAM_ID: Schema = ("stream-id", Leaf(Type::StreamId));

const INTERFACES: Schema =
    ("end-station-interfaces", Inner(&[("mac-address", MAC), ("interface-name", Leaf(Type::Text))]));
const REQUIREMENTS: Schema =
    ("user-to-network-requirements", Inner(&[("num-seamless-trees", UINT8), ("max-latency", UINT32)]));
const CAPABILITIES: Schema = (
    "interface-capabilities",
    Inner(&[
        ("vlan-tag-capable", Leaf(Type::Boolean)),
        ("cb-stream-iden-type-list", LeafList(Type::Number(u32::MAX))),
        ("cb-sequence-type-list", LeafList(Type::Number(u32::MAX))),
    ]),
);

const fn tuple(address: Type) -> [Schema; 6] {
    [
        ("source-ip-address", Leaf(address)),
        ("destination-ip-address", Leaf(address)),
        ("dscp", UINT8),
        ("protocol", UINT16),
        ("source-port", UINT16),
        ("destination-port", UINT16),
    ]
}

const FRAME: &[Schema] = &[
    ("index", UINT8),
    ("ieee802-mac-addresses", Inner(&[("destination-mac-address", MAC), ("source-mac-address", MAC)])),
    (
        "ieee802-vlan-tag",
        Inner(&[("priority-code-point", Leaf(Type::Number(7))), ("vlan-id", Leaf(Type::Number(4095)))]),
    ),
    ("ipv4-tuple", Inner(&tuple(Type::Ipv4))),
    ("ipv6-tuple", Inner(&tuple(Type::Ipv6))),
];

const TRAFFIC: &[Schema] = &[
    ("interval", Inner(&[("numerator", UINT32), ("denominator", UINT32)])),
    ("max-frames-per-interval", UINT16),
    ("max-frame-size", UINT16),
    ("transmission-selection", UINT8),
    (
        "time-aware",
        Inner(&[
            ("earliest-transmit-offset", UINT32),
            ("latest-transmit-offset", UINT32),
            ("jitter", UINT32),
        ]),
    ),
];

const TALKER: &[Schema] = &[
    ("stream-rank", Inner(&[("rank", UINT8)])),
    INTERFACES,
    ("data-frame-specification", Inner(FRAME)),
    ("traffic-specification", Inner(TRAFFIC)),
    REQUIREMENTS,
    CAPABILITIES,
];

pub(super) const STREAM: Shape = Inner(&[
    STREAM_ID,
    ("talker", Inner(TALKER)),
    ("listener", Inner(&[("index", UINT32), INTERFACES, REQUIREMENTS, CAPABILITIES])),
]);

const DOMAIN: Shape =
    Inner(&[DOMAIN_ID, ("cnc-enabled", Leaf(Type::Boolean)), ("cuc", Inner(&[CUC_ID, ("stream", STREAM)]))]);

pub(super) const ROOT: Shape = Inner(&[("cnc-config", Inner(&[("domain", DOMAIN)]))]);

const STREAM_LIST: Schema = ("stream-list", Inner(&[STREAM_ID]));

/// Of an RPC or an action.
pub(super) fn input_of(operation: &str) -> Option<Shape> {
    Some(match operation {
        "compute_streams" => {
            Inner(&[("domain", Inner(&[DOMAIN_ID, ("cuc", Inner(&[CUC_ID, STREAM_LIST]))]))])
        }
        "compute_planned_and_modified_streams" | "compute_all_streams" => {
            Inner(&[("domain", Inner(&[DOMAIN_ID, ("cuc", Inner(&[CUC_ID]))]))])
        }
        "request_domain_id" => Inner(&[CUC_ID]),
        "request_free_stream_id" => Inner(&[DOMAIN_ID, CUC_ID]),
        "remove_streams" => Inner(&[STREAM_LIST]),
        _ => return None,
    })
}

impl Shape {
    pub(super) fn children(self) -> &'static [Schema] {
        if let Inner(children) = self { children } else { &[] }
    }

    pub(super) fn child(self, name: &str) -> Option<Self> {
        self.children().iter().find(|(known, _)| *known == name).map(|&(_, shape)| shape)
    }
}

/// None for a node that is no list.
pub(super) fn keys_of(node: &str) -> &'static [&'static str] {
    match node {
        "domain" => &["domain-id"],
        "cuc" => &["cuc-id"],
        "stream" | "stream-list" => &["stream-id"],
        "listener" | "data-frame-specification" | "config-list" => &["index"],
        "end-station-interfaces" | "interface-list" | "failed-interfaces" => {
            &["mac-address", "interface-name"]
        }
        "module" => &["name", "revision"],
        _ => &[],
    }
}
