//! YANG data in XML or JSON. What is accepted must mean the same once it is written again.

#![no_main]

use takt_yang::Configuration;

libfuzzer_sys::fuzz_target!(|document: &[u8]| {
    if let Ok((configuration, _)) = Configuration::parse(document, None) {
        let written = format!("<config>{}</config>", configuration.to_xml());
        assert_eq!(Configuration::parse(written.as_bytes(), None).map(|(again, _)| again), Ok(configuration));
    }
});
