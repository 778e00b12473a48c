//! Directories, ports and names that no other test uses, and waiting for a condition.

use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant, SystemTime};
use std::{env, fs, thread};

/// How long to wait for anything that should happen. It is generous, for loaded machines.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Returns `label` with a number that makes it unique in this process: `room-7`.
pub fn unique(label: &str) -> String {
    static NEXT: AtomicU32 = AtomicU32::new(1);
    format!("{label}-{}", NEXT.fetch_add(1, Ordering::Relaxed))
}

/// Makes an empty directory, which is removed when the test process ends.
pub fn scratch_dir(label: &str) -> PathBuf {
    let dir = REAPER.dir.join(unique(label));
    fs::create_dir(&dir).expect("cannot make a scratch directory");
    dir
}

/// Polls until `condition` holds. After [`PATIENCE`], panics and says `what` it waited for.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

/// Nine consecutive loopback ports, kept from all other tests, in any process, until dropped.
///
/// They lie below the range that the system hands out, so a server can restart on them.
#[derive(Debug)]
pub struct Ports {
    base: u16,
    /// Whoever listens on the tenth port owns the block.
    _claim: TcpListener,
}

impl Ports {
    /// Finds a free block.
    pub fn reserve() -> Self {
        const BLOCKS: u32 = 1200;
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let listen = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
        let is_free =
            |port| listen(port).is_ok() && UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
        let claim = |_| {
            let block = process::id() * 37 + NEXT.fetch_add(1, Ordering::Relaxed);
            let base = 20_000 + (block % BLOCKS) as u16 * 10;
            let _claim = listen(base + 9).ok()?;
            (base..base + 9)
                .all(is_free)
                .then_some(Self { base, _claim })
        };
        (0..BLOCKS).find_map(claim).expect("no ports are free")
    }

    /// The address of port `index`, from 0 to 8.
    pub fn address(&self, index: u16) -> SocketAddr {
        assert!(index < 9, "a block has nine ports");
        (Ipv4Addr::LOCALHOST, self.base + index).into()
    }
}

/// The path of a file in `tests/peers`.
pub fn script(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("peers")
        .join(name)
}

/// Has the process group `id` killed when this process ends, or no longer.
pub(crate) fn reap_at_exit(id: u32, is_wanted: bool) {
    let line = format!("{} {id}\n", if is_wanted { '+' } else { '-' });
    let mut pipe = REAPER.child.stdin.as_ref().expect("stdin is piped");
    pipe.write_all(line.as_bytes()).expect("the reaper is gone");
}

/// Statics are never dropped and a test run may be killed, so another process cleans up. It
/// learns of our end when its input closes.
struct Reaper {
    dir: PathBuf,
    child: Child,
}

static REAPER: LazyLock<Reaper> = LazyLock::new(|| {
    let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let dir = env::temp_dir().join(format!("tercet-{}-{}", process::id(), time.subsec_nanos()));
    fs::create_dir(&dir).expect("cannot make a temporary directory");
    let child = Command::new("bash")
        .args([&script("reaper.sh"), &dir])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        // Out of reach of the Ctrl-C that ends the tests.
        .process_group(0)
        .spawn()
        .expect("cannot run bash");
    Reaper { dir, child }
});
