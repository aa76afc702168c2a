//! The parts of rtnetlink's requests: links, qdiscs, filters and actions.

use netlink_packet_core::NLA_F_NESTED;
use netlink_packet_route::RouteNetlinkMessage::{NewQueueDiscipline, SetLink};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage};
use netlink_packet_route::tc::{
    TcAction, TcActionAttribute, TcActionMirrorOption, TcActionOption, TcActionType, TcAttribute, TcHandle,
    TcHeader, TcMessage, TcMirror, TcMirrorActionType, TcOption,
};

use super::{Request, raw};

/// `TCA_KIND`, which is also `TCA_ACT_KIND`.
pub(crate) const KIND: u16 = 1;
/// `TCA_OPTIONS`.
pub(crate) const OPTIONS: u16 = 2;
/// The parents of an interface's filters.
pub(crate) const INGRESS: TcHandle = TcHandle { minor: TcHandle::MIN_INGRESS, ..TcHandle::CLSACT };
pub(crate) const EGRESS: TcHandle = TcHandle { minor: TcHandle::MIN_EGRESS, ..TcHandle::CLSACT };

pub(crate) fn link(index: u32, attributes: Vec<LinkAttribute>) -> LinkMessage {
    let mut message = LinkMessage::default();
    message.header.index = index;
    message.attributes = attributes;
    message
}

/// Of the flags in `mask`, those in `flags` are set and the others cleared.
pub(crate) fn set_flags(index: u32, flags: LinkFlags, mask: LinkFlags) -> Request {
    let mut message = link(index, Vec::new());
    message.header.flags = flags;
    message.header.change_mask = mask;
    Request::new(SetLink(message), 0)
}

pub(crate) fn qdisc(
    index: u32,
    handle: TcHandle,
    parent: TcHandle,
    attributes: Vec<TcAttribute>,
) -> TcMessage {
    let header = TcHeader { index: index.cast_signed(), handle, parent, ..TcHeader::default() };
    TcMessage::from_parts(header, attributes)
}

/// `info` has the preference in its upper half, and the protocol in network order in its lower.
pub(crate) fn filter(
    index: u32,
    handle: u32,
    parent: TcHandle,
    info: u32,
    attributes: Vec<TcAttribute>,
) -> TcMessage {
    let mut message = qdisc(index, handle.into(), parent, attributes);
    message.header.info = info;
    message
}

/// The attributes of a qdisc or a filter.
pub(crate) fn kind_with(kind: &str, options: Vec<TcOption>) -> Vec<TcAttribute> {
    vec![TcAttribute::Kind(kind.to_owned()), TcAttribute::Other(raw::nested(TcAttribute::Options(options)))]
}

/// Adds the qdisc that holds an interface's filters.
pub(crate) fn add_clsact(index: u32, flags: u16) -> Request {
    let handle = TcHandle { minor: 0, ..TcHandle::CLSACT };
    let kind = vec![TcAttribute::Kind("clsact".to_owned())];
    Request::new(NewQueueDiscipline(qdisc(index, handle, TcHandle::CLSACT, kind)), flags)
}

/// A filter's actions have their places from 1.
pub(crate) fn action(place: u16, kind: &str, options: Vec<TcActionOption>) -> TcAction {
    let mut action = TcAction::default();
    action.tab = place | NLA_F_NESTED;
    action.attributes = vec![TcActionAttribute::Kind(kind.to_owned()), TcActionAttribute::Options(options)];
    action
}

/// The options of a `mirred` action that sends a copy out of the interface `to`.
pub(crate) fn mirror(to: u32) -> Vec<TcActionOption> {
    mirred(TcMirrorActionType::EgressMirror, TcActionType::Pipe, to)
}

/// As [`mirror`], for the frame itself.
pub(crate) fn redirect(to: u32) -> Vec<TcActionOption> {
    mirred(TcMirrorActionType::EgressRedir, TcActionType::Stolen, to)
}

fn mirred(way: TcMirrorActionType, verdict: TcActionType, to: u32) -> Vec<TcActionOption> {
    let mut parameters = TcMirror::default();
    parameters.generic.action = verdict;
    parameters.eaction = way;
    parameters.ifindex = to;
    vec![TcActionOption::Mirror(TcActionMirrorOption::Parms(parameters))]
}
