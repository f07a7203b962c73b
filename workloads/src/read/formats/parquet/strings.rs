//! Reading a leaf of strings without a counted reference for each.
//!
//! The library gives every string a handle on its page, which takes half of its time. So it is shown a
//! leaf of integers instead, each of which says where in which page a string lies. Nulls and the codes of
//! the dictionary are still the library's to decode.

use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::Page;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::{self, ColumnDescriptor};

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

    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(vec![Bytes::new()])))
    }

    /// The leaf of integers that stands for `leaf`.
    pub fn leaf_of_places(leaf: &ColumnDescriptor) -> Result<ColumnDescriptor> {
        let integers = types::Type::primitive_type_builder(leaf.name(), Type::INT64).build()?;
        Ok(ColumnDescriptor::new(integers.into(), leaf.max_def_level(), 0, leaf.path().clone()))
    }

    /// Puts places where the page has strings, which follow its `levels` bytes. None if it is not sound.
    pub fn replace_strings(&self, page: &mut Page, levels: Option<usize>) -> Option<()> {
        let is_dictionary = page.is_dictionary_page();
        match page.encoding() {
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY if !is_dictionary => {
                return Some(());
            }
            Encoding::PLAIN | Encoding::PLAIN_DICTIONARY => {}
            _ => return None,
        }
        let (levels, count) = (levels?, page.num_values());
        let (Page::DataPage { buf, .. }
        | Page::DataPageV2 { buf, .. }
        | Page::DictionaryPage { buf, .. }) = page;
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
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
