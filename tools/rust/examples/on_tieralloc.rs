//! The benchmark's workloads on this crate.

mod workloads;

#[global_allocator]
static GLOBAL: tieralloc::TierAlloc = tieralloc::TierAlloc;

fn main() {
    workloads::main()
}
