//! The short form of `make testbed`. It always runs under QEMU, whose clock does not depend on the host's load.

use takt_tests::program;

#[test]
fn real_frames_keep_their_bounds_on_taprio() {
    let folder = tempfile::tempdir().unwrap();
    let run = program("testbed")
        .unwrap()
        .args(["--qemu", "--short", "--frames", "40", "--output"])
        .arg(folder.path())
        .output()
        .unwrap();
    let printed = format!("{}{}", String::from_utf8_lossy(&run.stdout), String::from_utf8_lossy(&run.stderr));
    assert!(run.status.success() && printed.contains("All held"), "{printed}");
    assert!(std::fs::read_to_string(folder.path().join("latency.svg")).unwrap().contains("flow8"));
}
