//! `/ieee802-dot1cb-frer:frer`: sequence generation, R-TAGs and recovery.

use std::collections::{BTreeMap, BTreeSet};

use takt_device::{Recovery, StreamFunctions};

use super::Draft;
use super::identification::{Handles, stream_of};
use super::numbering::Numbering;
use crate::tree::{Element, Node, Read};

const OUT_FACING: &str = "direction-out-facing";

/// `streams` are one device's, with their handles.
pub(super) fn write(streams: &[(u32, &StreamFunctions)], numbering: &mut Numbering, out: &mut Vec<Element>) {
    // The module has one entry for all the streams of a port.
    let mut tagged = BTreeMap::<_, Vec<u32>>::new();
    let mut encoding = BTreeSet::new();
    for &(handle, stream) in streams {
        let entry = |name, index| Element::new(name).with_leaf("index", index).with_leaf("stream", handle);
        if stream.generate {
            out.push(entry("sequence-generation", handle).with_leaf(OUT_FACING, false));
        }
        out.extend(stream.recover.iter().map(|recovery| {
            entry("sequence-recovery", numbering.take_for(handle, "recover", &recovery.port))
                .with_leaf("port", &recovery.port)
                .with_leaf(OUT_FACING, false)
                .with(Element::new("algorithm").with(Element::new("vector")))
                .with_leaf("history-length", recovery.history_length)
                .with_leaf("reset-timeout", recovery.reset_timeout_ms)
                .with_leaf("individual-recovery", false)
                .with_leaf("latent-error-detection", false)
        }));
        for port in stream.decode.union(&stream.encode) {
            tagged.entry(port).or_default().push(handle);
        }
        encoding.extend(&stream.encode);
    }
    out.extend(tagged.into_iter().map(|(port, handles)| {
        Element::new("sequence-identification")
            .with_leaf("port", port)
            .with_leaf(OUT_FACING, true)
            .with_leaves("stream", handles)
            .with_leaf("active", encoding.contains(port))
            .with(Element::new("encapsulation").with(Element::new("r-tag")))
    }));
}

pub(super) fn read(frer: Node, draft: &Draft, handles: &mut Handles) -> Read<()> {
    frer.only(&["sequence-generation", "sequence-recovery", "sequence-identification"])?;
    let mut generations = BTreeMap::new();
    let mut recoveries = BTreeMap::new();
    let mut ports = BTreeMap::new();
    for entry in frer.all("sequence-generation") {
        entry.only(&["index", "stream", OUT_FACING])?.absent_or(OUT_FACING, "false")?;
        entry.insert(&mut generations, entry.need("index")?.uint32()?, ())?;
        if std::mem::replace(&mut stream_of(entry.need("stream")?, handles)?.functions.generate, true) {
            return Err(entry.invalid("the stream already has a sequence generation function"));
        }
    }
    for entry in frer.all("sequence-recovery") {
        entry.insert(&mut recoveries, entry.need("index")?.uint32()?, ())?;
        read_recovery(entry, draft, handles)?;
    }
    for entry in frer.all("sequence-identification") {
        entry.insert(&mut ports, draft.port(entry.need("port")?)?, ())?;
        read_tags(entry, draft, handles)?;
    }
    Ok(())
}

fn read_recovery(entry: Node, draft: &Draft, handles: &mut Handles) -> Read<()> {
    let switched_off = [OUT_FACING, "take-no-sequence", "individual-recovery", "latent-error-detection"];
    entry.only(
        &[
            ["index", "stream", "port", "algorithm", "history-length", "reset-timeout"].as_slice(),
            &switched_off,
        ]
        .concat(),
    )?;
    switched_off.iter().try_for_each(|name| entry.absent_or(name, "false"))?;
    entry.optional("algorithm", |choice| check_choice(choice, "vector"))?;
    let history = entry.optional("history-length", |leaf| leaf.number(2..=Recovery::LONGEST_HISTORY))?;
    let timeout = entry.need("reset-timeout")?.number(1..=u32::MAX)?;
    let stream = stream_of(entry.need("stream")?, handles)?;
    for leaf in at_least_one(&entry, "port")? {
        let port = draft.port_of(&stream.device, leaf)?;
        if stream.functions.recover.iter().any(|other| other.port == port) {
            return Err(leaf.invalid(format!("{port} already recovers this stream")));
        }
        stream.functions.recover.push(Recovery::new(port, history.unwrap_or(2), timeout));
    }
    Ok(())
}

/// An entry decodes the streams that arrive on its port and, if active, encodes those that leave.
fn read_tags(entry: Node, draft: &Draft, handles: &mut Handles) -> Read<()> {
    entry
        .only(&["port", OUT_FACING, "stream", "active", "encapsulation"])?
        .need(OUT_FACING)?
        .one_of(&["true"])?;
    check_choice(entry.need("encapsulation")?, "r-tag")?;
    let port = draft.port(entry.need("port")?)?;
    let active = entry.need("active")?.boolean()?;
    for leaf in at_least_one(&entry, "stream")? {
        let stream = stream_of(leaf, handles)?;
        let arrives = stream.functions.identify.contains(&port);
        let leaves = stream.outputs.contains(&port);
        if !arrives && !leaves {
            return Err(leaf.invalid(format!("the stream is not identified on {port}")));
        }
        stream.functions.decode.extend(arrives.then(|| port.clone()));
        stream.functions.encode.extend((active && leaves).then(|| port.clone()));
    }
    Ok(())
}

fn at_least_one<'n>(entry: &'n Node, name: &'n str) -> Read<impl Iterator<Item = Node<'n>>> {
    if entry.all(name).next().is_none() {
        entry.need(name)?;
    }
    Ok(entry.all(name))
}

fn check_choice(choice: Node, supported: &str) -> Read<()> {
    choice.only(&[supported])?.need(supported)?.only(&[]).map(drop)
}
