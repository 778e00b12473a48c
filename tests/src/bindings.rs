//! Programs on the wheel, the npm tarball and the C library, which `.ci/bindings` installs outside the
//! checkout. Each trusts the tests' certificates.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::process::Process;
use crate::{certs, clients, scratch_dir};

/// Which of the two C libraries to use.
#[derive(Clone, Copy, Debug)]
pub enum Linking {
    /// The shared one.
    Shared,
    /// The static one.
    Static,
}

/// The command that runs `tests/bindings/<name>` with Python.
pub fn python(name: &str) -> Command {
    let mut command = clients::python(&format!("../bindings/{name}"));
    command
        .env("PYTHONPATH", installed("python"))
        .env("SSL_CERT_FILE", certs::ca_file());
    command
}

/// The same with Node. The script is copied to where `import "tercet"` finds the package.
pub fn node(name: &str) -> Command {
    let copy = installed("node").join(name);
    fs::copy(checkout().join("tests/bindings").join(name), &copy).unwrap();
    let mut command = clients::node(copy.to_str().unwrap());
    command.env("NODE_EXTRA_CA_CERTS", certs::ca_file());
    command
}

/// Compiles `source`, which is a path in the checkout, and gives the command that runs it.
pub fn c(compiler: &[&str], source: &str, linking: Linking) -> Command {
    let (program, libraries) = (scratch_dir("c").join("program"), installed("c/lib"));
    let mut ask = Command::new("pkg-config");
    ask.env("PKG_CONFIG_PATH", libraries.join("pkgconfig"));
    let mut flags = Process::spawn(ask.args(["--cflags", "--libs", "--static", "tercet"]))
        .finish()
        .join(" ");
    let mut command = Command::new(&program);
    match linking {
        Linking::Shared => _ = command.env("LD_LIBRARY_PATH", libraries),
        Linking::Static => flags = flags.replace("-ltercet_c", "-l:libtercet_c.a"),
    }
    let mut compile = Command::new(compiler[0]);
    compile
        .args(&compiler[1..])
        .args(["-Wall", "-Wextra", "-pedantic", "-Werror", "-o"])
        .arg(program);
    Process::spawn(
        compile
            .arg(checkout().join(source))
            .args(flags.split_whitespace()),
    )
    .finish();
    command.env("SSL_CERT_FILE", certs::ca_file());
    command
}

fn installed(part: &str) -> PathBuf {
    let path = checkout().join("target/bindings").join(part);
    path.canonicalize().expect("run .ci/bindings first")
}

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}
