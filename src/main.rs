use std::process::ExitCode;

fn main() -> ExitCode {
    eddy::commands::main()
}
