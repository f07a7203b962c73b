//! The short way through plain records, against the general way.

use nearflow_model::EventTime;
use nearflow_spatial::Space;
use nearflow_workloads::read::{Purpose, ReadError, ReadOptions};

use crate::reader::{open, read_with};

const ODD_ROWS: [&str; 21] = [
    "b,2,1.5,2.5",
    "the header",
    ",,,",
    "b,2,1e1,-.5",
    "b,2,1.5.,2",
    "b,2,-12.3456789012345678,0.0000000000000000000000001",
    "b,1,200,-0",
    "an id that is too long to be inline,2,1,2",
    " b ,2,1,2",
    "Ærø,2,1,2",
    ",2,1,2",
    "b,,1,2",
    "b,soon,1,2",
    "b,2,,2",
    "b,2,NA,2",
    "b,2,nan,2",
    "b,2,inf,2",
    "b,2,0,0",
    "b,2,181,91",
    "b,2,1, 2",
    "b,2,\"1,5\",2",
];

fn queries(text: &str, space: Space) -> Result<String, ReadError> {
    let options = ReadOptions { purpose: Purpose::Queries, k: Some(3), ..ReadOptions::default() };
    let (mut cursor, mut read) = (open(text.as_bytes(), options)?.queries(space)?, String::new());
    while let Some((batch, rows)) = cursor.take_until(EventTime::END)? {
        for (query, label) in rows.map(|row| (batch.queries[row], batch.labels[row])) {
            let [id, stamp] = [&label.id, &label.stamp].map(|name| batch.arena.str(name));
            read += &format!("{id:?} {stamp:?} {:?} {query:?}\n", label.time);
        }
    }
    Ok(read)
}

#[test]
fn a_file_reads_the_same_with_an_empty_column_that_rules_out_the_short_way() {
    for (axes, space) in [("x,y", Space::Plane), ("lon,lat", Space::Sphere)] {
        // Where all rows have one time, it is read only once.
        let others = [
            ["a,1,3.25,4.25", "c,1,5.25,6.25", "e,1,-5.123456,6", "d,3,7.25,8.25"],
            ["a,2,3.25,4.25", "c,2,5.25,6.25", "e,2,-5.123456,6", "d,2,7.25,8.25"],
        ];
        for (odd, [a, c, e, d]) in
            ODD_ROWS.into_iter().flat_map(|odd| others.map(|rows| (odd, rows)))
        {
            let [plain, general] = [("", ""), (",op", ",")].map(|(name, cell)| {
                let rows = [a, c, e, odd, d];
                let text =
                    format!("id,time,{axes}{name}\n{}{cell}\n", rows.join(&format!("{cell}\n")));
                let text =
                    text.replace(&format!("the header{cell}"), &format!("id,time,{axes}{name}"));
                // A message starts with the file's name, which differs.
                let cause = |error: ReadError| {
                    error.to_string().split_once("line").map(|own| own.1.to_owned())
                };
                let updates = read_with(&text, ReadOptions::default(), None);
                let updates = updates.map(|read| (read.rows(), read.warnings.lines().count()));
                (updates.map_err(cause), queries(&text, space).map_err(cause))
            });
            assert_eq!(plain, general, "{odd}");
            assert!(odd != ODD_ROWS[0] || plain.0.is_ok() && plain.1.is_ok());
        }
    }
}
