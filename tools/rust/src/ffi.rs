//! The C library's symbols, as `tieralloc.h` declares them.

use crate::Stats;
use std::os::raw::{c_char, c_int, c_void};

const NAME_SIZE: usize = 64;
const MAX_CLASSES: usize = 128;

/// `tier_class_stats`.
#[repr(C)]
struct ClassStats {
    sizes: [usize; 6],
    counts: [u64; 3],
}

/// `tier_stats`. The library is told this struct's size, so it may add fields at the end.
#[repr(C)]
pub struct RawStats {
    name: [c_char; NAME_SIZE],
    pub totals: Stats,
    class_count: usize,
    classes: [ClassStats; MAX_CLASSES],
    limit: usize,
    soft_limit: usize,
    idle: usize,
    idle_allowance: usize,
}

extern "C" {
    pub fn tier_sized_alloc(n: usize) -> *mut u8;
    pub fn tier_sized_alloc_zeroed(n: usize) -> *mut u8;
    pub fn tier_sized_realloc(p: *mut u8, old_n: usize, new_n: usize) -> *mut u8;
    pub fn tier_sized_free(p: *mut u8, n: usize);
    pub fn tier_sized_alloc_aligned(n: usize, alignment: usize) -> *mut u8;
    pub fn tier_sized_free_aligned(p: *mut u8, n: usize, alignment: usize);

    pub fn tier_version() -> *const c_char;
    pub fn tier_default_heap() -> *mut c_void;
    pub fn tier_heap_trim(heap: *mut c_void) -> usize;
    pub fn tier_configure(name: *const c_char, value: *const c_char) -> bool;
    pub fn tier_setting(name: *const c_char) -> i64;
    pub fn tier_profile_write(fd: c_int) -> bool;

    #[link_name = "tier_heap_stats_layout1_"]
    pub fn tier_heap_stats(heap: *mut c_void, stats: *mut RawStats, stats_size: usize);
    #[link_name = "tier_stats_format_layout1_"]
    pub fn tier_stats_format(
        stats: *const RawStats,
        stats_size: usize,
        count: usize,
        format: c_int,
        buffer: *mut u8,
        size: usize,
    ) -> usize;
}
