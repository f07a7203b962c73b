//! A vector that grows without copying, and so without a peak of twice its size.

use std::ops::{Index, IndexMut, Range};

use nearflow_model::flat::Sparse;
use prefetch_index::prefetch_index;

/// Just under 2 MiB. An allocator adds room to align a page, and mimalloc rounds up anything above
/// that size by an eighth.
const PAGE_BYTES: usize = (2 << 20) - 64;

pub(super) struct Paged<T> {
    pages: Vec<Vec<T>>,
    len: usize,
}

impl<T> Paged<T> {
    const PAGE: usize = PAGE_BYTES / size_of::<T>();
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self { pages: Vec::new(), len: 0 }
    }
}

impl<T: bytemuck::Pod> Paged<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) {
        if self.len == self.pages.len() * Self::PAGE {
            self.add_page();
        }
        self.pages[self.len / Self::PAGE].push(item);
        self.len += 1;
    }

    #[cold]
    fn add_page(&mut self) {
        self.pages.push(Vec::with_capacity(if self.len == 0 { 0 } else { Self::PAGE }));
    }

    pub fn truncate(&mut self, len: usize) {
        self.pages.truncate(len.div_ceil(Self::PAGE));
        if let Some(last) = self.pages.get_mut(len / Self::PAGE) {
            last.truncate(len % Self::PAGE);
        }
        self.len = self.len.min(len);
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.pages.get_mut(index / Self::PAGE)?.get_mut(index % Self::PAGE)
    }

    /// The items in a range, page by page.
    #[inline]
    pub fn slices(&self, Range { start, end }: Range<usize>) -> impl Iterator<Item = &[T]> {
        (start / Self::PAGE..end.div_ceil(Self::PAGE)).map(move |page| {
            let first = page * Self::PAGE;
            &self.pages[page][start.saturating_sub(first)..Self::PAGE.min(end - first)]
        })
    }

    /// Starts to load an item, if there is one at `index`.
    #[inline]
    pub fn prefetch(&self, index: usize) {
        if let Some(page) = self.pages.get(index / Self::PAGE) {
            prefetch_index(page, index % Self::PAGE);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }
}

impl<T: bytemuck::Pod + PartialEq> Sparse<T> for Paged<T> {
    #[inline(always)]
    fn at(&self, row: usize) -> T {
        if row < self.len { self[row] } else { T::zeroed() }
    }

    #[inline(always)]
    fn put(&mut self, row: usize, value: T) {
        if row < self.len {
            self[row] = value;
        } else if value != T::zeroed() {
            (self.len..row).for_each(|_| self.push(T::zeroed()));
            self.push(value);
        }
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.pages[index / Self::PAGE][index % Self::PAGE]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / Self::PAGE][index % Self::PAGE]
    }
}
