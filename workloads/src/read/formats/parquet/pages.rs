//! What stands between a damaged file and the `parquet` crate, which trusts the sizes that it reads.

use std::io::{BufReader, Read};

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{ChunkReader, Length};

use super::strings::StringPages;
use crate::read::bytes::FileReader;
use crate::read::limits::MAX_PARQUET_BLOCK_BYTES;

pub(super) struct ParquetBytes(pub FileReader);

impl ParquetBytes {
    fn at(&self, offset: u64) -> FileReader {
        let mut reader = self.0.clone();
        reader.offset = offset;
        reader
    }
}

impl Length for ParquetBytes {
    fn len(&self) -> u64 {
        self.0.size
    }
}

impl ChunkReader for ParquetBytes {
    type T = BufReader<FileReader>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::with_capacity(1024, self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.0.size {
            return Err(ParquetError::EOF("a part lies past its end".to_owned()));
        }
        check_size(length)?;
        let mut bytes = vec![0; length];
        self.at(start).read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

fn check_size(length: usize) -> Result<()> {
    match length {
        ..=MAX_PARQUET_BLOCK_BYTES => Ok(()),
        _ => Err(ParquetError::General(format!(
            "a page or the footer is larger than the limit of {} MiB",
            MAX_PARQUET_BLOCK_BYTES >> 20
        ))),
    }
}

/// How much of a page comes before its values.
fn level_bytes(page: &Page, has_levels: bool) -> Option<usize> {
    Some(match page {
        Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
            *def_levels_byte_len as usize + *rep_levels_byte_len as usize
        }
        Page::DataPage { buf, .. } if has_levels => {
            4 + u32::from_le_bytes(*buf.first_chunk()?) as usize
        }
        _ => 0,
    })
}

/// Refuses pages whose counts would have the decoder take memory without end.
pub(super) struct CheckedPages {
    pub pages: Box<dyn PageReader>,
    /// Whether data pages start with definition levels.
    pub has_levels: bool,
    /// If the decoder is to get the places of strings, where those are kept.
    pub strings: Option<StringPages>,
}

impl CheckedPages {
    /// None if the page is not sound.
    fn check(&self, page: &Page) -> Option<()> {
        use Encoding::*;
        let (count, bytes) = (u64::from(page.num_values()), &page.buffer()[..]);
        if page.is_dictionary_page() {
            return (count <= bytes.len() as u64).then_some(());
        }
        if !matches!(
            page.encoding(),
            DELTA_BINARY_PACKED | DELTA_LENGTH_BYTE_ARRAY | DELTA_BYTE_ARRAY
        ) {
            return Some(());
        }
        let mut header = bytes.get(level_bytes(page, self.has_levels)?..)?;
        let mut next = || prost::encoding::decode_varint(&mut header).unwrap_or(0);
        let (block, _, values) = (next(), next(), next());
        (block <= 1 << 24 && values <= count.min(MAX_PARQUET_BLOCK_BYTES as u64 / 4)).then_some(())
    }
}

impl Iterator for CheckedPages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}

impl PageReader for CheckedPages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let Some(mut page) = self.pages.get_next_page()? else { return Ok(None) };
        check_size(page.buffer().len())?;
        let unsound = || ParquetError::General("a page claims more values than it has".to_owned());
        self.check(&page).ok_or_else(unsound)?;
        if let Some(strings) = &self.strings {
            let levels = level_bytes(&page, self.has_levels);
            let unlike =
                || ParquetError::General("a page of strings is not as its column says".to_owned());
            strings.replace_strings(&mut page, levels).ok_or_else(unlike)?;
        }
        Ok(Some(page))
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.pages.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.pages.skip_next_page()
    }
}
