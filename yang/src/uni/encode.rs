//! From data to a message.

use serde_json::{Value, json};

use super::schema::keys_of;
use super::{Encoding, MODULE};
use crate::tree::{Element, is_xml_char};

pub(super) fn namespace_of(module: &str) -> String {
    let family = if module.starts_with("ieee") { "ieee:std:802.1Q" } else { "ietf:params:xml:ns" };
    format!("urn:{family}:yang:{module}")
}

/// `message` is an object after RFC 7951. `None` if XML cannot hold it, since it has several nodes at the top.
pub fn write(message: &Value, encoding: Encoding) -> Option<String> {
    match encoding {
        Encoding::Json => Some(format!("{message:#}\n")),
        Encoding::Xml => Some(element("", message))
            .filter(|root| root.children.len() == 1)
            .map(|root| root.children_to_indented_xml()),
    }
}

/// `path` is that of an [`Error`](super::Error).
pub fn write_error(tag: &str, path: &str, cause: &str, encoding: Encoding) -> String {
    let printable = |text: &str| text.replace(|character| !is_xml_char(character), "\u{fffd}");
    let layer = if path.is_empty() { "protocol" } else { "application" };
    let mut error = json!({"error-type": layer, "error-tag": tag, "error-message": printable(cause)});
    if !path.is_empty() {
        error["error-path"] = printable(path).into();
    }
    write(&json!({"ietf-restconf:errors": {"error": [error]}}), encoding).unwrap_or_default()
}

fn element(qualified: &str, value: &Value) -> Element {
    let (module, name) =
        qualified.split_once(':').map_or((None, qualified), |(module, name)| (Some(module), name));
    let namespace = module.map(|module| namespace_of(module).into());
    let mut node = Element { name: name.to_owned().into(), namespace, ..Element::default() };
    match value {
        Value::Object(members) => {
            let keys = keys_of(name);
            let mut members = Vec::from_iter(members);
            members.sort_by_key(|(name, _)| keys.iter().position(|key| key == name).unwrap_or(keys.len()));
            for (name, value) in members {
                let entries = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
                node.children.extend(entries.iter().map(|entry| element(name, entry)));
            }
        }
        Value::String(path) if name == "error-path" => {
            node.text = with_prefixes(path);
            node.attributes.push((format!("xmlns:{MODULE}"), namespace_of(MODULE)));
        }
        Value::String(text) => node.text.clone_from(text),
        Value::Null => {}
        other => node.text = other.to_string(),
    }
    node
}

/// In XML each node and key of an instance identifier has a prefix, and not only the first.
fn with_prefixes(path: &str) -> String {
    let mut prefixed = String::new();
    let mut quote = None;
    for (index, character) in path.chars().enumerate() {
        prefixed.push(character);
        match (character, quote) {
            ('\'' | '"', None) => quote = Some(character),
            ('/' | '[', None) if index > 0 => prefixed.extend([MODULE, ":"]),
            _ if quote == Some(character) => quote = None,
            _ => {}
        }
    }
    prefixed
}
