fn main() -> std::process::ExitCode {
    selfsync_controller::main()
}
