//! The `broadhead` command.

#[global_allocator]
static ALLOCATOR: broadhead::cli::CountingAllocator = broadhead::cli::CountingAllocator;

fn main() -> std::process::ExitCode {
    broadhead::cli::main()
}
