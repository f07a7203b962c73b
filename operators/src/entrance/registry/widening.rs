//! A column of numbers that takes a wider type only once a value needs it.

use bytemuck::Pod;
use nearflow_model::flat::Sparse;

use super::paged::Paged;

/// At most one of the two has rows.
#[derive(Default)]
pub(super) struct Widening<Narrow, Wide> {
    narrow: Paged<Narrow>,
    wide: Paged<Wide>,
}

impl<Narrow: Pod, Wide: Pod> Widening<Narrow, Wide> {
    #[inline]
    pub fn len(&self) -> usize {
        self.narrow.len() + self.wide.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn prefetch(&self, row: usize) {
        if self.wide.is_empty() { self.narrow.prefetch(row) } else { self.wide.prefetch(row) }
    }

    pub fn truncate(&mut self, len: usize) {
        self.narrow.truncate(len);
        self.wide.truncate(len);
    }
}

impl<Narrow, Wide> Sparse<Wide> for Widening<Narrow, Wide>
where
    Narrow: Pod + PartialEq + TryFrom<Wide>,
    Wide: Pod + PartialEq + From<Narrow>,
{
    #[inline(always)]
    fn at(&self, row: usize) -> Wide {
        if row < self.narrow.len() { self.narrow[row].into() } else { self.wide.at(row) }
    }

    #[inline(always)]
    fn put(&mut self, row: usize, value: Wide) {
        match Narrow::try_from(value) {
            Ok(narrow) if self.wide.is_empty() => self.narrow.put(row, narrow),
            _ => {
                let narrow = std::mem::take(&mut self.narrow);
                (0..narrow.len()).for_each(|row| self.wide.push(narrow[row].into()));
                self.wide.put(row, value);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_outlast_the_widening() {
        let mut column = Widening::<u8, u32>::default();
        [(1, 255), (4, 7), (3, 256), (6, 1)]
            .into_iter()
            .for_each(|(row, value)| column.put(row, value));
        assert_eq!(Vec::from_iter((0..8).map(|row| column.at(row))), [0, 255, 0, 256, 7, 0, 1, 0]);
        column.truncate(2);
        assert_eq!((column.len(), column.at(1), column.at(3)), (2, 255, 0));
    }
}
