//! Applications that restart within their lease, under the same GUID prefix.

use takt_dds::endpoint::{Durability, Qos, Topic};

use crate::*;

/// With this lease, only a restart that is noticed can bring the samples back in time. Fast DDS takes
/// prefixes that begin alike for those of one host or process.
fn fixed(number: u8, arguments: &str) -> String {
    format!("{arguments} --lease-ms 3600000 --prefix 01.0f.{number:02x}.00.00.00.00.00.00.00.00.00")
}

fn start_writer(vehicle: &Vehicle, stack: Stack) -> Result<Application> {
    vehicle.start(ZCU1, stack, &fixed(1, "writer --reliable --keys 1 --interval-ms 10 --heartbeat-ms 100"))
}

/// It is killed once, and then exits cleanly.
fn writer_returns(
    vehicle: &Vehicle,
    stack: Stack,
    mut writer: Application,
    mut reader: Application,
) -> Result<()> {
    reader.0.wait_for(" reading ")?;
    for (life, exits_cleanly) in [(2, false), (3, true)] {
        if exits_cleanly {
            writer.0.stop()?;
        }
        drop(writer);
        writer = start_writer(vehicle, stack)?;
        // Only a reader that has dropped the old writer takes the new one's first samples.
        reader.0.wait_for_count(" matched 1 ", life)?;
        let so_far = reader.0.lines().iter().filter(|line| line.contains(" reading ")).count();
        reader.0.wait_for_count(" reading ", so_far + 3)?;
    }
    assert_eq!(Client::new(CUC)?.flows()?.len(), 1);
    Ok(())
}

fn both_ends_return(vehicle: &Vehicle, stack: Stack) -> Result<()> {
    let _cuc = Daemons::new(vehicle)?.cuc("")?;
    let start_reader = || vehicle.start(CCU, stack, &fixed(2, "reader --reliable --keys 1"));
    let writer = start_writer(vehicle, stack)?;
    start_reader()?.wait_for_samples()?;
    writer_returns(vehicle, stack, writer, start_reader()?)
}

#[test]
fn a_cyclone_reader_takes_the_samples_of_a_writer_that_has_returned() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _cuc = Daemons::new(vehicle)?.cuc("")?;
        let reader = vehicle.start(CCU, Cyclone010, "reader --reliable --keys 1")?;
        writer_returns(vehicle, FastDds29, start_writer(vehicle, FastDds29)?, reader)
    })
}

#[test]
fn fast_dds_2_9_returns() -> Result<()> {
    in_a_vehicle(|vehicle| both_ends_return(vehicle, FastDds29))
}

#[test]
fn fast_dds_3_2_returns() -> Result<()> {
    in_a_vehicle(|vehicle| both_ends_return(vehicle, FastDds32))
}

#[test]
fn a_takt_reader_takes_the_samples_of_a_writer_that_has_returned() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _cuc = Daemons::new(vehicle)?.cuc("")?;
        for (servers, discovery) in [(DISCOVERY, ""), ("", "--simple")] {
            let topic = Topic::<u32>::new("Example", "Example_Blob", 68);
            let qos = Qos::default().reliable().durability(Durability::TransientLocal);
            let join = || anyhow::Ok(vehicle.join(CCU, servers)?.reader(&topic, &qos)?);
            let reader = std::thread::scope(|scope| scope.spawn(join).join().unwrap())?;
            // The one sample of each life has the same sequence number.
            let arguments = fixed(1, &format!("writer --reliable --transient-local --count 1 {discovery}"));
            for life in 1..=2 {
                let _writer = vehicle.start(ZCU1, FastDds214, &arguments)?;
                eventually(&format!("the sample of life {life}"), || Ok(reader.take()))?;
            }
        }
        Ok(())
    })
}
