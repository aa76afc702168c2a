//! The operations of `<edit-config>` (RFC 6241, section 7.2) on a tree of instance data.

use std::collections::HashMap;

use super::modules::{self, NETCONF};
use super::{Element, Fault, Tag};

const FEW: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Merge,
    Replace,
    Create,
    Delete,
    Remove,
    None,
}

/// The tree that results from an edit. Whether it is valid is not judged here.
pub(crate) fn apply(running: &Element, config: Element, default: Operation) -> Result<Element, Fault> {
    let mut edited = if default == Operation::Replace { Element::default() } else { running.clone() };
    edit_children(&mut edited, config.children, default)?;
    Ok(edited)
}

fn identity_parts(node: &Element) -> impl Iterator<Item = &str> {
    let keys = modules::keys_of(&node.name).iter().map(|key| node.child_text(key).unwrap_or_default());
    let value = modules::is_leaf_list(&node.name).then_some(node.text.as_str());
    [node.namespace.as_deref().unwrap_or_default(), &node.name].into_iter().chain(keys).chain(value)
}

/// What tells a node from its siblings. No text holds a zero, so it can join the parts.
pub(crate) fn identity(node: &Element) -> String {
    identity_parts(node).flat_map(|part| [part, "\0"]).collect()
}

/// For each of `wanted`, where `siblings` has the same node.
pub(super) fn places_in(siblings: &[Element], wanted: &[Element]) -> Vec<Option<usize>> {
    // Most nodes have a few leaves, for which a table costs more than it saves.
    if siblings.len().min(wanted.len()) <= FEW {
        let is_same = |a: &Element, b: &Element| a.name == b.name && identity_parts(a).eq(identity_parts(b));
        return wanted.iter().map(|node| siblings.iter().rposition(|other| is_same(node, other))).collect();
    }
    let places: HashMap<_, _> = siblings.iter().map(identity).zip(0..).collect();
    wanted.iter().map(|node| places.get(&identity(node)).copied()).collect()
}

fn edit_children(parent: &mut Element, edits: Vec<Element>, inherited: Operation) -> Result<(), Fault> {
    let places = places_in(&parent.children, &edits);
    let mut slots: Vec<_> = std::mem::take(&mut parent.children).into_iter().map(Some).collect();
    for (edit, place) in edits.into_iter().zip(places) {
        match place {
            Some(place) => slots[place] = edit_node(Option::take(&mut slots[place]), edit, inherited)?,
            None => slots.push(edit_node(None, edit, inherited)?),
        }
    }
    parent.children = slots.into_iter().flatten().collect();
    Ok(())
}

/// What is left of a node after the edit.
fn edit_node(
    old: Option<Element>,
    mut edit: Element,
    inherited: Operation,
) -> Result<Option<Element>, Fault> {
    let operation = take_operation(&mut edit).map_err(|fault| fault.within(&edit))?.unwrap_or(inherited);
    let missing = || Err(Fault::new(Tag::DataMissing, "it does not exist").within(&edit));
    match (operation, old) {
        (Operation::Create, Some(_)) => Err(Fault::new(Tag::DataExists, "it exists already").within(&edit)),
        (Operation::Delete, None) => missing(),
        (Operation::Delete | Operation::Remove, _) => Ok(None),
        (Operation::None, None) if !modules::keys_of(&edit.name).is_empty() => missing(),
        // A container has no meaning of its own, so one that is absent is as good as empty.
        (Operation::None, None) => {
            let empty =
                Element { name: edit.name.clone(), namespace: edit.namespace.clone(), ..Element::default() };
            Ok(Some(descend(empty, edit, operation)?).filter(|node| !node.children.is_empty()))
        }
        (Operation::None, Some(old)) => descend(old, edit, operation).map(Some),
        (Operation::Merge, Some(old)) if !old.children.is_empty() && !edit.has_text() => {
            descend(old, edit, operation).map(Some)
        }
        (Operation::Merge | Operation::Replace | Operation::Create, _) => {
            settle(&mut edit).map(|()| Some(edit))
        }
    }
}

fn descend(mut node: Element, edit: Element, operation: Operation) -> Result<Element, Fault> {
    let keys = modules::keys_of(&node.name).iter().filter_map(|key| node.child(key).cloned()).collect();
    match edit_children(&mut node, edit.children, operation) {
        Ok(()) => Ok(node),
        Err(fault) => Err(fault.within(&Element { children: keys, ..node })),
    }
}

/// Carries out the operations inside a node that is new, where there is nothing to find.
fn settle(node: &mut Element) -> Result<(), Fault> {
    let mut outcome = Ok(());
    node.children.retain_mut(|child| {
        let kept = match take_operation(child) {
            Ok(Some(Operation::Remove)) => return false,
            Ok(Some(Operation::Delete)) => {
                Err(Fault::new(Tag::DataMissing, "it does not exist").within(child))
            }
            Ok(_) => settle(child),
            Err(fault) => Err(fault.within(child)),
        };
        outcome = std::mem::replace(&mut outcome, Ok(())).and(kept);
        true
    });
    outcome.map_err(|fault| fault.within(node))
}

/// Leaves only the declarations of prefixes, which the text may need.
fn take_operation(node: &mut Element) -> Result<Option<Operation>, Fault> {
    let mut operation = None;
    for (name, value) in node.attributes.iter().filter(|(name, _)| !name.starts_with("xmlns:")) {
        let fault = |tag, cause| {
            Fault::new(tag, cause).with_info("bad-attribute", name).with_info("bad-element", &node.name)
        };
        if name.strip_suffix(":operation").and_then(|prefix| node.resolve(prefix)) != Some(NETCONF) {
            return Err(fault(
                Tag::UnknownAttribute,
                format!("{name} is not the attribute operation of {NETCONF}"),
            ));
        }
        operation = Some(match value.as_str() {
            "merge" => Operation::Merge,
            "replace" => Operation::Replace,
            "create" => Operation::Create,
            "delete" => Operation::Delete,
            "remove" => Operation::Remove,
            _ => {
                return Err(fault(
                    Tag::BadAttribute,
                    format!("{value:?} is not merge, replace, create, delete or remove"),
                ));
            }
        });
    }
    node.attributes.retain(|(name, value)| name.starts_with("xmlns:") && value != NETCONF);
    Ok(operation)
}

#[cfg(test)]
mod tests {
    use super::*;

    const A: &str = "<interface><name>a</name><type>x</type><port>1</port></interface>";

    fn edited(edit: &str, default: Operation) -> Result<String, (Tag, String)> {
        let parse = |inner| {
            Element::parse(&format!("<c xmlns:nc='{NETCONF}'><top>{inner}</top></c>"))
                .unwrap()
                .children
                .remove(0)
        };
        let result = apply(&parse(A), parse(edit), default).map_err(|fault| (fault.tag, fault.path()))?;
        Ok(result.children[0].children_to_xml())
    }

    fn interface(operation: &str, name: &str, inner: &str) -> String {
        let attribute =
            if operation.is_empty() { String::new() } else { format!(" nc:operation='{operation}'") };
        format!("<interface{attribute}><name>{name}</name>{inner}</interface>")
    }

    #[test]
    fn merge_changes_leaves_and_adds_to_lists() {
        let edit = interface("", "a", "<type>y</type><port>2</port>") + &interface("", "b", "");
        let expected =
            interface("", "a", "<type>y</type><port>1</port><port>2</port>") + &interface("", "b", "");
        assert_eq!(edited(&edit, Operation::Merge), Ok(expected));
    }

    #[test]
    fn replace_drops_what_it_does_not_name() {
        assert_eq!(edited(&interface("replace", "a", ""), Operation::Merge), Ok(interface("", "a", "")));
        assert_eq!(edited(&interface("", "b", ""), Operation::Replace), Ok(interface("", "b", "")));
    }

    #[test]
    fn create_and_delete_mind_what_exists_and_remove_does_not() {
        let run = |operation, name| edited(&interface(operation, name, ""), Operation::Merge);
        assert_eq!(run("create", "a"), Err((Tag::DataExists, "/top/interface[name='a']".into())));
        assert_eq!(run("delete", "b"), Err((Tag::DataMissing, "/top/interface[name='b']".into())));
        assert_eq!(run("create", "b"), Ok(format!("{A}{}", interface("", "b", ""))));
        assert_eq!((run("delete", "a"), run("remove", "b")), (Ok(String::new()), Ok(A.into())));
        assert_eq!(run("erase", "a").unwrap_err().0, Tag::BadAttribute);
        let nested = interface("", "b", "<type nc:operation='delete'/>");
        assert_eq!(
            edited(&nested, Operation::Merge),
            Err((Tag::DataMissing, "/top/interface[name='b']/type".into()))
        );
    }

    #[test]
    fn none_changes_only_what_asks_for_it() {
        let edit = interface("", "a", "<type>y</type><port nc:operation='delete'>1</port>");
        assert_eq!(edited(&edit, Operation::None), Ok(interface("", "a", "<type>x</type>")));
        assert_eq!(edited(&interface("", "b", ""), Operation::None).unwrap_err().0, Tag::DataMissing);
    }
}
