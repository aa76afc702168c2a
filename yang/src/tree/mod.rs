//! YANG instance data as a tree of elements, on which the mapping, NETCONF and the UNI all build.
//!
//! An [`Element`] is read from XML or JSON, and written as XML. A [`Node`] reads one strictly, and refuses
//! it with a [`Fault`] that knows its path. [`edit`] changes a tree, and [`diff`] finds such a change.

pub(crate) mod diff;
pub(crate) mod edit;
mod element;
mod fault;
mod json;
pub(crate) mod modules;
mod node;
mod parse;
mod write;

pub(crate) use self::element::{Element, drop_later, is_xml_char};
pub(crate) use self::fault::{Fault, Tag};
pub(crate) use self::json::{Json, Kind};
pub(crate) use self::node::{Node, Read};
pub(crate) use self::parse::{LONGEST_DOCUMENT, MOST_ELEMENTS};
