//! The Debian packages, and the tutorial on what they install.

use std::path::Path;
use std::process::Command;

use takt_tests::{program, repository, system_path};

use crate::*;

const UNITS: [&str; 4] = ["takt", "takt-cnc", "takt-cuc", "takt-agent"];
/// The tutorial marks the block that installs programs, which this test does in its own way.
const NOT_RUN: &str = "<!-- The tests unpack the package instead. -->\n";

/// Both outputs.
#[track_caller]
fn shell(site: &Site, script: &str, path: &str) -> String {
    let mut command = Command::new("unshare");
    command
        .args("--pid --fork --kill-child --mount-proc timeout 200 bash -eo pipefail -c".split(' '))
        .arg(script);
    command
        .current_dir(&site.folder)
        .env("PATH", path)
        .env("SOURCE", repository())
        .env("NO_PROXY", "*")
        .env_remove("RUST_LOG");
    let run = command.output().unwrap();
    let printed = format!("{}{}", String::from_utf8_lossy(&run.stdout), String::from_utf8_lossy(&run.stderr));
    assert!(run.status.success(), "{script}\n{printed}");
    printed
}

#[test]
fn the_packages_work_outside_the_checkout_and_run_the_tutorial() {
    if !is_in_own_namespaces() {
        return;
    }
    let (site, built) = (sqlite(), program("takt").unwrap());
    let (programs, system) = (Path::new(built.get_program()).parent().unwrap(), system_path());
    let build =
        format!("DPKG_DEB_COMPRESSOR_TYPE=none $SOURCE/deploy/build-packages {} debs", programs.display());
    shell(&site, &format!("{build}; for deb in debs/*.deb; do dpkg-deb -x $deb root; done"), &system);
    let agent = shell(
        &site,
        "dpkg-deb --field debs/takt-agent_*.deb; dpkg-deb --contents debs/takt-agent_*.deb",
        &system,
    );
    assert_has(&agent, &["libc6", "usr/bin/takt-agent", "man1/takt-agent.1.gz", "etc/takt/agent.toml"]);
    assert!(
        !agent.contains("libz3")
            && shell(&site, "dpkg-deb --field debs/takt_*.deb", &system).contains("libz3")
    );
    assert_has(
        &shell(&site, "zcat root/usr/share/man/man1/takt-up.1.gz", &system),
        &[".TH TAKT-UP", "takt-up \\- Run the CUC", "tls\\-cert"],
    );
    assert_has(
        &shell(&site, "$SOURCE/deploy/check-install root/usr/bin/takt", &system),
        &["8 of 8", "is configured"],
    );

    // The system's own targets must be there for the units to refer to.
    shell(&site, "cp -r /lib/systemd/system root/lib/systemd/; install -D /bin/true root/bin/kill", &system);
    for unit in UNITS {
        let verdict = shell(
            &site,
            &format!("systemd-analyze verify --root=root --man=no --recursive-errors=no {unit}.service"),
            &system,
        );
        assert_eq!(verdict, "");
        shell(
            &site,
            &format!("systemd-analyze security --root=root --offline=true --threshold=25 {unit}.service"),
            &system,
        );
    }

    let tutorial = std::fs::read_to_string(repository().join("docs/tutorial.md"))
        .unwrap()
        .replace(&format!("{NOT_RUN}```sh"), "```");
    let blocks =
        |kind| tutorial.split(kind).skip(1).map(|rest| rest.split("```").next().unwrap()).collect::<String>();
    let (root, ros) = (site.file("root/usr"), programs.with_file_name("peers/kilted"));
    // It is root of its own namespaces already.
    let setup = format!(
        "sudo() {{ \"$@\"; }}; EXAMPLES={}/share/doc/takt/examples; export AMENT_PREFIX_PATH={}\n",
        root.display(),
        ros.display()
    );
    let printed = shell(
        &site,
        &(setup + &blocks("```sh\n")),
        &format!("{}/bin:{}/bin:{system}", root.display(), ros.display()),
    );
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    let printed: Vec<_> = printed.lines().map(words).collect();
    for expected in blocks("```text\n").lines().map(words) {
        assert!(
            printed.iter().any(|line| expected.split('…').all(|part| line.contains(part.trim()))),
            "{expected}\n{}",
            printed.join("\n")
        );
    }
}
