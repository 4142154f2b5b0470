//! Usage: PROGRAM WORKLOAD MILLISECONDS. Warms up, runs for that long, and prints steps a second.

use std::collections::BTreeMap;
use std::sync::mpsc::sync_channel;
use std::time::{Duration, Instant};
use std::{env, process, ptr, thread};

/// Live values in a workload: a few MiB, more than the CPU's nearest caches hold.
const SLOTS: usize = 20_000;

/// Steps between looks at the clock.
const STRIDE: u32 = 1024;

/// Messages that the channel holds before the sender waits.
const QUEUE: usize = 1024;

const TEXT: &str = "the quick brown fox jumps over the lazy dog, and then it does so again";

/// Xorshift, with a fixed seed.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (((self.0 >> 32) * bound as u64) >> 32) as usize
    }

    fn text(&mut self) -> &'static str {
        &TEXT[..1 + self.below(TEXT.len())]
    }
}

/// Keeps the compiler from removing the block that `first` is in.
fn touch<T: Copy>(first: &T) {
    // SAFETY: a reference is valid to read.
    unsafe { ptr::read_volatile(first) };
}

fn rate(time: Duration, mut step: impl FnMut(&mut Random)) -> f64 {
    let mut random = Random(0x9e37_79b9_7f4a_7c15);
    let mut run = |time| {
        let (start, mut steps) = (Instant::now(), 0.0);
        while start.elapsed() < time {
            (0..STRIDE).for_each(|_| step(&mut random));
            steps += f64::from(STRIDE);
        }
        steps / start.elapsed().as_secs_f64()
    };
    run(time / 2);
    run(time)
}

/// Builds a line from pieces, copies it in capitals, and replaces an older line.
fn string(time: Duration) -> f64 {
    let mut lines = vec![String::new(); SLOTS];
    rate(time, |random| {
        let mut line = random.text().to_owned();
        for _ in 0..random.below(3) {
            line.push_str(random.text());
        }
        let line = line.to_ascii_uppercase();
        touch(&line.as_bytes()[0]);
        lines[random.below(SLOTS)] = line;
    })
}

/// Grows a vector by pushes, mostly to a short length, and replaces an older one.
fn vec(time: Duration) -> f64 {
    let mut rows = vec![Vec::new(); SLOTS];
    rate(time, |random| {
        let longest = 2 << random.below(7);
        let mut row = Vec::new();
        for value in 0..=random.below(longest) {
            row.push(value);
        }
        touch(&row[0]);
        rows[random.below(SLOTS)] = row;
    })
}

/// Inserts one entry with a string in it, and removes another.
fn btreemap(time: Duration) -> f64 {
    let mut map = BTreeMap::new();
    rate(time, |random| {
        map.insert(random.below(2 * SLOTS), random.text().to_owned());
        if let Some(old) = map.remove(&random.below(2 * SLOTS)) {
            touch(&old.as_bytes()[0]);
        }
    })
}

/// Sends a few strings to another thread, which reads and frees them.
fn channel(time: Duration) -> f64 {
    let (sender, receiver) = sync_channel::<Vec<String>>(QUEUE);
    let consumer = thread::spawn(move || {
        for field in receiver.into_iter().flatten() {
            touch(&field.as_bytes()[0]);
        }
    });
    let rate = rate(time, move |random| {
        let message = (0..=random.below(8)).map(|_| random.text().to_owned());
        sender.send(message.collect()).expect("the consumer ended");
    });
    consumer.join().expect("the consumer failed");
    rate
}

fn run() -> Option<f64> {
    let time = Duration::from_millis(env::args().nth(2)?.parse().ok()?);
    match env::args().nth(1)?.as_str() {
        "String" => Some(string(time)),
        "Vec" => Some(vec(time)),
        "BTreeMap" => Some(btreemap(time)),
        "channel" => Some(channel(time)),
        _ => None,
    }
}

pub fn main() {
    match run() {
        Some(rate) => println!("{rate}"),
        None => {
            eprintln!("Arguments: String|Vec|BTreeMap|channel MILLISECONDS");
            process::exit(2)
        }
    }
}
