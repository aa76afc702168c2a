//! A PostgreSQL server of Debian's, on a socket in a folder of its own.

use std::os::unix::fs::chown;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Context, Result, ensure};

/// The server refuses to run as root.
const NOBODY: u32 = 65_534;
/// It waits for its input to end, so it also cleans up after a test that was killed.
const JANITOR: &str =
    r#"read -r _; kill "$(cat pooler.pid)"; pg_ctl stop -s -D data -m immediate; rm -rf "$PGHOST""#;

const SERVER_PORT: u16 = 5_432;
const POOLER_PORT: u16 = 6_432;

/// A PostgreSQL server that takes no TCP connection. It ends, and its files go, when this is dropped.
pub struct Postgres {
    folder: PathBuf,
    janitor: Child,
    databases: AtomicU32,
}

fn shell(folder: &Path, script: &str) -> Result<Command> {
    let versions = std::fs::read_dir("/usr/lib/postgresql").context("PostgreSQL is not installed")?;
    let programs = versions
        .flatten()
        .map(|version| version.path().join("bin"))
        .filter(|bin| bin.join("initdb").exists())
        .max();
    let mut command = Command::new("/bin/sh");
    command.args(["-c", script]).current_dir(folder).env_clear().env("PGUSER", "takt").env("PGHOST", folder);
    command.env("PATH", format!("{}:/usr/bin:/bin", programs.context("PostgreSQL has no initdb")?.display()));
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    Ok(command)
}

impl Postgres {
    /// Makes an empty cluster under `/var/tmp`, and starts it.
    pub fn new() -> Result<Self> {
        // /tmp may be in memory, where a commit costs nothing.
        let folder = tempfile::tempdir_in("/var/tmp")?.keep();
        if rustix::process::geteuid().is_root() {
            chown(&folder, Some(NOBODY), Some(NOBODY))?;
        }
        let janitor = shell(&folder, JANITOR)?
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        let server = Self { folder, janitor, databases: AtomicU32::new(0) };
        server.run("initdb -D data -U takt --auth trust --no-sync --no-locale -E UTF8")?;
        server.start().map(|()| server)
    }

    /// Starts it again after [`Self::crash`], and waits until it takes connections.
    pub fn start(&self) -> Result<()> {
        self.run(r#"pg_ctl start -w -D data -l log -o "-k $PGHOST -c listen_addresses=""#)
    }

    /// Stops it at once, without a checkpoint, so that the next start has to recover.
    pub fn crash(&self) -> Result<()> {
        self.run("pg_ctl stop -w -D data -m immediate")
    }

    /// The URL of a new database. The server asks for no password, but a log must not show this one.
    pub fn database(&self) -> Result<String> {
        self.database_at(SERVER_PORT)
    }

    fn database_at(&self, port: u16) -> Result<String> {
        let name = format!("takt{}", self.databases.fetch_add(1, Ordering::Relaxed));
        self.run(&format!("createdb {name}"))?;
        Ok(format!("postgres://takt:hunter2@localhost:{port}/{name}?host={}", self.folder.display()))
    }

    /// Starts pgbouncer in session mode, on a socket beside the server's. Returns the URL of a new database
    /// behind it.
    pub fn pooled_database(&self) -> Result<String> {
        let folder = self.folder.display();
        let settings = format!(
            "[databases]\n* = host={folder} user=takt\n[pgbouncer]\npool_mode = session\nauth_type = any\n\
             unix_socket_dir = {folder}\nlisten_port = {POOLER_PORT}\npidfile = pooler.pid\nlogfile = pooler.log\n"
        );
        std::fs::write(self.folder.join("pooler.ini"), settings)?;
        self.run("/usr/sbin/pgbouncer --daemon --quiet pooler.ini")?;
        let socket = self.folder.join(format!(".s.PGSQL.{POOLER_PORT}"));
        crate::eventually("pgbouncer", || Ok(UnixStream::connect(&socket).ok()))?;
        self.database_at(POOLER_PORT)
    }

    fn run(&self, script: &str) -> Result<()> {
        let output = shell(&self.folder, script)?.output()?;
        ensure!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(())
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Waiting closes its input.
        let _ = self.janitor.wait();
    }
}
