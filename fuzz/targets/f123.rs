//! A series of 0xF123 frames to an emulated switch, and its tables.

#![no_main]

libfuzzer_sys::fuzz_target!(|pieces: &[u8]| takt_agent::fuzzing::f123(pieces));
