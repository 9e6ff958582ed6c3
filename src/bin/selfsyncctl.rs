// A large simulation is limited by its memory's speed, and this allocator keeps like things together.
#[cfg(target_pointer_width = "64")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    selfsync_controller::main()
}
