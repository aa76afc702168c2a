//! The server behind `fuzz/`. It exists only in builds by `cargo fuzz`.

use std::time::{Duration, Instant, SystemTime};

use crate::Options;
use crate::discovery::Server;
use crate::flows::Rules;
use crate::ledger::Ledger;
use crate::uni::Reservations;

/// `input` is datagrams, each after its length in two bytes. What the server sends must decode.
pub fn serve(mut input: &[u8]) {
    let mut options = Options::default();
    let mut now = Instant::now();
    options.network_first = true;
    let mut server =
        Server::new(&options, Box::new(|client| client), Vec::new(), (now, SystemTime::UNIX_EPOCH));
    let reservations = Reservations::new("cuc".to_owned(), now, Duration::ZERO, &options);
    let mut ledger = Ledger::new(Rules::default(), Vec::new(), reservations, &options);
    while let Some((&length, rest)) = input.split_first_chunk() {
        let datagram;
        (datagram, input) = rest.split_at(usize::from(u16::from_be_bytes(length)).min(rest.len()));
        now += Duration::from_millis(200);
        _ = server.handle_datagram(([192, 0, 2, 1], 7410).into(), datagram, now);
        server.handle_timeout(now);
        _ = ledger.handle_events(server.take_events(), now);
        ledger.expire_holds(now);
        _ = server.introduce(&mut ledger);
        for (_, reply) in server.transmit(now) {
            assert!(takt_dds::decode(&reply).all(|envelope| envelope.is_ok()));
        }
    }
}
