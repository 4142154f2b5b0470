//! tieralloc as Rust's global allocator.
//!
//! ```
//! #[global_allocator]
//! static GLOBAL: tieralloc::TierAlloc = tieralloc::TierAlloc;
//!
//! let numbers = vec![1u8; 1000];
//! assert!(tieralloc::stats().in_use >= numbers.len());
//! ```
#![warn(missing_docs)]

mod ffi;

use std::alloc::{GlobalAlloc, Layout};
use std::ffi::{CStr, CString};
use std::io;
use std::mem::{size_of, zeroed};
use std::os::raw::c_int;
use std::os::unix::io::{AsFd, AsRawFd};
use std::ptr;

/// The process-wide thread-safe heap.
#[derive(Clone, Copy, Debug, Default)]
pub struct TierAlloc;

/// Every block has this alignment.
const MIN_ALIGN: usize = 8;

/// A block has this alignment if its size is a multiple of it. More takes the aligned calls, whose
/// blocks cannot be resized.
const NATURAL_ALIGN: usize = 16;

/// The size to ask for so that the block has `align`, which is at most `NATURAL_ALIGN`. A layout's
/// size is at most `isize::MAX`, so this cannot overflow.
#[inline]
fn padded(size: usize, align: usize) -> usize {
    if align <= MIN_ALIGN {
        size
    } else {
        (size + NATURAL_ALIGN - 1) & !(NATURAL_ALIGN - 1)
    }
}

// SAFETY: the C calls never unwind, and give null on failure. A block's layout alone decides which
// calls it goes through and with what size, so each free matches its allocation.
unsafe impl GlobalAlloc for TierAlloc {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.align() <= NATURAL_ALIGN {
            ffi::tier_sized_alloc(padded(layout.size(), layout.align()))
        } else {
            ffi::tier_sized_alloc_aligned(layout.size(), layout.align())
        }
    }

    #[inline]
    unsafe fn dealloc(&self, p: *mut u8, layout: Layout) {
        if layout.align() <= NATURAL_ALIGN {
            ffi::tier_sized_free(p, padded(layout.size(), layout.align()))
        } else {
            ffi::tier_sized_free_aligned(p, layout.size(), layout.align())
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if layout.align() <= NATURAL_ALIGN {
            return ffi::tier_sized_alloc_zeroed(padded(layout.size(), layout.align()));
        }
        let p = self.alloc(layout);
        if !p.is_null() {
            p.write_bytes(0, layout.size());
        }
        p
    }

    #[inline]
    unsafe fn realloc(&self, p: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        let (size, align) = (layout.size(), layout.align());
        if align <= NATURAL_ALIGN {
            return ffi::tier_sized_realloc(p, padded(size, align), padded(new_size, align));
        }
        let moved = ffi::tier_sized_alloc_aligned(new_size, align);
        if !moved.is_null() {
            ptr::copy_nonoverlapping(p, moved, size.min(new_size));
            ffi::tier_sized_free_aligned(p, size, align);
        }
        moved
    }
}

/// The C library's version.
pub fn version() -> &'static str {
    // SAFETY: it returns a string literal.
    let version = unsafe { CStr::from_ptr(ffi::tier_version()) };
    version.to_str().unwrap_or_default()
}

/// Gives all unused memory back to the OS, and returns the number of bytes.
pub fn trim() -> usize {
    // SAFETY: any thread may use this heap, and it is never destroyed.
    unsafe { ffi::tier_heap_trim(ffi::tier_default_heap()) }
}

/// Changes a setting, as the variable `TIERALLOC_<NAME>` does at start-up.
///
/// # Errors
///
/// An unknown name or a bad value changes nothing, and gives [`io::ErrorKind::InvalidInput`]. A
/// background thread that cannot start gives the OS's error.
pub fn configure(name: &str, value: &str) -> io::Result<()> {
    let (name, value) = (CString::new(name)?, CString::new(value)?);
    // SAFETY: both strings are terminated, and the library keeps neither.
    succeeded(unsafe { ffi::tier_configure(name.as_ptr(), value.as_ptr()) })
}

/// A setting's value, or `None` for an unknown name: bytes or milliseconds (`i64::MAX` for "off"),
/// a switch or the presence of a path as 0 or 1, or a signal's number.
pub fn setting(name: &str) -> Option<i64> {
    let name = CString::new(name).ok()?;
    // SAFETY: the string is terminated.
    let value = unsafe { ffi::tier_setting(name.as_ptr()) };
    (value != -1).then_some(value)
}

/// Writes a heap profile in pprof's format. It has samples only if `profile_rate` is set.
///
/// # Errors
///
/// The error from writing, or [`io::ErrorKind::OutOfMemory`].
pub fn write_profile(file: impl AsFd) -> io::Result<()> {
    // SAFETY: `file` keeps the descriptor open.
    succeeded(unsafe { ffi::tier_profile_write(file.as_fd().as_raw_fd()) })
}

fn succeeded(ok: bool) -> io::Result<()> {
    if ok {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// The heap's totals. Sizes are in bytes. While threads run, each figure is a recent value.
#[repr(C)] // these fields of `tier_stats`, in its order
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Live blocks, at their real size.
    pub in_use: usize,
    /// Free, in thread caches.
    pub cached: usize,
    /// Free, in batches that wait for a thread.
    pub depot: usize,
    /// All other free memory.
    pub pool: usize,
    /// The sum of those four, which the setting `limit` bounds.
    pub held: usize,
    /// The most that `held` has been.
    pub peak_held: usize,
    /// The part of `pool` that takes no physical memory.
    pub unbacked: usize,
    /// Address space for bookkeeping, outside `held`.
    pub metadata: usize,
    /// All that was ever given back to the OS.
    pub given_back: u64,
    /// Batches that caches fetched.
    pub refills: u64,
    /// Compare-and-swaps that lost.
    pub depot_retries: u64,
    /// Locks that were found taken.
    pub lock_waits: u64,
    /// Thread caches that exist now.
    pub threads: usize,
}

/// The forms of [`report`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For people.
    Text = 0,
    /// One JSON document.
    Json = 1,
    /// Prometheus's text format.
    Prometheus = 2,
}

fn raw_stats() -> ffi::RawStats {
    // SAFETY: the struct holds only integers, and the library writes no more than its size.
    unsafe {
        let mut raw = zeroed();
        ffi::tier_heap_stats(
            ffi::tier_default_heap(),
            &mut raw,
            size_of::<ffi::RawStats>(),
        );
        raw
    }
}

/// The heap's totals now. Allocates nothing.
pub fn stats() -> Stats {
    raw_stats().totals
}

/// All of the heap's statistics as a document.
pub fn report(format: Format) -> String {
    let raw = raw_stats();
    let write = |buffer: &mut [u8]| {
        let (p, size) = (buffer.as_mut_ptr(), buffer.len());
        // SAFETY: like snprintf, it writes at most `size` bytes.
        unsafe {
            ffi::tier_stats_format(
                &raw,
                size_of::<ffi::RawStats>(),
                1,
                format as c_int,
                p,
                size,
            )
        }
    };
    let mut text = vec![0];
    loop {
        let length = write(&mut text);
        if length < text.len() {
            return String::from_utf8_lossy(&text[..length]).into_owned();
        }
        text.resize(length + 1, 0);
    }
}
