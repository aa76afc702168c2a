//! `--keep`: the ring stays up, and the CNC's API is served outside its namespaces.

use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::Duration;

use anyhow::Result;

use crate::lab::{CNC, Lab};
use crate::phases::judged;
use crate::report::table;
use crate::traffic::Traffic;

const REPORT_EVERY: Duration = Duration::from_secs(30);
const MOST_CONNECTIONS: usize = 16;

/// Never returns but with an error. Streams with a `udp` flow get a talker and a listener as they come.
pub(crate) fn serve(listener: &TcpListener, lab: &Lab, traffic: &mut Traffic) -> Result<()> {
    for _ in 0..MOST_CONNECTIONS {
        let listener = listener.try_clone()?;
        std::thread::spawn(move || listener.incoming().flatten().for_each(|client| drop(relay(&client))));
    }
    traffic.start_flood(lab)?;
    println!("The ring is up, under a flood. Each table covers {REPORT_EVERY:?} of its time.");
    loop {
        let (mut streams, plan) = (lab.api.scenario()?.streams, lab.api.plan()?);
        streams.retain(|stream| stream.udp.is_some() && stream.time_aware && stream.owner.is_none());
        for stream in streams {
            if let Err(error) = traffic.follow(lab, std::slice::from_ref(&stream), &plan) {
                println!("{} gets no traffic: {error:#}", stream.name);
            }
        }
        println!("{}", table(&judged(traffic.measure_for(REPORT_EVERY)?, &plan), &[]));
    }
}

fn relay(client: &TcpStream) -> std::io::Result<()> {
    let server = TcpStream::connect(CNC)?;
    let copy = |mut from: &TcpStream, mut to: &TcpStream| {
        std::io::copy(&mut from, &mut to).and(to.shutdown(Shutdown::Write))
    };
    std::thread::scope(|scope| {
        scope.spawn(|| copy(client, &server));
        copy(&server, client)
    })
}
