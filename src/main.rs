//! The `nearbit` command.

fn main() -> std::process::ExitCode {
    nearbit::cli::run(std::env::args_os()).into()
}
