//! The parts that are written by hand although a library does their job, each beside that
//! library, on one thread.

use std::hint::black_box;
use std::io::Write;
use std::ops::{ControlFlow, Range};
use std::time::Instant;

use hashbrown::HashTable;
use nearflow_operators::IdTable;
use nearflow_server::RespFramer;
use nearflow_spatial::{InlineStr, Space, StringArena};
use nearflow_workloads::read::{delimited_records, float_column};
use nearflow_workloads::write::{DECIMAL_ROOM, DECIMALS_A_RUN, DecimalRun};
use prefetch_index::prefetch_index;
use redis_protocol::resp2::decode::decode_range;
use redis_protocol::resp2::types::RangeFrame;

use crate::events::{CHURN, PLACEMENTS};
use crate::median_ms;

const RUNS: usize = 9;
/// The reader splits text in chunks of about this many rows, which stay in the cache.
const CHUNK_ROWS: usize = 4_096;
/// Ids whose cache misses overlap.
const RUN_IDS: usize = 96;

type Moves = [(u32, [f64; 2])];

pub fn beside_libraries() {
    let events = CHURN.events(PLACEMENTS[0].1, Space::Plane);
    let moves = &events.ticks[0].moves;
    csv_cells(moves);
    coordinates(moves);
    id_lookups(moves);
    resp_commands(moves);
    distances(moves);
}

/// Runs the two in turn. Each returns a sum of what it found, and the sums must agree.
fn compare(job: &str, library: &str, items: usize, sides: [&dyn Fn() -> usize; 2]) {
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..RUNS {
        let sums = [0, 1].map(|side| {
            let start = Instant::now();
            let sum = black_box(sides[side]());
            times[side].push(start.elapsed());
            sum
        });
        assert_eq!(sums[0], sums[1], "{job}");
    }
    let [ours, theirs] = times.map(|times| median_ms(times) * 1e6 / items as f64);
    println!("{job:<26} {ours:.1} ns, {library} {theirs:.1} ns: {:.1} times faster", theirs / ours);
}

fn csv_cells(moves: &Moves) {
    let mut text = Vec::new();
    for (id, [x, y]) in moves {
        writeln!(text, "{id},1777881600,{x:.6},{y:.6}").unwrap();
    }
    let ends: Vec<usize> = memchr::memchr_iter(b'\n', &text).map(|end| end + 1).collect();
    let ours = || {
        let (mut sum, mut start) = (0, 0);
        for rows in ends.chunks(CHUNK_ROWS) {
            let end = rows[rows.len() - 1];
            delimited_records(&text[start..end], 1, b',', |cells| {
                sum += cells.iter().map(<[u8]>::len).sum::<usize>();
                ControlFlow::Continue(())
            });
            start = end;
        }
        sum
    };
    let theirs = || {
        let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(&text[..]);
        let (mut record, mut sum) = (csv::ByteRecord::new(), 0);
        while reader.read_byte_record(&mut record).unwrap() {
            sum += record.iter().map(<[u8]>::len).sum::<usize>();
        }
        sum
    };
    compare("a CSV row", "csv", moves.len(), [&ours, &theirs]);
}

/// Both tables lead from a hash to a slot, whose entry has the id. Both sides guess a slot from the
/// hash alone and fetch its entry ahead of use; only ours can also fetch the bucket ahead of that.
fn id_lookups(moves: &Moves) {
    let mut arena = StringArena::default();
    let ids: Vec<InlineStr> =
        moves.iter().map(|(id, _)| arena.add(id.to_string().as_bytes())).collect();
    let hash = |id: &InlineStr| arena.hash(id, 1);
    // As large as the registry's entries.
    let entries: Vec<[InlineStr; 3]> = ids.iter().map(|&id| [id; 3]).collect();
    let mut asked = ids.clone();
    asked.sort_by_key(|id| arena.hash(id, 2));

    let mut table = IdTable::with_capacity(ids.len().next_power_of_two());
    let mut swiss: HashTable<u32> = HashTable::with_capacity(ids.len());
    for (slot, id) in ids.iter().enumerate() {
        table.insert(hash(id), slot);
        swiss.insert_unique(hash(id), slot as u32, |&slot| hash(&ids[slot as usize]));
    }
    let is_at = |id: &InlineStr, slot: usize| arena.same(&entries[slot][0], id, &arena);
    let ours = || {
        let start = |id: &InlineStr| {
            let hash = hash(id);
            table.prefetch(hash);
            hash
        };
        let find = |id: &InlineStr| table.find(hash(id), |slot| is_at(id, slot));
        sum_slots(&asked, &entries, start, |hash| table.guess(hash), is_at, find)
    };
    let theirs = || {
        let guess = |hash| swiss.find(hash, |_| true).map(|&slot| slot as usize);
        let find = |id: &InlineStr| {
            swiss.find(hash(id), |&slot| is_at(id, slot as usize)).map(|&slot| slot as usize)
        };
        sum_slots(&asked, &entries, hash, guess, is_at, find)
    };
    compare("an id among a million", "hashbrown", asked.len(), [&ours, &theirs]);
}

/// Looks up runs of ids in three passes: hash, guess and check.
fn sum_slots(
    asked: &[InlineStr],
    entries: &[[InlineStr; 3]],
    start: impl Fn(&InlineStr) -> u64,
    guess: impl Fn(u64) -> Option<usize>,
    is_at: impl Fn(&InlineStr, usize) -> bool,
    find: impl Fn(&InlineStr) -> Option<usize>,
) -> usize {
    let (mut hashes, mut guesses, mut sum) = (Vec::new(), Vec::new(), 0);
    for run in asked.chunks(RUN_IDS) {
        hashes.extend(run.iter().map(&start));
        guesses.extend(hashes.drain(..).map(|hash| {
            guess(hash)
                .filter(|&slot| slot < entries.len())
                .inspect(|&slot| prefetch_index(entries, slot))
        }));
        for (id, guess) in run.iter().zip(guesses.drain(..)) {
            sum += guess.filter(|&slot| is_at(id, slot)).or_else(|| find(id)).unwrap();
        }
    }
    sum
}

fn resp_commands(moves: &Moves) {
    let mut bytes = Vec::new();
    for (id, [x, y]) in moves {
        bytes.extend(b"*5\r\n");
        for word in ["GEOADD", "fleet", &format!("{x:.6}"), &format!("{y:.6}"), &id.to_string()] {
            write!(bytes, "${}\r\n{word}\r\n", word.len()).unwrap();
        }
    }
    let ours = || {
        let (mut framer, mut input, mut sum) = (RespFramer::default(), &bytes[..], 0);
        while let Some(words) = framer.next(&mut input, 1 << 20).unwrap() {
            sum += words.iter().map(|word| word.len()).sum::<usize>();
        }
        sum
    };
    // Of the library's ways to decode, this one copies nothing.
    let theirs = || {
        let (mut input, mut sum) = (&bytes[..], 0);
        while let Some((RangeFrame::Array(words), length)) = decode_range(input).unwrap() {
            for word in words {
                let RangeFrame::BulkString((start, end)) = word else { unreachable!() };
                sum += end - start;
            }
            input = &input[length..];
        }
        sum
    };
    compare("a GEOADD command", "redis-protocol", moves.len(), [&ours, &theirs]);
}

/// Each side appends a run of distances to a page.
fn distances(moves: &Moves) {
    let metres = Vec::from_iter(moves.iter().map(|(_, [x, y])| 500.0 * x.hypot(*y)));
    let ours = || {
        let (mut page, mut run, mut sum) =
            ([0; DECIMALS_A_RUN * DECIMAL_ROOM], DecimalRun::default(), 0);
        for own in metres.chunks(DECIMALS_A_RUN) {
            own.iter().enumerate().for_each(|(number, &value)| run.set(number, value));
            run.choose_digits(own.len());
            let spell = |end: usize, number: usize| {
                end + run.spell(number, page[end..].first_chunk_mut().unwrap())
            };
            sum += (0..own.len()).fold(0, spell);
            black_box(&page);
        }
        sum
    };
    let theirs = || {
        let (mut page, mut buffer, mut sum) = (Vec::new(), zmij::Buffer::new(), 0);
        for run in metres.chunks(DECIMALS_A_RUN) {
            page.clear();
            run.iter()
                .for_each(|&own| page.extend_from_slice(buffer.format_finite(own).as_bytes()));
            sum += black_box(&page).len();
        }
        sum
    };
    compare("a distance", "zmij", metres.len(), [&ours, &theirs]);
}

/// Each side reads a column with all the digits that data frames write.
fn coordinates(moves: &Moves) {
    let (mut text, mut spans) = (Vec::new(), Vec::new());
    for (_, [x, _]) in moves {
        let start = text.len();
        write!(text, "{},", x - 74.0).unwrap();
        spans.push(start..text.len() - 1);
    }
    let add = |sum: usize, value: f64| sum.wrapping_add(value.to_bits() as usize);
    let ours = || {
        let column =
            |own: &[Range<usize>]| float_column(&text, own.len(), |cell| own[cell].clone());
        spans.chunks(CHUNK_ROWS).flat_map(column).fold(0, add)
    };
    let theirs =
        || spans.iter().map(|span| fast_float2::parse(&text[span.clone()]).unwrap()).fold(0, add);
    compare("a coordinate", "fast_float2", moves.len(), [&ours, &theirs]);
}
