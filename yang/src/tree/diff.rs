//! The edit that turns one tree into another.

use super::Element;
use super::edit::places_in;
use super::modules::NETCONF;

/// The children of a `<config>` that is merged into `old`.
pub(crate) fn between(old: &Element, new: &Element) -> Vec<Element> {
    // Most of two trees is the same, and in the same order.
    let head = old.children.iter().zip(&new.children).take_while(|(old, new)| old == new).count();
    let before = &old.children[head..];
    let after = &new.children[head..];
    let tail = before.iter().rev().zip(after.iter().rev()).take_while(|(old, new)| old == new).count();
    let before = &before[..before.len() - tail];
    let after = &after[..after.len() - tail];

    let mut gone: Vec<_> = before.iter().map(Some).collect();
    let mut edits = Vec::new();
    for (node, place) in after.iter().zip(places_in(before, after)) {
        match place.and_then(|place| Option::take(&mut gone[place])) {
            Some(was) if was.children.is_empty() && was == node => {}
            Some(was) if !was.children.is_empty() => {
                let inner = between(was, node);
                edits.extend((!inner.is_empty()).then(|| node.outline().with_all(inner)));
            }
            _ => edits.push(node.clone()),
        }
    }
    let removal = |node: &Element| {
        marked(
            Element { text: node.text.clone(), attributes: node.attributes.clone(), ..node.outline() },
            "remove",
        )
    };
    gone.into_iter().flatten().map(removal).chain(edits).collect()
}

pub(crate) fn marked(node: Element, operation: &str) -> Element {
    node.with_attribute("xmlns:nc", NETCONF).with_attribute("nc:operation", operation)
}
