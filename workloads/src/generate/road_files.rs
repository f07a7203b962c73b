//! A road map from a file of junctions and a file of roads.

use std::collections::HashMap;
use std::path::Path;

use nearflow_model::EventTime;
use nearflow_spatial::{Point, Space};

use super::roads::RoadMap;
use crate::read::{InputFile, ReadError, ReadOptions};

/// The first three columns of each row: an id, and two numbers.
fn rows(path: &Path) -> Result<Vec<(String, Point)>, ReadError> {
    let columns = "id=1,x=2,y=3,time=none".parse().expect("these columns are valid");
    let (mut cursor, mut rows) = (
        InputFile::updates(
            vec![InputFile::open(path, ReadOptions { columns, ..ReadOptions::default() })?],
            Space::Plane,
        )?,
        Vec::new(),
    );
    while let Some((batch, taken)) = cursor.take_until(EventTime::END)? {
        rows.extend(
            batch.rows[taken].iter().map(|row| (batch.arena.str(&row.id).to_owned(), row.at)),
        );
    }
    Ok(rows)
}

impl RoadMap {
    /// Reads junctions as `id x y`, with numbers for ids, and roads as `id from to`. Further
    /// columns are ignored.
    pub fn read(nodes: &Path, edges: &Path) -> Result<Self, ReadError> {
        let refuse = |path: &Path, problem: String| {
            ReadError::Input(format!("{}: {problem}", path.display()))
        };
        let (junctions, mut numbers) = (rows(nodes)?, HashMap::new());
        for (number, (id, _)) in (0_u32..).zip(&junctions) {
            let key = id
                .parse::<f64>()
                .map_err(|_| refuse(nodes, format!("the junction id {id:?} is not a number")))?;
            if numbers.insert(key.to_bits(), number).is_some() {
                return Err(refuse(nodes, format!("junction {id} comes twice")));
            }
        }
        let road = |(id, ends): (String, Point)| {
            let find = |end: f64| {
                numbers.get(&end.to_bits()).copied().ok_or_else(|| {
                    refuse(
                        edges,
                        format!(
                            "road {id} leads to junction {end}, which {} lacks",
                            nodes.display()
                        ),
                    )
                })
            };
            Ok([find(ends.x)?, find(ends.y)?])
        };
        let roads = rows(edges)?.into_iter().map(road).collect::<Result<Vec<_>, ReadError>>()?;
        if roads.is_empty() {
            return Err(refuse(edges, "there are no roads".to_owned()));
        }
        Ok(Self::new(junctions.into_iter().map(|junction| junction.1).collect(), roads))
    }
}
