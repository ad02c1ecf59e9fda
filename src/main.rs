//! The `broadhead` command.

fn main() -> std::process::ExitCode {
    broadhead::cli::main()
}
