//! Polygons as well-known binary, which is also how they travel and are stored.

use crate::geometry::Point;

/// The rings of one part. Each ends with its first vertex.
pub type Rings = Vec<Vec<Point>>;

const POLYGON: u32 = 3;
const MULTI_POLYGON: u32 = 6;
/// PostGIS's mark of a code for the coordinate system.
const HAS_SRID: u32 = 1 << 29;
const CUT_SHORT: &str = "the geometry is cut short";
const NO_POLYGON: &str = "the geometry is neither a Polygon nor a MultiPolygon";

/// A little-endian MultiPolygon of two dimensions.
pub fn write_wkb(parts: &[Rings]) -> Vec<u8> {
    let head = |shape: u32, count: usize| {
        [&[1][..], &shape.to_le_bytes(), &(count as u32).to_le_bytes()].concat()
    };
    let mut out = head(MULTI_POLYGON, parts.len());
    for rings in parts {
        out.extend(head(POLYGON, rings.len()));
        for ring in rings {
            out.extend((ring.len() as u32).to_le_bytes());
            ring.iter()
                .for_each(|at| out.extend([at.x, at.y].map(f64::to_le_bytes).as_flattened()));
        }
    }
    out
}

/// The parts of a Polygon or a MultiPolygon, in ISO's form or in PostGIS's, and any code of its coordinate
/// system. Heights and measures are left out.
pub fn read_wkb(rest: &[u8]) -> Result<(Vec<Rings>, Option<u32>), &'static str> {
    let mut reader = WkbReader { rest, is_big_endian: false, extras: 0, srid: None };
    let parts = match reader.header()? {
        POLYGON => vec![reader.rings()?],
        MULTI_POLYGON => reader.list(|reader| {
            if reader.header()? == POLYGON { reader.rings() } else { Err(NO_POLYGON) }
        })?,
        _ => return Err(NO_POLYGON),
    };
    reader
        .rest
        .is_empty()
        .then_some((parts, reader.srid))
        .ok_or("the geometry has bytes after its end")
}

struct WkbReader<'a> {
    rest: &'a [u8],
    is_big_endian: bool,
    /// The numbers of a vertex besides x and y.
    extras: u32,
    srid: Option<u32>,
}

impl WkbReader<'_> {
    /// The next bytes, as little-endian.
    fn take<const N: usize>(&mut self) -> Result<[u8; N], &'static str> {
        let (&(mut bytes), rest) = self.rest.split_first_chunk().ok_or(CUT_SHORT)?;
        self.rest = rest;
        if self.is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// Returns the shape's code.
    fn header(&mut self) -> Result<u32, &'static str> {
        let [order] = self.take()?;
        self.is_big_endian = order == 0;
        let code = u32::from_le_bytes(self.take()?);
        // Heights and measures are thousands in ISO's code, and the two top bits in PostGIS's.
        let (shape, iso) = (code % HAS_SRID % 1000, code % HAS_SRID / 1000);
        self.extras = iso.count_ones() + (code >> 30).count_ones();
        if code & HAS_SRID != 0 {
            self.srid = Some(u32::from_le_bytes(self.take()?));
        }
        (order <= 1 && iso <= 3).then_some(shape).ok_or("the geometry is not well-known binary")
    }

    /// No room is made by the count, which may be damaged.
    fn list<T>(
        &mut self,
        item: impl Fn(&mut Self) -> Result<T, &'static str>,
    ) -> Result<Vec<T>, &'static str> {
        (0..u32::from_le_bytes(self.take()?)).map(|_| item(self)).collect()
    }

    fn rings(&mut self) -> Result<Rings, &'static str> {
        self.list(|ring| {
            ring.list(|vertex| {
                let [x, y] = [vertex.take()?, vertex.take()?].map(f64::from_le_bytes);
                (0..vertex.extras).try_for_each(|_| vertex.take::<8>().map(drop))?;
                Ok(Point::new(x, y))
            })
        })
    }
}
