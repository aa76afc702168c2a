//! The traffic of real stacks, in `../shared/captures`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use takt_reference::shared;

use crate::oracle::Shown;
use crate::{Folder, pdml};

fn captures() -> Option<Vec<PathBuf>> {
    Some(shared("captures")?.read_dir().unwrap().map(|file| file.unwrap().path()).collect())
}

#[track_caller]
fn assert_same(printed: &Value, shown: &[Value], capture: &Path) {
    let context = format!("{}: takt prints {printed:#}, and tshark shows {shown:#?}", capture.display());
    let printed = printed.as_array().unwrap();
    assert_eq!(printed.len(), shown.len(), "{context}");
    for pair in shown {
        let agrees = |own: &Value| pair.as_object().unwrap().iter().all(|(key, value)| own[key] == *value);
        assert!(printed.iter().any(agrees), "{context}");
    }
}

#[test]
fn every_capture_gives_the_flows_that_tshark_shows() {
    let Some(captures) = captures() else { return };
    let (folder, mut all) = (Folder::new(), Vec::new());
    for capture in captures {
        let shown = Shown::in_packets(&pdml::packets(&capture));
        folder.write("capture", std::fs::read(&capture).unwrap());
        let printed = folder.takt("flows capture --json", 0);
        let is_quiet =
            printed.err.is_empty() || shown.flows.is_empty() && printed.err.contains("too few samples");
        assert!(is_quiet, "{}: {}", capture.display(), printed.err);
        assert_same(&printed.json(), &shown.flows, &capture);
        assert_same(&folder.takt("flows capture --json --unmatched", 0).json(), &shown.unmatched, &capture);
        all.extend(shown.flows);
    }
    for protocol in ["dds", "someip"] {
        assert!(all.iter().any(|flow| flow["protocol"] == protocol), "tshark shows no flow of {protocol}");
    }
}

#[test]
fn a_capture_that_editcap_converts_gives_the_same_flows() {
    let Some(captures) = captures() else { return };
    let folder = Folder::new();
    for capture in captures {
        folder.write("original", std::fs::read(&capture).unwrap());
        let original = folder.takt("flows - < original", 0);
        for conversion in ["-F pcap", "-F nsecpcap", "-F pcapng", "-F modpcap"] {
            let mut editcap = Command::new("editcap");
            editcap.args(conversion.split(' ')).args(["original", "converted"]).current_dir(&folder.0);
            assert!(editcap.status().unwrap().success());
            let printed = folder.takt("flows - < converted", 0);
            assert_eq!(
                (&printed.out, &printed.err),
                (&original.out, &original.err),
                "{} {conversion}",
                capture.display()
            );
        }
    }
}
