//! kiddo, rstar and geo, as a careful user would run them. The benchmark builds and starts this.
//!
//! ```text
//! trees replay UPDATES QUERIES
//! trees ticks METHOD ASKING K THREADS
//! trees fences METHOD THREADS
//! ```

#[path = "../../../cli/src/allocator.rs"]
mod allocator;
mod fences;
mod pipe;
mod replay;
mod ticks;

fn use_threads(count: &str) {
    rayon::ThreadPoolBuilder::new().num_threads(count.parse().unwrap()).build_global().unwrap();
}

fn main() {
    allocator::keep_freed_memory();
    let words: Vec<String> = std::env::args().skip(1).collect();
    match words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["replay", updates, queries] => replay::run(updates, queries),
        ["ticks", method, asking, k, threads] => {
            use_threads(threads);
            ticks::serve(method, asking, k.parse().unwrap());
        }
        ["fences", method, threads] => {
            use_threads(threads);
            fences::serve(method == "sorted");
        }
        _ => panic!("only the benchmark runs this"),
    }
}
