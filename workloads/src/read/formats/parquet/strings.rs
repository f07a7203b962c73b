//! Reading a leaf of strings without a counted reference for each.
//!
//! The library gives every string a handle on its page, which takes half of its time. So it is shown a
//! leaf of integers instead, each of which says where in which page a string lies. Nulls and the codes of
//! the dictionary are still the library's to decode.

use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, get_column_reader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::{self, ColumnDescriptor};

use super::pages::{CheckedPages, level_bytes};

/// The pages that hold strings. The first is the dictionary, or else empty.
#[derive(Clone)]
pub(super) struct StringPages(Arc<Mutex<Vec<Bytes>>>);

impl StringPages {
    /// Whether its strings lie whole in its pages.
    pub fn suit(chunk: &ColumnChunkMetaData) -> bool {
        use Encoding::*;
        chunk.column_type() == Type::BYTE_ARRAY
            && chunk
                .encodings()
                .all(|encoding| matches!(encoding, PLAIN | PLAIN_DICTIONARY | RLE_DICTIONARY | RLE))
    }

    /// With the reader of the strings' places.
    pub fn open(leaf: &ColumnDescriptor, pages: CheckedPages) -> Result<(Self, ColumnReader)> {
        let integers = types::Type::primitive_type_builder(leaf.name(), Type::INT64).build()?;
        let leaf =
            ColumnDescriptor::new(integers.into(), leaf.max_def_level(), 0, leaf.path().clone());
        let strings = Self(Arc::new(Mutex::new(vec![Bytes::new()])));
        Ok((
            strings.clone(),
            get_column_reader(leaf.into(), Box::new(PlacePages { pages, strings })),
        ))
    }

    /// Lets `read` see the pages, and then frees those that no later place can name.
    pub fn with<R>(&self, read: impl FnOnce(&[Bytes]) -> R) -> R {
        let mut pages = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = read(&pages);
        let earlier = pages[1..].iter_mut().rev().skip(1);
        earlier.take_while(|page| !page.is_empty()).for_each(|page| *page = Bytes::new());
        outcome
    }
}

/// The string at a place: a page's number, and in the low half the offset of the string's length.
#[inline]
pub(super) fn string_at(pages: &[Bytes], place: i64) -> &[u8] {
    split_string(&pages[(place >> 32) as usize][place as u32 as usize..])
        .map_or(&[], |split| split.0)
}

#[inline]
fn split_string(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}

struct PlacePages {
    pages: CheckedPages,
    strings: StringPages,
}

impl PlacePages {
    /// Puts places where the page has strings. None if it is not sound.
    fn replace_strings(&self, page: &mut Page) -> Option<()> {
        let is_dictionary = page.is_dictionary_page();
        match page.encoding() {
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY if !is_dictionary => {
                return Some(());
            }
            Encoding::PLAIN | Encoding::PLAIN_DICTIONARY => {}
            _ => return None,
        }
        let (levels, count) = (level_bytes(page, self.pages.has_levels)?, page.num_values());
        let (Page::DataPage { buf, .. }
        | Page::DataPageV2 { buf, .. }
        | Page::DictionaryPage { buf, .. }) = page;
        let mut kept = self.strings.0.lock().unwrap_or_else(PoisonError::into_inner);
        let number = if is_dictionary { 0 } else { kept.len() };
        let (start, mut rest) = buf.split_at_checked(levels)?;
        let mut places = Vec::with_capacity(buf.len());
        places.extend_from_slice(start);
        for _ in 0..count {
            // Nulls take no room, so the strings may end before the count does.
            let Some((_, after)) = split_string(rest) else { break };
            places.extend_from_slice(
                &((number as u64) << 32 | (buf.len() - rest.len()) as u64).to_le_bytes(),
            );
            rest = after;
        }
        kept.extend((!is_dictionary).then(Bytes::new));
        kept[number] = std::mem::replace(buf, places.into());
        Some(())
    }
}

impl Iterator for PlacePages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for PlacePages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.pages.get_next_page()? else { return Ok(None) };
        let unsound =
            || ParquetError::General("a page of strings is not as its column says".to_owned());
        self.replace_strings(&mut page).ok_or_else(unsound).map(|()| Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}
