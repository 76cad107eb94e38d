#[global_allocator]
static ALLOCATOR: exsweep::Allocator = exsweep::Allocator;

fn main() -> std::process::ExitCode {
    exsweep::main()
}
