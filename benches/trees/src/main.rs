//! kiddo and rstar, as a careful user would run them. The benchmark builds and starts this.
//!
//! ```text
//! trees replay UPDATES QUERIES
//! trees ticks METHOD ASKING K THREADS
//! ```

#[path = "../../../src/allocator.rs"]
mod allocator;
mod pipe;
mod replay;
mod ticks;

fn main() {
    allocator::keep_freed_memory();
    let words: Vec<String> = std::env::args().skip(1).collect();
    match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["replay", updates, queries] => replay::run(updates, queries),
        ["ticks", method, asking, k, threads] => {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.parse().unwrap());
            pool.build_global().unwrap();
            ticks::serve(method, asking, k.parse().unwrap());
        }
        _ => panic!("only the benchmark runs this"),
    }
}
