//! A capture file, all the way to its flows.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    // Only a fault in the header may cost the whole capture.
    if let Err(error) = takt_cuc::Recording::read("capture", file, None, None) {
        assert!(error.to_string().starts_with("capture: it"), "{error}");
    }
});
