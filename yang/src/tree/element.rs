//! A small XML tree: enough for YANG data, which has no mixed content.

use std::borrow::Cow;
use std::fmt::Display;

use super::modules;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Element {
    pub name: Cow<'static, str>,
    /// `None` where it is the parent's.
    pub namespace: Option<Cow<'static, str>>,
    /// With a declaration of each prefix that they or the text use, so that an element can be moved.
    pub attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Element>,
}

impl Element {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name: name.into(), namespace: modules::namespace_of(name).map(Cow::from), ..Self::default() }
    }

    pub(crate) fn leaf(name: &'static str, value: impl Display) -> Self {
        Self { text: value.to_string(), ..Self::new(name) }
    }

    pub(crate) fn with(mut self, child: Self) -> Self {
        self.children.push(child);
        self
    }

    pub(crate) fn with_all(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub(crate) fn with_leaf(self, name: &'static str, value: impl Display) -> Self {
        self.with(Self::leaf(name, value))
    }

    pub(crate) fn with_leaves(
        self,
        name: &'static str,
        values: impl IntoIterator<Item = impl Display>,
    ) -> Self {
        self.with_all(values.into_iter().map(|value| Self::leaf(name, value)))
    }

    /// Adds a leaf of type `identityref`.
    pub(crate) fn with_identity(self, name: &'static str, namespace: &str, identity: &str) -> Self {
        self.with(Self::new(name).naming(namespace, identity))
    }

    /// The same leaf, with an identity for its value.
    pub(crate) fn naming(self, namespace: &str, identity: &str) -> Self {
        let prefix = modules::prefix_of(namespace).unwrap_or("id");
        let attributes = vec![(format!("xmlns:{prefix}"), namespace.to_owned())];
        Self { text: format!("{prefix}:{identity}"), attributes, ..self }
    }

    pub(crate) fn with_attribute(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.attributes.push((name.into(), value.into()));
        self
    }

    pub(crate) fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    pub(crate) fn child_mut(&mut self, name: &str) -> Option<&mut Self> {
        self.children.iter_mut().find(|child| child.name == name)
    }

    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The first child of each name in turn.
    pub(crate) fn at(&self, path: &[&str]) -> Option<&Self> {
        path.iter().try_fold(self, |node, name| node.child(name))
    }

    pub(crate) fn take(&mut self, name: &str) -> Option<Self> {
        let place = self.children.iter().position(|child| child.name == name)?;
        Some(self.children.remove(place))
    }

    /// Puts `child` in the place of the one of its name, or adds it.
    pub(crate) fn set(&mut self, child: Self) {
        match self.child_mut(&child.name) {
            Some(old) => *old = child,
            None => self.children.push(child),
        }
    }

    /// Visits this element and then all that it holds.
    pub(crate) fn visit(&mut self, each: &mut impl FnMut(&mut Self)) {
        each(self);
        self.children.iter_mut().for_each(|child| child.visit(each));
    }

    /// With nothing but its keys.
    pub(crate) fn outline(&self) -> Self {
        let keys = modules::keys_of(&self.name).iter().filter_map(|key| self.child(key).cloned());
        Self { name: self.name.clone(), namespace: self.namespace.clone(), ..Self::default() }.with_all(keys)
    }

    pub(crate) fn child_text(&self, name: &str) -> Option<&str> {
        self.child(name).map(|child| child.text.as_str())
    }

    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    /// The namespace of a prefix in the text or in an attribute's name.
    pub(crate) fn resolve(&self, prefix: &str) -> Option<&str> {
        let declared = self.attributes.iter().find(|(key, _)| key.strip_prefix("xmlns:") == Some(prefix));
        declared.map(|(_, namespace)| namespace.as_str())
    }

    pub(crate) fn has_text(&self) -> bool {
        !self.text.trim_ascii().is_empty()
    }

    pub(crate) fn count(&self) -> usize {
        1 + self.children.iter().map(Self::count).sum::<usize>()
    }
}

/// Freeing a configuration takes about as long as building it, and no commit should wait for that.
pub(crate) fn drop_later(tree: impl Send + 'static) {
    tokio::task::spawn_blocking(move || drop(tree));
}

/// XML 1.0 has no way to write the others.
pub(crate) fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}
