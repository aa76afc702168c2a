//! One write of RESTCONF, on any node.

use std::collections::HashMap;

use serde_json::{Map, Value};

use super::decode::{self, Given, read_entries, unqualified};
use super::path::Step;
use super::schema::{ROOT, Shape, Type, keys_of};
use super::{Error, Path};

/// What an [`Edit`] does to its target, by the HTTP method that asks for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// `POST`, of a child of the target.
    Create,
    /// `PUT`.
    Replace,
    /// `PATCH`.
    Merge,
    /// `DELETE`. It has no body.
    Delete,
}

/// One write to the datastore. It concerns one domain, and its target is that domain or lies within it.
#[derive(Debug, Clone)]
pub struct Edit {
    operation: Operation,
    target: Path,
    value: Value,
}

impl Edit {
    /// Reads a request for the node at `url`. `body` is JSON or XML.
    ///
    /// # Errors
    /// If the body does not fit the schema, or the edit would change a key, a read-only node, or not exactly
    /// one domain.
    pub fn read(operation: Operation, url: &Path, body: &[u8]) -> Result<Self, Error> {
        let (mut target, mut value) = match operation {
            Operation::Delete => (url.clone(), Value::Null),
            _ => read_node(operation, url, decode::parse(body)?)?,
        };
        let unsupported = |cause| Err(Error::new("operation-not-supported", url, cause));
        if target.key("domain").is_none() {
            let domains = if target.0.is_empty() { &value["cnc-config"]["domain"] } else { &value["domain"] };
            let Some([domain]) = domains.as_array().map(Vec::as_slice) else {
                return unsupported("one request changes exactly one domain");
            };
            target = Path::to_entry(&[]).then(Step::to_entry("domain", domain));
            value = domain.clone();
        }
        match &target.0[..] {
            _ if !target.is_writable() => unsupported("this node is unknown, or read-only"),
            [.., list, last] if keys_of(&list.name).contains(&&*last.name) => {
                unsupported("a key cannot be changed")
            }
            _ => Ok(Self { operation, target, value }),
        }
    }

    /// The node that changes. For a `POST` it is the new child, and for a URL above the domains it is the one
    /// domain.
    pub fn target(&self) -> &Path {
        &self.target
    }

    /// The ID of the domain that changes.
    pub fn domain(&self) -> &str {
        self.target.key("domain").unwrap_or_default()
    }

    /// Returns whether the target was there before. A domain or a CUC is there while it has streams.
    pub fn apply(self, root: &mut Value) -> Result<bool, Error> {
        let is_above_streams = self.target.key("stream").is_none();
        let is_idle_domain = |found: &Value| self.target.0.len() == 2 && found.get("cuc").is_none();
        let was_there = self.target.find(root).is_some_and(|found| !is_idle_domain(found));
        match (self.operation, was_there) {
            (Operation::Create, true) => {
                return Err(Error::new("data-exists", &self.target, "it exists already"));
            }
            (Operation::Merge, false) if is_above_streams => {}
            (Operation::Merge | Operation::Delete, false) => {
                return Err(Error::new("data-missing", &self.target, "it does not exist"));
            }
            _ => {}
        }
        let Some(last) = self.target.0.last() else { return Ok(was_there) };
        match self.operation {
            Operation::Merge => merge(make(root, &self.target), self.value),
            Operation::Create | Operation::Replace => *make(root, &self.target) = self.value,
            Operation::Delete => {
                let parent = make(root, &self.target.parent());
                let place = last.place_in(&parent[&last.name]).filter(|_| !last.keys.is_empty());
                match (place, parent[&last.name].as_array_mut()) {
                    (Some(place), Some(list)) if list.len() > 1 => drop(list.remove(place)),
                    _ => drop(parent.as_object_mut().and_then(|members| members.remove(&last.name))),
                }
            }
        }
        Ok(was_there)
    }
}

/// The node that a message holds, and its place.
fn read_node(
    operation: Operation,
    url: &Path,
    (name, given): (String, Given),
) -> Result<(Path, Value), Error> {
    if url.0.is_empty() && name == "ietf-restconf:data" {
        return Ok((Path::default(), given.read(ROOT, url)?));
    }
    let is_child = operation == Operation::Create || url.0.is_empty();
    let name = unqualified(&name);
    let parent = if is_child { url.clone() } else { url.parent() };
    let is_entry = |step: &Step| step.keys.len() == keys_of(&step.name).len();
    let shape = parent.child(name).shape().filter(|_| parent.0.iter().all(is_entry));
    let shape = shape.ok_or_else(|| {
        Error::new("unknown-element", &parent, format!("{name:.80} cannot be written here"))
    })?;
    let (step, value) = match shape {
        Shape::LeafList(_) => (parent.child(name), read_entries(given, name, shape, &parent)?.into()),
        _ if keys_of(name).is_empty() => (parent.child(name), given.read(shape, &parent.child(name))?),
        _ => match <[Value; 1]>::try_from(read_entries(given, name, shape, &parent)?) {
            Ok([entry]) => (parent.then(Step::to_entry(name, &entry)), entry),
            Err(_) => return Err(Error::invalid(&parent.child(name), "expected exactly one entry")),
        },
    };
    let identity = |path: &Path| path.0.last().map(|last| (last.name.clone(), last.identity()));
    if !is_child && identity(&step) != identity(url) {
        return Err(Error::invalid(url, "the body must hold this node, with the same keys"));
    }
    Ok((step, value))
}

/// Adds what is missing on the way. `path` is writable, so it leads through no leaf.
fn make<'a>(root: &'a mut Value, path: &Path) -> &'a mut Value {
    let mut shape = Some(ROOT);
    path.0.iter().fold(root, |node, step| {
        shape = shape.and_then(|shape| shape.child(&step.name));
        let child = &mut node[&step.name];
        if step.keys.is_empty() {
            return child;
        }
        let place = step.place_in(child).unwrap_or_else(|| {
            let typed = |(&name, key): (&&str, &String)| match (
                shape.and_then(|shape| shape.child(name)),
                key.parse::<u64>(),
            ) {
                (Some(Shape::Leaf(Type::Number(_))), Ok(number)) => (name.to_owned(), number.into()),
                _ => (name.to_owned(), key.as_str().into()),
            };
            let mut list = child.as_array_mut().map(std::mem::take).unwrap_or_default();
            list.push(keys_of(&step.name).iter().zip(&step.keys).map(typed).collect::<Map<_, _>>().into());
            let place = list.len() - 1;
            *child = list.into();
            place
        });
        &mut child[place]
    })
}

fn merge(old: &mut Value, new: Value) {
    let (Value::Object(members), true) = (&new, old.is_object()) else { return *old = new };
    for (name, value) in members {
        let (Value::Array(entries), Value::Array(list)) = (value, &mut old[name]) else {
            merge(&mut old[name], value.clone());
            continue;
        };
        let identity = |entry: &Value| match entry {
            Value::Object(_) => Step::to_entry(name, entry).identity(),
            leaf => vec![leaf.to_string()],
        };
        let places: HashMap<_, _> = list.iter().map(identity).zip(0usize..).collect();
        for entry in entries {
            match places.get(&identity(entry)) {
                Some(&place) => merge(&mut list[place], entry.clone()),
                None => list.push(entry.clone()),
            }
        }
    }
}
