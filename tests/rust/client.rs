//! A user of the crate. Its arguments name the checks to run.

use std::alloc::{GlobalAlloc, Layout};
use std::fs::{self, File};
use std::io::ErrorKind::InvalidInput;
use std::{env, slice, thread};
use tieralloc::{configure, report, setting, stats, Format, TierAlloc};

#[global_allocator]
static GLOBAL: TierAlloc = TierAlloc;

const MIB: usize = 1 << 20;

/// Both sides of the edges between kinds of block.
const SIZES: [usize; 12] = [
    1,
    8,
    9,
    24,
    100,
    129,
    1000,
    4096,
    32768,
    32769,
    600_000,
    3 * MIB,
];

/// Checks a block's alignment, and gives its first `size` bytes.
unsafe fn bytes<'a>(p: *mut u8, size: usize, align: usize) -> &'a mut [u8] {
    assert!(
        !p.is_null() && p as usize & (align - 1) == 0,
        "{p:?} at {align}"
    );
    slice::from_raw_parts_mut(p, size)
}

fn layouts() {
    let (zeros, marks) = (vec![0; 3 * MIB], vec![0xa5; 3 * MIB]);
    let before = stats().in_use;
    for align in (0..=13).chain([16, 21, 23]).map(|shift| 1 << shift) {
        let layout = |size| Layout::from_size_align(size, align).unwrap();
        for (i, size) in SIZES.into_iter().enumerate() {
            // Several at once, so that a block is not aligned by being the first of its page.
            let steps = [1, 5, SIZES.len() - 1];
            unsafe {
                for p in steps.map(|_| GLOBAL.alloc(layout(size))) {
                    bytes(p, size, align).copy_from_slice(&marks[..size]);
                    GLOBAL.dealloc(p, layout(size));
                }
                for (p, step) in steps.map(|step| (GLOBAL.alloc_zeroed(layout(size)), step)) {
                    assert!(bytes(p, size, align) == &zeros[..size]);
                    bytes(p, size, align).copy_from_slice(&marks[..size]);
                    let new_size = SIZES[(i + step) % SIZES.len()];
                    let p = GLOBAL.realloc(p, layout(size), new_size);
                    let kept = size.min(new_size);
                    assert!(bytes(p, kept, align) == &marks[..kept]);
                    p.add(new_size - 1).write(1);
                    GLOBAL.dealloc(p, layout(new_size));
                }
            }
        }
    }
    assert_eq!(stats().in_use, before);
}

fn exhaustion() {
    configure("limit", "64M").unwrap();
    for align in [1, 16, 4096] {
        for size in [128 * MIB, isize::MAX as usize - 4095] {
            let small = Layout::from_size_align(40, align).unwrap();
            let huge = Layout::from_size_align(size, align).unwrap();
            unsafe {
                assert!(GLOBAL.alloc(huge).is_null() && GLOBAL.alloc_zeroed(huge).is_null());
                let p = GLOBAL.alloc(small);
                p.write(7);
                assert!(GLOBAL.realloc(p, small, size).is_null());
                assert_eq!(p.read(), 7);
                GLOBAL.dealloc(p, small);
            }
        }
    }
}

fn threads() {
    let make = || (0..10_000).map(|i| i.to_string()).collect::<Vec<_>>();
    for worker in [(); 4].map(|()| thread::spawn(make)) {
        assert_eq!(worker.join().unwrap(), make());
    }
}

fn settings() {
    assert_eq!(tieralloc::version(), env::var("CRATE_VERSION").unwrap());
    configure("cache_cap", "2M").unwrap();
    for (name, value) in [
        ("cache_cap", "lots"),
        ("nothing", "1"),
        ("cache_cap", "1M\0"),
    ] {
        assert_eq!(configure(name, value).unwrap_err().kind(), InvalidInput);
    }
    assert_eq!(setting("cache_cap"), Some(2 << 20));
    assert_eq!(setting("nothing"), None);
    assert_eq!(setting("decay\0"), None);
}

fn statistics() {
    let blocks = vec![vec![1u8; 1000]; 4000];
    let full = stats();
    assert!(full.in_use >= blocks.len() * 1000 && full.peak_held >= full.held);
    assert_eq!(
        full.held,
        full.in_use + full.cached + full.depot + full.pool
    );
    assert_eq!(full.threads, 1);
    drop(blocks);
    assert!(tieralloc::trim() > 0 && stats().given_back > full.given_back);

    configure("limit", "1G").unwrap(); // the struct's far end
    assert!(report(Format::Text).contains("tieralloc heap \"default\""));
    assert!(report(Format::Prometheus).contains("# TYPE"));
    let json = report(Format::Json);
    assert!(json.contains("1073741824") && json.trim_end().ends_with(['}', ']']));
}

fn profile() {
    let write = || {
        tieralloc::write_profile(File::create("heap.pb").unwrap()).unwrap();
        fs::metadata("heap.pb").unwrap().len()
    };
    let empty = write();
    configure("profile_rate", "4K").unwrap();
    let blocks = vec![vec![1u8; 1000]; 4000];
    assert!(write() > empty);
    drop(blocks);
    assert!(tieralloc::write_profile(File::open("heap.pb").unwrap()).is_err());
}

fn main() {
    for name in env::args().skip(1) {
        match name.as_str() {
            "layouts" => layouts(),
            "exhaustion" => exhaustion(),
            "threads" => threads(),
            "settings" => settings(),
            "statistics" => statistics(),
            "profile" => profile(),
            _ => panic!("there is no check named {name}"),
        }
    }
}
