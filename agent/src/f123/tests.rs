use takt_device::Tables;
use takt_model::MacAddress;

use super::frame::FrameError;
use super::*;
use crate::Switch;
use crate::example::{self, Example};

const SOURCE: MacAddress = MacAddress([2, 0, 0, 0, 0, 1]);
const KEY: SwitchKey = SwitchKey([7; 32]);

fn probe() -> Frame {
    let (operation, tsn_type, status) = (Operation::Read, TsnType::Summary, Status::Request);
    Frame {
        operation,
        tsn_type,
        status,
        device: 1,
        index: 0,
        count: 1,
        boot: 0,
        sequence: 7,
        challenge: 8,
        payload: vec![0; 4],
    }
}

fn on_wire(frame: &Frame) -> Vec<u8> {
    frame.to_ethernet(SOURCE, MacAddress([0xff; 6]), &KEY)
}

/// Each switch of each example, with its tables.
fn examples() -> impl Iterator<Item = (Switch, Tables)> {
    example::all().into_iter().flat_map(|example| {
        let switches = Switch::all_in(&example.network).unwrap().into_iter();
        switches.map(move |switch| (switch.clone(), example.configuration().devices()[&switch.name].clone()))
    })
}

#[test]
fn the_tables_are_laid_out_as_in_the_manual() {
    let example = Example::new(example::ring(), &[example::REDUNDANT])
        .untagged("192.0.2.11:0", "192.0.2.10:7411")
        .timed("CCU");
    let image =
        |name: &str| encode(&example.configuration().devices()[name], &format!("{name}=1").parse().unwrap());
    let (first, last) = (image("SW2").unwrap(), image("SW1").unwrap());
    for (table, expected) in [
        (
            &last[TsnType::Gates],
            "0003 0000000000000258 000000000007a120 00000003 40000007d0 bf000007d0 0100079180",
        ),
        (&last[TsnType::Vlans], "0002 0003 0001 0002 0003 0000"),
        (&last[TsnType::Forwarding], "0002 030000ab0000 0000 0001 0003"),
        (&last[TsnType::Identification], "0002 030000ab0000 0002 0001 0002 0000 0001 02000000000a 0003"),
        (&last[TsnType::Frer], "0002 030000ab0000 00 0002 0001 0002 0000 0001 0020 00000002 0003"),
        (
            &first[TsnType::Identification],
            "0002 030000ab0000 0001 0003 0001 06 04c000020b0000 04c000020a1cf3 0003 0000",
        ),
        (&first[TsnType::Frer], "0002 030000ab0000 01 0000 0002 0001 0002 0000"),
        (&first[TsnType::Filters], "0002 030000ab0000 06 0000004e 01 0000000000186a00 000000fa"),
        (&last[TsnType::Clock], "00 ff fd 00 00 0003 060001 060002 090003"),
    ] {
        assert_eq!(hex::encode(table), expected.replace(' ', ""));
    }
}

#[test]
fn every_flipped_bit_and_every_cut_is_noticed() {
    let frame = Frame { payload: (0..60).collect(), ..probe() };
    let bytes = on_wire(&frame);
    assert_eq!(Frame::parse(&bytes, &KEY), Ok((SOURCE, frame)));
    for bit in 6 * 8..bytes.len() * 8 {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(Frame::parse(&damaged, &KEY).is_err(), "bit {bit}");
    }
    for length in 0..bytes.len() {
        assert_eq!(Frame::parse(&bytes[..length], &KEY), Err(FrameError::Truncated));
    }
}

#[test]
fn a_right_tag_does_not_excuse_a_wrong_field() {
    for (offset, value, expected) in [
        (6, 3, "the source is a group address"),
        (14, 2, "version 2 is not supported"),
        (15, 4, "operation 4 is not defined"),
        (16, 8, "TSN type 8 is not defined"),
        (17, 7, "status 7 is not defined"),
        (21, 1, "there is no fragment 1 of 1; a request has 1 to 4096"),
        (22, 16, "there is no fragment 0 of 4097; a request has 1 to 4096"),
    ] {
        let mut bytes = on_wire(&probe());
        bytes[offset] = value;
        let tag = KEY.tag(&bytes[6..54]);
        bytes[54..].copy_from_slice(&tag);
        assert_eq!(Frame::parse(&bytes, &KEY).unwrap_err().to_string(), expected);
    }
    let long = Frame { payload: vec![0; FRAGMENT_BYTES + 1], ..probe() };
    assert_eq!(Frame::parse(&on_wire(&long), &KEY), Err(FrameError::TooLong(1401)));
}

#[test]
fn tables_survive_the_wire() {
    for (switch, tables) in examples() {
        assert_eq!(decode(&encode(&tables, &switch).unwrap(), &|number| switch.port_at(number)), Ok(tables));
    }
}

#[test]
fn damaged_tables_are_refused_or_mean_something_else() {
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for (switch, tables) in examples() {
        let image = encode(&tables, &switch).unwrap();
        for table in TsnType::TABLES.into_iter().filter(|&table| !image[table].is_empty()).cycle().take(200) {
            let (mut damaged, at) = (image.clone(), random.usize(..image[table].len()));
            match random.bool() {
                true => damaged[table][at] ^= random.u8(1..),
                false => damaged[table].truncate(at),
            }
            match decode(&damaged, &|number| switch.port_at(number)) {
                Ok(decoded) => assert_ne!(decoded, tables),
                Err(cause) => refused += usize::from(cause.to_string().starts_with("table ")),
            }
        }
    }
    assert!(refused > 1_000, "{refused}");
}

#[test]
fn a_file_of_keys_is_checked_and_never_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let (file, keys) = (folder.path().join("keys"), SwitchKeys::generate([1, 2]).unwrap());
    keys.write_new(&file).unwrap();
    assert!(keys.write_new(&file).is_err() && keys.of(1) != keys.of(2));
    assert!(SwitchKeys::read(&file).unwrap().of(2) == keys.of(2) && keys.of(3).is_err());
    let digits = "ab".repeat(32);
    for (text, cause) in [
        (format!("1 = '{digits}0'"), "the key of device 1 is not 64 hexadecimal digits"),
        (format!("SW1 = '{digits}'"), "a device ID is a number"),
        (format!("1 = '{digits}'\n01 = '{digits}'"), "device 1 has two keys"),
    ] {
        std::fs::write(&file, text).unwrap();
        let error = SwitchKeys::read(&file).err().unwrap().to_string();
        assert!(error.contains(cause) && !error.contains(&digits), "{error}");
    }
}
