//! A series of datagrams to the discovery server.

#![no_main]

libfuzzer_sys::fuzz_target!(|datagrams: &[u8]| takt_cuc::fuzzing::serve(datagrams));
