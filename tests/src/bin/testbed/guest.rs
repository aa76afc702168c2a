//! Debian's kernel under QEMU, with the programs that the ring needs.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use takt_tests::{program, system_path};

use crate::{Arguments, launch};

const OWN_PROGRAMS: [&str; 5] = ["testbed", "takt-agent", "takt-cnc", "takt-cuc", "fastdds-app"];
/// BusyBox has the rest.
const SYSTEM_PROGRAMS: [&str; 12] =
    ["sh", "unshare", "nsenter", "chrt", "ip", "tc", "bridge", "nft", "tcpdump", "ptp4l", "lldpd", "lldpcli"];
/// With `-icount`, an instruction takes a nanosecond and idle time is skipped, whatever the host's load.
const MACHINE: &str =
    "-accel tcg -icount shift=0,sleep=off -m 2G -smp 1 -nodefaults -display none -serial stdio -no-reboot";
const KERNEL: &str =
    "console=ttyS0 quiet loglevel=0 panic=-1 preempt=full mitigations=off init_on_alloc=0 no_timer_check";
/// Where QEMU's user network expects its guest.
const NETWORK: &str = "ip link set eth0 up && ip address add 10.0.2.15/24 dev eth0";

/// Returns whether everything held.
pub(crate) fn run(arguments: &Arguments, tools: &Path, output: &Path) -> Result<bool> {
    let (folder, verdict) = (tempfile::tempdir_in(output)?, output.join("passed"));
    let initrd = pack(arguments, tools, folder.path())?;
    let _ = std::fs::remove_file(&verdict);

    // A guest that hangs is stopped. One frame takes it well under a second.
    let limit = if arguments.keep { 0 } else { 1_800 + 2 * arguments.frames };
    let mut qemu = super::launch::ending_with_us("TERM", "timeout");
    qemu.args(["--foreground", &limit.to_string(), "qemu-system-x86_64"]).args(MACHINE.split(' '));
    qemu.arg("-kernel").arg(tools.join("vmlinuz")).arg("-initrd").arg(initrd).args(["-append", KERNEL]);
    let shared = output.display().to_string().replace(',', ",,");
    qemu.args(["-virtfs", &format!("local,path={shared},mount_tag=out,security_model=none")]);
    if arguments.keep {
        qemu.args([
            "-nic",
            &format!("user,model=virtio-net-pci,restrict=on,hostfwd=tcp:{}-:8080", arguments.listen),
        ]);
        println!(
            "Once the ring is up, the CNC answers at http://{}. Ctrl-C takes it down.",
            arguments.listen
        );
    }
    let status = qemu.stdin(Stdio::null()).status().context("cannot start QEMU")?;
    ensure!(status.success(), "QEMU failed, or the guest did not finish in {limit} s");
    Ok(std::fs::remove_file(verdict).is_ok())
}

/// The tools' initramfs, and after it another with the programs, their libraries and the script.
fn pack(arguments: &Arguments, tools: &Path, folder: &Path) -> Result<PathBuf> {
    let (root, initrd) = (folder.join("root"), folder.join("initrd"));
    let (path, libraries) =
        (format!("{}:{}", launch::lldpd_programs(tools), system_path()), launch::lldpd_libraries(tools));
    let find = |name| {
        std::env::split_paths(&path).map(|folder| folder.join(name)).find(|file| file.is_file()).context(name)
    };
    let system = SYSTEM_PROGRAMS.map(find).into_iter();
    let own = OWN_PROGRAMS.map(|name| Ok(PathBuf::from(program(name)?.get_program())));
    std::fs::create_dir_all(root.join("usr/bin"))?;
    for source in system.chain(own) {
        let source = source?;
        let copy = root.join("usr/bin").join(source.file_name().context("no name")?);
        ensure!(
            Command::new("strip").arg(&source).arg("-o").arg(copy).status()?.success(),
            "cannot strip {}",
            source.display()
        );
        let needed = String::from_utf8(
            Command::new("ldd").arg(&source).env("LD_LIBRARY_PATH", &libraries).output()?.stdout,
        )?;
        for line in needed.lines() {
            let Some(file) = line
                .find('/')
                .and_then(|start| line[start..].rsplit_once(" ("))
                .map(|(file, _)| Path::new(file))
            else {
                continue;
            };
            // Only the loader has no "=>", and must keep its place.
            let place = if line.contains("=>") {
                Path::new("usr/lib").join(file.file_name().context("no name")?)
            } else {
                file.strip_prefix("/")?.into()
            };
            std::fs::create_dir_all(root.join(&place).parent().context("no folder")?)?;
            std::fs::copy(file, root.join(place))?;
        }
    }
    std::fs::write(root.join("guest.sh"), script(arguments))?;
    std::fs::copy(tools.join("initrd"), &initrd)?;
    let packed = Command::new("sh")
        .args(["-c", "find . | busybox cpio -o -H newc >>../initrd"])
        .current_dir(&root)
        .output()?;
    ensure!(packed.status.success(), "cpio: {}", String::from_utf8_lossy(&packed.stderr));
    Ok(initrd)
}

fn script(arguments: &Arguments) -> String {
    let inner = Arguments { listen: ([0, 0, 0, 0], 8080).into(), ..arguments.clone() };
    let words = launch::inner_command(&inner, Path::new("/usr/bin/testbed"), Path::new("/run/results"));
    let command: Vec<_> = words.iter().map(|word| format!("'{}'", word.replace('\'', r"'\''"))).collect();
    format!("{}\nexec {}\n", if arguments.keep { NETWORK } else { "" }, command.join(" "))
}
