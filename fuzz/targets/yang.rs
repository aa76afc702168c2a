//! YANG data in XML or JSON. What an agent accepts must mean the same once it is written again.

#![no_main]

use takt_yang::Configuration;
use takt_yang::uni::{Edit, Operation, Path, Request};

libfuzzer_sys::fuzz_target!(|document: &[u8]| {
    if let Ok((configuration, _)) = Configuration::parse(document, None) {
        let written = format!("<config>{}</config>", configuration.to_xml());
        assert_eq!(Configuration::parse(written.as_bytes(), None).map(|(again, _)| again), Ok(configuration));
    }
    let mut root = Default::default();
    if Edit::read(Operation::Replace, &Path::default(), document)
        .and_then(|edit| edit.apply(&mut root))
        .is_ok()
    {
        let _ = Request::all(&root);
    }
});
