fn main() -> std::process::ExitCode {
    inodium::run_program()
}
