//! Network namespaces. They end with the processes in them, so nothing is left to clean up.

use std::net::IpAddr;
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::Process;

const INSIDE: &str = "TAKT_TEST_IN_NAMESPACE";
const BRIDGE: &str = "backbone";

/// `ip` is in `/sbin` on some systems, which a user's `PATH` may lack.
pub fn system_path() -> String {
    format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default())
}

fn run(mut command: Command) -> Result<()> {
    let output = command.env("PATH", system_path()).output()?;
    ensure!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

fn ip_command(arguments: &str) -> Command {
    let mut command = Command::new("ip");
    command.args(arguments.split(' '));
    command
}

/// Runs `ip` in the caller's network. `arguments` are split at spaces.
pub fn ip(arguments: &str) -> Result<()> {
    run(ip_command(arguments))
}

fn own_program_in_new_network() -> Result<Command> {
    // Ubuntu denies user namespaces to most programs.
    let ways: [&[&str]; 3] = [
        &["unshare", "--map-root-user", "--net"],
        &["unshare", "--net"],
        &["sudo", "-n", "unshare", "--net"],
    ];
    let command = |way: &[&str]| {
        let mut command = Command::new(way[0]);
        command.args(&way[1..]);
        command
    };
    let way = ways
        .into_iter()
        .find(|way| command(way).arg("true").output().is_ok_and(|output| output.status.success()));
    let mut again = command(
        way.context("this needs a network namespace: allow user namespaces, or run `sudo -v` first")?,
    );
    // sudo clears the environment.
    again.args([
        "env",
        &format!("{INSIDE}=1"),
        &format!("FULL={}", std::env::var("FULL").unwrap_or_default()),
    ]);
    again.arg(std::env::current_exe()?);
    Ok(again)
}

/// Starts the calling program anew, in a network with nothing but a loopback interface.
pub fn move_to_own_network() -> Result<()> {
    if std::env::var_os(INSIDE).is_some() {
        return ip("link set lo up");
    }
    Err(own_program_in_new_network()?.args(std::env::args_os().skip(1)).exec().into())
}

/// As [`move_to_own_network`] if TAP devices can be made there without `sudo`. Returns false if not.
pub fn move_to_network_with_taps() -> Result<bool> {
    let mut trial = Command::new("unshare");
    // The second `unshare` is the one that a host needs.
    trial.args("--map-root-user --net unshare --net --mount ip tuntap add name trial mode tap".split(' '));
    if std::env::var_os(INSIDE).is_none() && run(trial).is_err() {
        return Ok(false);
    }
    move_to_own_network().map(|()| true)
}

/// The bridge that [`Host::at`] plugs into. It floods multicast, and keeps its address as ports come.
pub fn add_bridge(address: IpAddr) -> Result<()> {
    ip(&format!("link add name {BRIDGE} address 02:00:00:00:00:01 up type bridge mcast_snooping 0"))?;
    ip(&format!("address add {address}/24 dev {BRIDGE}"))
}

/// Runs the calling test again in an empty network, with a bridge at `address`/24. Returns true
/// there, and false in the outer process once the inner one has passed.
pub fn enter_own_network(address: IpAddr) -> Result<bool> {
    if std::env::var_os(INSIDE).is_some() {
        ip("link set lo up")?;
        add_bridge(address)?;
        return Ok(true);
    }
    let test = std::thread::current().name().context("not a test's thread")?.to_owned();
    let output = own_program_in_new_network()?.args(["--exact", &test]).output()?;
    let report = String::from_utf8_lossy(&output.stdout);
    ensure!(
        output.status.success() && report.contains(" 1 passed"),
        "{report}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(false)
}

/// A further namespace within the test's own network.
pub struct Host(Process);

impl Host {
    /// With nothing but a loopback interface.
    pub fn apart() -> Result<Self> {
        let mut holder = Command::new("unshare");
        // Fast DDS 3 takes a peer with its own machine id for local, and then ignores its addresses.
        let script =
            "[ ! -e /etc/machine-id ] || mount --bind /dev/null /etc/machine-id && echo made && exec cat";
        holder.args(["--net", "--mount", "sh", "-c", script]);
        let mut host = Self(Process::start(holder)?);
        host.0.wait_for("made")?;
        host.ip("link set lo up")?;
        Ok(host)
    }

    /// On the bridge, at `address`/24.
    pub fn at(address: IpAddr) -> Result<Self> {
        let host = Self::apart()?;
        let near = format!("to-{}", host.0.id());
        host.link(&near, "eth0")?;
        ip(&format!("link set {near} master {BRIDGE}"))?;
        host.ip(&format!("address add {address}/24 dev eth0"))?;
        Ok(host)
    }

    /// Takes a TAP device of `takt up` from the test's namespace, and gives it `address`/24, or /64 for IPv6.
    pub fn on_tap(tap: &str, address: IpAddr) -> Result<Self> {
        let host = Self::apart()?;
        ip(&format!("link set {tap} netns {}", host.id()))?;
        let prefix = if address.is_ipv4() { "24" } else { "64 nodad" };
        host.ip(&format!("address add {address}/{prefix} dev {tap}"))?;
        host.ip(&format!("link set {tap} up"))?;
        Ok(host)
    }

    /// The process that keeps the namespace.
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Moves the calling thread into the network, with the threads and processes that it starts later.
    pub fn enter(&self) -> Result<()> {
        let network = std::fs::File::open(format!("/proc/{}/ns/net", self.id()))?;
        Ok(rustix::thread::move_into_link_name_space(network.as_fd(), None)?)
    }

    /// Runs `work` in the network. The sockets that it opens stay there.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let ended = std::thread::scope(|scope| scope.spawn(|| self.enter().and_then(|()| work())).join());
        ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Runs a shell script that stops at the first error, and returns its output.
    pub fn sh(&self, script: &str) -> Result<String> {
        let output =
            self.inside(Command::new("sh").args(["-ec", script]).env("PATH", system_path())).output()?;
        ensure!(output.status.success(), "{script:.300}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }

    /// Drops that share of the UDP datagrams that come from an address or a subnet, in place of any earlier share.
    pub fn lose(&self, other: impl std::fmt::Display, percent: u32) -> Result<()> {
        let rule = format!("ip saddr {other} ip protocol udp numgen random mod 100 < {percent} drop");
        let script = format!(
            "nft -f - <<END
            table ip loss
            delete table ip loss
            table ip loss {{
                chain coming {{ type filter hook input priority 0; {rule}; }}
            }}\nEND"
        );
        self.sh(&script).map(drop)
    }

    /// A veth link from the test's namespace to this host.
    pub fn link(&self, near: &str, far: &str) -> Result<()> {
        ip(&format!("link add name {near} up type veth peer name {far} netns {}", self.0.id()))?;
        self.ip(&format!("link set {far} up"))
    }

    /// The same command, to run in this namespace.
    pub fn inside(&self, command: &Command) -> Command {
        // Given a name and a PATH, the library would fork, which stalls every thread of this process.
        let found = std::env::split_paths(&system_path())
            .map(|folder| folder.join("nsenter"))
            .find(|file| file.is_file());
        let mut entering = Command::new(found.unwrap_or_else(|| "nsenter".into()));
        entering
            .args(["--net", "--mount", "--wd", "--target", &self.0.id().to_string()])
            .arg(command.get_program())
            .args(command.get_args());
        for (name, value) in command.get_envs() {
            match value {
                Some(value) => entering.env(name, value),
                None => entering.env_remove(name),
            };
        }
        entering
    }

    /// Runs `ip` in this host's network. `arguments` are split at spaces.
    pub fn ip(&self, arguments: &str) -> Result<()> {
        run(self.inside(&ip_command(arguments)))
    }
}
