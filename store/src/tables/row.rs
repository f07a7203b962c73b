//! The bytes of one leaf: a count, every x, every y, the end of each label, and the labels. A label
//! is the length of an id less one, the id, the kind, and for a point with fields
//! [`FIELDS_MARK`] and their record. Numbers are little-endian.

use nearflow_model::{Condition, FieldRecord};
use nearflow_spatial::{
    BLOCK, Hit, Point, PreparedPolygon, QueryMetric, Rect, StringArena, TopK, at_most, lanes,
    with_simd,
};

use super::record::StoredUpdate;

/// No kind has this byte, as it is not UTF-8.
const FIELDS_MARK: u8 = 0xFF;

/// Which points a search wants.
pub struct PointFilter<'a> {
    /// Empty for any.
    pub kind: &'a [u8],
    pub condition: Option<&'a Condition>,
    pub polygon: Option<&'a PreparedPolygon>,
}

impl PointFilter<'_> {
    /// Whether a region may have such points.
    pub fn may_want(&self, region: &Rect) -> bool {
        self.polygon.is_none_or(|polygon| polygon.cover.touches(region))
    }
}

/// A leaf's points, read in place.
pub struct LeafRow<'a> {
    xs: &'a [[u8; 8]],
    ys: &'a [[u8; 8]],
    ends: &'a [[u8; 4]],
    labels: &'a [u8],
}

impl<'a> LeafRow<'a> {
    /// Appends the row of these points.
    pub fn write(points: impl ExactSizeIterator<Item = StoredUpdate<'a>>, out: &mut Vec<u8>) {
        let (start, count) = (out.len() + 4, points.len());
        out.extend((count as u32).to_le_bytes());
        out.resize(start + 20 * count, 0);
        for (i, StoredUpdate { at, id, kind, fields, .. }) in points.enumerate() {
            out.push((id.len() - 1) as u8);
            out.extend_from_slice(id);
            out.extend_from_slice(kind);
            out.extend((!fields.0.is_empty()).then_some(FIELDS_MARK));
            out.extend_from_slice(fields.0);
            let end = (out.len() - start - 20 * count) as u32;
            out[start + 8 * i..][..8].copy_from_slice(&at.x.to_le_bytes());
            out[start + 8 * (count + i)..][..8].copy_from_slice(&at.y.to_le_bytes());
            out[start + 16 * count + 4 * i..][..4].copy_from_slice(&end.to_le_bytes());
        }
    }

    /// None if the bytes are too few.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        let (count, rest) = bytes.split_first_chunk()?;
        let count = u32::from_le_bytes(*count) as usize;
        let (xs, rest) = rest.split_at_checked(8 * count)?;
        let (ys, rest) = rest.split_at_checked(8 * count)?;
        let (ends, labels) = rest.split_at_checked(4 * count)?;
        Some(Self { xs: xs.as_chunks().0, ys: ys.as_chunks().0, ends: ends.as_chunks().0, labels })
    }

    /// The number of points.
    pub fn count(&self) -> usize {
        self.xs.len()
    }

    /// A point, without its time. None if its label is malformed.
    #[inline]
    pub fn get(&self, i: usize) -> Option<StoredUpdate<'a>> {
        let end = |i: usize| u32::from_le_bytes(self.ends[i]) as usize;
        let (length, label) =
            self.labels.get(i.checked_sub(1).map_or(0, end)..end(i))?.split_first()?;
        let (id, rest) = label.split_at_checked(usize::from(*length) + 1)?;
        let mut parts = rest.splitn(2, |&byte| byte == FIELDS_MARK);
        let (kind, fields) = (parts.next()?, FieldRecord(parts.next().unwrap_or_default()));
        let at = Point::new(f64::from_le_bytes(self.xs[i]), f64::from_le_bytes(self.ys[i]));
        Some(StoredUpdate { kind, fields, ..StoredUpdate::untimed(at, id) })
    }

    /// Offers `best` the points that pass, and shows `taken` each that it takes. Long ids go in `arena`.
    pub fn offer(
        &self,
        metric: &QueryMetric,
        &PointFilter { kind, condition, polygon }: &PointFilter<'_>,
        best: &mut TopK,
        arena: &mut StringArena,
        taken: &mut dyn FnMut(StoredUpdate<'_>),
    ) -> Option<()> {
        let mut score_limit = metric.score_limit(best.limit());
        with_simd!(|simd| {
            for (block, (xs, ys)) in self.xs.chunks(BLOCK).zip(self.ys.chunks(BLOCK)).enumerate() {
                let mut scores = [f64::NAN; BLOCK];
                for ((score, x), y) in scores.iter_mut().zip(xs).zip(ys) {
                    *score =
                        metric.score(Point::new(f64::from_le_bytes(*x), f64::from_le_bytes(*y)));
                }
                for lane in lanes(at_most(simd, &scores, score_limit)) {
                    let point @ StoredUpdate { at, id, .. } = self.get(block * BLOCK + lane)?;
                    if (kind.is_empty() || point.kind == kind)
                        && polygon.is_none_or(|own| own.holds(at))
                        && condition.is_none_or(|own| own.passes(point.fields))
                    {
                        let (length, distance) =
                            (arena.0.len(), metric.distance_given(at, scores[lane]));
                        if best.offer(Hit { id: arena.add(id), distance }, at, arena) {
                            score_limit = metric.score_limit(best.limit());
                            taken(point);
                        } else {
                            arena.0.truncate(length);
                        }
                    }
                }
            }
            Some(())
        })
    }
}
