//! Packs the programs' relocations where the C library can read that, which saves a daemon 400 kB of memory.

use std::env::var;
use std::process::Command;

const FIRST_GLIBC_THAT_CAN: (u32, u32) = (2, 36);

fn own_glibc() -> Option<(u32, u32)> {
    let printed = String::from_utf8(Command::new("getconf").arg("GNU_LIBC_VERSION").output().ok()?.stdout).ok()?;
    let mut numbers = printed.trim().strip_prefix("glibc ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // The packages are linked by Zig, for an older C library than this machine's.
    let is_for_this_machine = var("HOST") == var("TARGET") && var("RUSTC_LINKER").is_err();
    if is_for_this_machine && own_glibc() >= Some(FIRST_GLIBC_THAT_CAN) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
}
