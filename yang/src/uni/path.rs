//! The way from the root to one node.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde_json::Value;

use super::schema::{ROOT, Shape, keys_of};
use super::{Error, MODULE};

const MOST_STEPS: usize = 16;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Step {
    pub(super) name: String,
    /// Empty unless it is a list's entry.
    pub(super) keys: Vec<String>,
}

impl Step {
    pub(super) fn to_entry(list: &str, entry: &Value) -> Self {
        let text =
            |key: &&str| entry.get(key).map(|value| value.as_str().map_or(value.to_string(), str::to_owned));
        Self { name: list.to_owned(), keys: keys_of(list).iter().map_while(text).collect() }
    }

    /// The same for each spelling of an address or a stream ID.
    pub(super) fn identity(&self) -> Vec<String> {
        let spelled = |(name, key): (&&str, &String)| match *name {
            "stream-id" | "mac-address" => key.to_ascii_uppercase(),
            _ => key.clone(),
        };
        keys_of(&self.name).iter().zip(&self.keys).map(spelled).collect()
    }

    pub(super) fn place_in(&self, list: &Value) -> Option<usize> {
        let identity = self.identity();
        list.as_array()?.iter().position(|entry| Self::to_entry(&self.name, entry).identity() == identity)
    }
}

/// The way from the root, which is the default, to one node. It shows as an instance identifier of RFC 7951.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Path(pub(super) Vec<Step>);

impl Path {
    /// From what follows `/restconf/data` in a URL (RFC 8040, 3.5.3), with its escapes.
    pub fn parse(url: &str) -> Result<Self, Error> {
        let mut path = Self::default();
        for segment in url.split('/').filter(|segment| !segment.is_empty()) {
            let fault = |cause: &str| Error::invalid(&path, format!("\"{segment:.80}\" in the URL {cause}"));
            let decode = |text: &str| {
                percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| fault("is not UTF-8"))
            };
            let (name, keys) =
                segment.split_once('=').map_or((segment, None), |(name, keys)| (name, Some(keys)));
            let name = decode(name)?;
            let keys = keys.into_iter().flat_map(|keys| keys.split(',')).map(decode);
            let own = name.strip_prefix(MODULE).and_then(|rest| rest.strip_prefix(':'));
            let keys = keys.collect::<Result<Vec<_>, _>>()?;
            let step = Step { name: own.unwrap_or(&name).to_owned(), keys };
            let is_first = path.0.is_empty();
            let is_plain =
                step.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_:".contains(&byte));
            let is_whole_list = |last: &Step| last.keys.is_empty() && !keys_of(&last.name).is_empty();
            if !is_plain || is_first && !name.contains(':') || path.0.len() == MOST_STEPS {
                return Err(fault("is no node; the first one needs its module's name before it"));
            } else if path.0.last().is_some_and(is_whole_list) {
                return Err(fault("follows a list without its keys"));
            } else if ![0, keys_of(&step.name).len()].contains(&step.keys.len()) {
                return Err(fault(&format!("must have the keys [{}]", keys_of(&step.name).join(", "))));
            }
            path.0.push(step);
        }
        Ok(path)
    }

    /// The reverse of [`Self::parse`].
    pub fn to_url(&self) -> String {
        let segment = |(index, Step { name, keys }): (usize, &Step)| {
            let keys: Vec<_> =
                keys.iter().map(|key| utf8_percent_encode(key, RESERVED).to_string()).collect();
            let name = if index == 0 { qualified(name) } else { name.clone() };
            format!("/{name}{}{}", if keys.is_empty() { "" } else { "=" }, keys.join(","))
        };
        self.0.iter().enumerate().map(segment).collect()
    }

    /// With a domain's ID, a CUC's and a stream's, as far as they are given.
    pub fn to_entry(ids: &[&str]) -> Self {
        let steps = ["domain", "cuc", "stream"].into_iter().zip(ids);
        steps.fold(Self::default().child("cnc-config"), |path, (name, &id)| {
            path.then(Step { name: name.to_owned(), keys: vec![id.to_owned()] })
        })
    }

    /// The first key of the list `name`, if the path leads through one of its entries.
    pub fn key(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|step| step.name == name)?.keys.first().map(String::as_str)
    }

    /// The names of the nodes on the way, from the top and without their keys.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|step| step.name.as_str())
    }

    /// Whether the schema has this node as configuration.
    pub fn is_writable(&self) -> bool {
        self.shape().is_some()
    }

    /// The node as a message holds it: an object with one member, which has its module's name.
    pub fn select(&self, root: &Value) -> Option<Value> {
        let (Some(first), Some(last)) = (self.0.first(), self.0.last()) else {
            let members = root.as_object()?.iter().map(|(name, value)| (qualified(name), value.clone()));
            return Some(serde_json::json!({"ietf-restconf:data": Value::from_iter(members)}));
        };
        let module = first.name.split_once(':').map_or(MODULE, |(module, _)| module);
        let name = last.name.split_once(':').map_or(&*last.name, |(_, name)| name);
        let found = self.find(root)?.clone();
        let found = if last.keys.is_empty() { found } else { Value::Array(vec![found]) };
        Some(Value::from_iter([(format!("{module}:{name}"), found)]))
    }

    pub(super) fn find<'a>(&self, root: &'a Value) -> Option<&'a Value> {
        self.0.iter().try_fold(root, |node, step| {
            let child = node.get(&step.name)?;
            if step.keys.is_empty() { Some(child) } else { child.get(step.place_in(child)?) }
        })
    }

    pub(super) fn shape(&self) -> Option<Shape> {
        self.0.iter().try_fold(ROOT, |shape, step| shape.child(&step.name))
    }

    pub(super) fn child(&self, name: &str) -> Self {
        self.then(Step { name: name.to_owned(), keys: Vec::new() })
    }

    pub(super) fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    pub(super) fn parent(&self) -> Self {
        Self(self.0[..self.0.len().saturating_sub(1)].to_vec())
    }
}

fn qualified(top: &str) -> String {
    if top.contains(':') { top.to_owned() } else { format!("{MODULE}:{top}") }
}

impl fmt::Display for Path {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, Step { name, keys }) in self.0.iter().enumerate() {
            write!(out, "/{}", if index == 0 { qualified(name) } else { name.clone() })?;
            // An instance identifier has no escapes, so a key with both quotes is only approached.
            for (key, value) in keys_of(name).iter().zip(keys) {
                match value.contains('\'') {
                    true => write!(out, "[{key}=\"{:.200}\"]", value.replace('"', "'"))?,
                    false => write!(out, "[{key}='{value:.200}']")?,
                }
            }
        }
        Ok(())
    }
}
