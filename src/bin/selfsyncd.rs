fn main() -> std::process::ExitCode {
    selfsync_daemon::main()
}
