//! The clients. They share the cores with the server, so they speak no more HTTP than they must.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};

const CLIENTS: u64 = 32;
const ZONES: [&str; 3] = ["ZCU1", "ZCU2", "ZCU3"];

/// Each client admits a stream in a domain chosen at random, removes it again, and never pauses.
pub(crate) fn admit(address: &str, domains: usize, rounds: usize) -> Result<Vec<Duration>> {
    let client = |number: u64| {
        let (mut connection, mut random) =
            (BufReader::new(TcpStream::connect(address)?), fastrand::Rng::with_seed(number));
        connection.get_ref().set_nodelay(true)?;
        let round = |_| {
            let path = format!("/v1/domains/d{}/streams/client{number}", random.usize(..domains));
            let stream = serde_json::json!({
                "talker": ZONES[random.usize(..ZONES.len())], "listeners": ["CCU"], "frame_bytes": random.u32(64..300),
                "period_ns": 500_000 << random.u32(..3), "redundancy": random.u8(1..=2),
            });
            let began = Instant::now();
            exchange(&mut connection, &format!("PUT {path}"), &stream.to_string(), "201")?;
            let time = began.elapsed();
            exchange(&mut connection, &format!("DELETE {path}"), "", "204").map(|()| time)
        };
        (0..rounds).map(round).collect::<Result<Vec<_>>>()
    };
    std::thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS).map(|number| scope.spawn(move || client(number))).collect();
        let times =
            clients.into_iter().map(|client| client.join().map_err(|_| anyhow!("a client has panicked"))?);
        Ok(times.collect::<Result<Vec<_>>>()?.concat())
    })
}

fn exchange(connection: &mut BufReader<TcpStream>, request: &str, body: &str, expected: &str) -> Result<()> {
    let message =
        format!("{request} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n{body}", body.len());
    connection.get_mut().write_all(message.as_bytes())?;
    let head: Vec<_> = connection.lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let length =
        head.iter().find_map(|line| line.strip_prefix("content-length: ")).map_or(Ok(0), str::parse)?;
    let mut reply = vec![0; length];
    connection.read_exact(&mut reply)?;
    ensure!(
        head.first().context("no reply")?.contains(expected),
        "{request}: {}",
        String::from_utf8_lossy(&reply)
    );
    Ok(())
}
