//! Strict reading of YANG data, with faults that know their path.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::{Element, Fault, Tag, modules};

pub(crate) type Read<T> = Result<T, Fault>;

#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    element: &'a Element,
    parent: Option<&'a Node<'a>>,
}

impl<'a> Node<'a> {
    /// The element that holds the top-level nodes. It is no part of a path.
    pub(crate) fn root(element: &'a Element) -> Self {
        Self { element, parent: None }
    }

    pub(crate) fn element(&self) -> &'a Element {
        self.element
    }

    fn lineage(&self) -> impl Iterator<Item = &Node<'a>> {
        std::iter::successors(Some(self), |node| node.parent)
    }

    fn namespace(&self) -> Option<&'a str> {
        self.lineage().find_map(|node| node.element.namespace.as_deref())
    }

    fn fault(&self, fault: Fault) -> Fault {
        self.lineage()
            .filter(|node| node.parent.is_some())
            .fold(fault, |fault, node| fault.within(node.element))
    }

    pub(crate) fn invalid(&self, cause: impl Into<String>) -> Fault {
        self.fault(Fault::new(Tag::InvalidValue, cause))
    }

    pub(crate) fn repeated(&self) -> Fault {
        let name = &self.element.name;
        self.fault(
            Fault::new(Tag::BadElement, format!("this {name} is given twice")).with_info("bad-element", name),
        )
    }

    /// Refuses text, and every child but those named: what the agent would ignore must not be accepted.
    pub(crate) fn only(self, names: &[&str]) -> Read<Self> {
        if self.element.has_text() {
            return Err(self.invalid("expected elements, not text"));
        }
        let inherited = self.namespace();
        for element in &self.element.children {
            let name = &*element.name;
            let namespace = modules::namespace_of(&element.name);
            let cause = if !names.contains(&name) {
                format!("{name} is not supported here; expected one of: {}", names.join(", "))
            } else if element.namespace.as_deref().or(inherited) != namespace.or(inherited) {
                format!("{name} must be in the namespace {}", namespace.unwrap_or("of its parent"))
            } else {
                continue;
            };
            let fault = Fault::new(Tag::UnknownElement, cause).with_info("bad-element", name);
            return Err(self.fault(fault.within(element)));
        }
        Ok(self)
    }

    pub(crate) fn all<'s>(&'s self, name: &'s str) -> impl Iterator<Item = Node<'s>> {
        let named = self.element.children.iter().filter(move |child| child.name == name);
        named.map(move |element| Node { element, parent: Some(self) })
    }

    pub(crate) fn child<'s>(&'s self, name: &'s str) -> Read<Option<Node<'s>>> {
        let mut found = self.all(name);
        let first = found.next();
        found.next().map_or(Ok(first), |second| Err(second.repeated()))
    }

    pub(crate) fn need<'s>(&'s self, name: &'s str) -> Read<Node<'s>> {
        let missing =
            || Fault::new(Tag::MissingElement, format!("{name} is missing")).with_info("bad-element", name);
        self.child(name)?.ok_or_else(|| self.fault(missing()))
    }

    /// Reads a child that may be absent.
    pub(crate) fn optional<T>(&self, name: &str, read: impl FnOnce(Node) -> Read<T>) -> Read<Option<T>> {
        self.child(name)?.map(read).transpose()
    }

    /// Files this list entry under its key, which must be new.
    pub(crate) fn insert<K: Ord, V>(&self, map: &mut BTreeMap<K, V>, key: K, value: V) -> Read<()> {
        map.insert(key, value).map_or(Ok(()), |_| Err(self.repeated()))
    }

    pub(crate) fn text(&self) -> Read<&'a str> {
        if !self.element.children.is_empty() {
            return Err(self.invalid("expected a value, not elements"));
        }
        Ok(&self.element.text)
    }

    pub(crate) fn parse<T: FromStr>(&self, expected: impl Display) -> Read<T> {
        let text = self.text()?;
        text.trim_ascii()
            .parse()
            .map_err(|_| self.invalid(format!("expected {expected}, not \"{text:.60}\"")))
    }

    pub(crate) fn number<T: FromStr + PartialOrd + Display>(&self, range: RangeInclusive<T>) -> Read<T> {
        let expected = format_args!("a whole number from {} to {}", range.start(), range.end());
        let number = self.parse(expected)?;
        if !range.contains(&number) {
            return Err(self.invalid(format!("expected {expected}, not {number}")));
        }
        Ok(number)
    }

    pub(crate) fn uint32(&self) -> Read<u32> {
        self.number(0..=u32::MAX)
    }

    pub(crate) fn uint64(&self) -> Read<u64> {
        self.number(0..=u64::MAX)
    }

    pub(crate) fn boolean(&self) -> Read<bool> {
        self.parse("true or false")
    }

    pub(crate) fn one_of(&self, supported: &[&'static str]) -> Read<&'static str> {
        let text = self.text()?.trim_ascii();
        let found = supported.iter().find(|&&value| value == text);
        found
            .copied()
            .ok_or_else(|| self.invalid(format!("expected {}, not \"{text:.60}\"", supported.join(" or "))))
    }

    /// Accepts a child that is absent, or has the one value that the agent supports.
    pub(crate) fn absent_or(&self, name: &str, supported: &'static str) -> Read<()> {
        self.optional(name, |leaf| leaf.one_of(&[supported])).map(drop)
    }

    pub(crate) fn identity(&self, namespace: &str, name: &str) -> Read<()> {
        let text = self.text()?.trim_ascii();
        let found = match text.split_once(':') {
            Some((prefix, name)) => (self.element.resolve(prefix), name),
            None => (self.namespace(), text),
        };
        if found != (Some(namespace), name) {
            return Err(
                self.invalid(format!("expected the identity {name} of {namespace}, not \"{text:.60}\""))
            );
        }
        Ok(())
    }
}
