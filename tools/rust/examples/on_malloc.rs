//! The benchmark's workloads on whichever malloc the process has.

mod workloads;

fn main() {
    workloads::main()
}
