//! From a message in JSON or XML to data of the schema's types.

use std::collections::HashSet;
use std::net::{Ipv4Addr, Ipv6Addr};

use serde_json::{Map, Value};
use takt_model::MacAddress;

use super::encode::namespace_of;
use super::path::Step;
use super::schema::{Shape, Type, input_of, keys_of};
use super::{Error, MODULE, Path};
use crate::tree::{Element, Json, Kind, is_xml_char};

/// RESTCONF's two media types.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// `application/yang-data+json`, after RFC 7951.
    Json,
    /// `application/yang-data+xml`.
    Xml,
}

/// What XML and JSON have in common. Only JSON has types, and arrays.
pub(super) enum Given {
    Json(Json),
    Xml(Element),
}

/// A name with its module's before it, unless that is its parent's.
pub(super) type Member = (String, Given);

/// A message holds one node.
pub(super) fn parse(bytes: &[u8]) -> Result<Member, Error> {
    let malformed = |cause: String| Error::new("malformed-message", &Path::default(), cause);
    let text = takt_model::decode_text(bytes).map_err(|error| malformed(error.to_string()))?;
    let given = match text.trim_start().starts_with('<') {
        true => Element::parse(&text).map(Given::Xml),
        false => Json::parse(&text).map(|members| Given::Json(Json::Object(members))),
    };
    match <[Member; 1]>::try_from(given.map_err(|fault| malformed(fault.message))?.members(&Path::default())?)
    {
        Ok([(name, _)]) if !name.contains(':') => {
            Err(malformed(format!("{name:.60} needs its module, {MODULE}")))
        }
        Ok([member]) => Ok(member),
        Err(_) => Err(malformed("expected exactly one node at the top".to_owned())),
    }
}

pub(super) fn unqualified(name: &str) -> &str {
    name.strip_prefix(MODULE).and_then(|rest| rest.strip_prefix(':')).unwrap_or(name)
}

/// The input of an RPC or an action, which may be left out. `None` if there is no such operation.
pub fn read_input(operation: &str, bytes: &[u8]) -> Option<Result<Value, Error>> {
    let shape = input_of(operation)?;
    let path = Path::default().child(operation);
    if bytes.trim_ascii().is_empty() {
        return Some(Ok(Map::new().into()));
    }
    Some(parse(bytes).and_then(|(name, given)| match unqualified(&name) {
        "input" => given.read(shape, &path),
        _ => Err(Error::new("unknown-element", &path, format!("expected {MODULE}:input"))),
    }))
}

impl Given {
    fn members(self, path: &Path) -> Result<Vec<Member>, Error> {
        let named = |child: Element| {
            let name = match child.namespace.as_deref() {
                None => child.name.to_string(),
                Some(namespace) => {
                    let module = [MODULE, "ietf-restconf"]
                        .into_iter()
                        .find(|module| namespace_of(module) == namespace);
                    format!("{}:{}", module.unwrap_or("(another namespace)"), child.name)
                }
            };
            (name, Self::Xml(child))
        };
        match self {
            Self::Json(Json::Object(members)) => {
                Ok(members.into_iter().map(|(name, json)| (name, Self::Json(json))).collect())
            }
            Self::Xml(element) if element.attributes.iter().any(|(name, _)| !name.starts_with("xmlns")) => {
                Err(Error::new("unknown-attribute", path, "attributes are not supported"))
            }
            Self::Xml(element) if !element.has_text() => {
                Ok(element.children.into_iter().map(named).collect())
            }
            _ => Err(Error::invalid(path, "expected nodes, not a value")),
        }
    }

    /// One container, leaf or entry of a list, at `path`.
    pub(super) fn read(self, shape: Shape, path: &Path) -> Result<Value, Error> {
        match shape {
            Shape::Inner(_) => read_members(self.members(path)?, shape, path),
            Shape::Leaf(kind) | Shape::LeafList(kind) => self.leaf(kind, path),
        }
    }

    fn leaf(self, kind: Type, path: &Path) -> Result<Value, Error> {
        let (written_as, text) = match self {
            Self::Json(Json::Scalar(written_as, text)) => (Some(written_as), text),
            Self::Xml(element) if element.children.is_empty() => (None, element.text),
            _ => return Err(Error::invalid(path, "expected one value")),
        };
        let is_mac = |text: &str| !text.contains(':') && text.parse::<MacAddress>().is_ok();
        let is_stream_id = || {
            text.split_once(':')
                .is_some_and(|(mac, unique)| is_mac(mac) && is_mac(&format!("00-00-00-00-{unique}")))
        };
        let string = |is_sound: bool| is_sound.then(|| Value::from(&*text));
        let (value, json_kind, expected) = match kind {
            Type::Number(most) => {
                let number = text.trim_ascii().parse::<u32>().ok().filter(|&number| number <= most);
                (number.map(Value::from), Kind::Number, &*format!("a whole number from 0 to {most}"))
            }
            Type::Boolean => {
                (text.trim_ascii().parse::<bool>().ok().map(Value::from), Kind::Boolean, "true or false")
            }
            Type::Text => {
                (string(text.chars().all(is_xml_char)), Kind::String, "text without control characters")
            }
            Type::Mac => {
                (string(is_mac(&text)), Kind::String, "an address with dashes, such as 02-00-00-00-00-01")
            }
            Type::StreamId => {
                (string(is_stream_id()), Kind::String, "a stream ID such as 02-00-00-00-00-01:00-01")
            }
            Type::Ipv4 => (string(text.parse::<Ipv4Addr>().is_ok()), Kind::String, "an IPv4 address"),
            Type::Ipv6 => (string(text.parse::<Ipv6Addr>().is_ok()), Kind::String, "an IPv6 address"),
        };
        let quotes = match written_as.filter(|&written_as| written_as != json_kind) {
            Some(_) if json_kind == Kind::String => ", in quotes",
            Some(_) => ", without quotes",
            None => "",
        };
        let fault = || Error::invalid(path, format!("expected {expected}{quotes}, not \"{text:.60}\""));
        value.filter(|_| quotes.is_empty()).ok_or_else(fault)
    }
}

/// The entries that one member gives to the list `name` of `parent`.
pub(super) fn read_entries(
    given: Given,
    name: &str,
    shape: Shape,
    parent: &Path,
) -> Result<Vec<Value>, Error> {
    let list = parent.child(name);
    let entries = match given {
        Given::Json(Json::Array(entries)) => entries.into_iter().map(Given::Json).collect(),
        Given::Json(_) => return Err(Error::invalid(&list, "a list is an array, even with one entry")),
        xml => vec![xml],
    };
    let read = |entry: Given| {
        if matches!(shape, Shape::LeafList(_)) {
            return entry.read(shape, &list);
        }
        // The keys come first, so that the path of any other fault has them.
        let is_key = |(member, _): &Member| keys_of(name).contains(&unqualified(member));
        let (keys, rest): (Vec<_>, Vec<_>) = entry.members(&list)?.into_iter().partition(is_key);
        let keys = read_members(keys, shape, &list)?;
        if let Some(missing) = keys_of(name).iter().find(|&&key| keys.get(key).is_none()) {
            return Err(Error::new("missing-element", &list, format!("the key {missing} is missing")));
        }
        let mut entry = read_members(rest, shape, &parent.then(Step::to_entry(name, &keys)))?;
        keys_of(name).iter().for_each(|&key| entry[key] = keys[key].clone());
        Ok(entry)
    };
    entries.into_iter().map(read).collect()
}

fn read_members(members: Vec<Member>, shape: Shape, path: &Path) -> Result<Value, Error> {
    let mut object = Map::new();
    let mut seen = HashSet::new();
    for (name, given) in members {
        let name = unqualified(&name);
        let child = shape.child(name).ok_or_else(|| {
            let known: Vec<_> = shape.children().iter().map(|(name, _)| *name).collect();
            let cause =
                format!("{name:.80} is unknown here, or read-only; expected one of: {}", known.join(", "));
            Error::new("unknown-element", path, cause)
        })?;
        let twice = |path: Path| Error::new("bad-element", &path, "it is given twice");
        if keys_of(name).is_empty() && !matches!(child, Shape::LeafList(_)) {
            if object.insert(name.to_owned(), given.read(child, &path.child(name))?).is_some() {
                return Err(twice(path.child(name)));
            }
            continue;
        }
        for entry in read_entries(given, name, child, path)? {
            let step = Step::to_entry(name, &entry);
            if !seen.insert((
                name.to_owned(),
                if entry.is_object() { step.identity() } else { vec![entry.to_string()] },
            )) {
                return Err(twice(path.then(step)));
            }
            if let Value::Array(list) = object.entry(name).or_insert(Value::Array(Vec::new())) {
                list.push(entry);
            }
        }
    }
    Ok(object.into())
}
