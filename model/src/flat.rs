//! Batches as bytes: each column is a length and then its records, padded to eight bytes.
//!
//! The bytes are the host's own, and so little-endian on every supported target.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::io::{self, Write};
use std::sync::Arc;

use bytemuck::Pod;
use nearflow_spatial::{Hits, StringArena};

/// The bytes do not hold what they claim to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a batch is cut short or damaged")]
pub struct Damaged;

/// How records become bytes. Every codec gives a record `size_of` bytes.
pub trait Codec {
    /// The codec's name, by which peers check that they agree.
    const NAME: &'static str;
    /// Writes the records.
    fn encode<T: Pod>(records: &[T], out: &mut impl Write) -> io::Result<()>;
    /// Reads records from exactly their bytes, which need not be aligned.
    fn decode<T: Pod>(bytes: &[u8]) -> Result<Vec<T>, Damaged>;
}

/// Copies records as they are. `Pod` guarantees that any bytes are a valid record.
pub struct Plain;

impl Codec for Plain {
    const NAME: &'static str = "plain";

    fn encode<T: Pod>(records: &[T], out: &mut impl Write) -> io::Result<()> {
        out.write_all(bytemuck::cast_slice(records))
    }

    fn decode<T: Pod>(bytes: &[u8]) -> Result<Vec<T>, Damaged> {
        Ok(match bytemuck::try_cast_slice(bytes) {
            Ok(records) => records.to_vec(),
            Err(_) => bytemuck::pod_collect_to_vec(bytes),
        })
    }
}

/// A value made of columns of flat records.
pub trait Flat: Sized {
    /// How many bytes [`write`](Self::write) writes: a multiple of eight.
    fn size(&self) -> usize;
    /// Writes the value.
    fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()>;
    /// Takes one value off the front of `bytes`.
    fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged>;
}

impl<T: Pod> Flat for Vec<T> {
    fn size(&self) -> usize {
        8 + size_of_val(self.as_slice()).next_multiple_of(8)
    }

    fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()> {
        self.len().write::<C>(out)?;
        C::encode(self, out)?;
        out.write_all(&[0; 8][..size_of_val(self.as_slice()).wrapping_neg() % 8])
    }

    fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged> {
        let length = usize::read::<C>(bytes)?.checked_mul(size_of::<T>()).ok_or(Damaged)?;
        let padded = length.checked_next_multiple_of(8).ok_or(Damaged)?;
        C::decode(&bytes.split_off(..padded).ok_or(Damaged)?[..length])
    }
}

macro_rules! flat_scalar {
    ($($type:ty as $wide:ty),*) => {$(
        impl Flat for $type {
            fn size(&self) -> usize {
                size_of::<$wide>()
            }

            fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()> {
                out.write_all(&(*self as $wide).to_le_bytes())
            }

            fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged> {
                let (head, rest) = bytes.split_first_chunk().ok_or(Damaged)?;
                *bytes = rest;
                <$wide>::from_le_bytes(*head).try_into().map_err(|_| Damaged)
            }
        }
    )*};
}
flat_scalar!(usize as u64, u64 as u64, i128 as i128);

impl Flat for bool {
    fn size(&self) -> usize {
        8
    }

    fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()> {
        u64::from(*self).write::<C>(out)
    }

    fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged> {
        u64::read::<C>(bytes).map(|word| word != 0)
    }
}

impl<T: Flat> Flat for Arc<T> {
    fn size(&self) -> usize {
        T::size(self)
    }

    fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()> {
        T::write::<C>(self, out)
    }

    fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged> {
        T::read::<C>(bytes).map(Arc::new)
    }
}

/// A list of values that are themselves made of columns.
impl<T: Flat> Flat for VecDeque<T> {
    fn size(&self) -> usize {
        8 + self.iter().map(T::size).sum::<usize>()
    }

    fn write<C: Codec>(&self, out: &mut impl Write) -> io::Result<()> {
        self.len().write::<C>(out)?;
        self.iter().try_for_each(|value| value.write::<C>(out))
    }

    fn read<C: Codec>(bytes: &mut &[u8]) -> Result<Self, Damaged> {
        (0..usize::read::<C>(bytes)?).map(|_| T::read::<C>(bytes)).collect()
    }
}

/// Implements [`Flat`] for a struct, given all its fields.
#[macro_export]
macro_rules! flat_fields {
    ($type:ty { $($field:tt),* }) => {
        impl $crate::flat::Flat for $type {
            fn size(&self) -> usize {
                0 $(+ $crate::flat::Flat::size(&self.$field))*
            }

            fn write<C: $crate::flat::Codec>(
                &self,
                out: &mut impl std::io::Write,
            ) -> std::io::Result<()> {
                $($crate::flat::Flat::write::<C>(&self.$field, out)?;)*
                Ok(())
            }

            #[allow(clippy::init_numbered_fields)]
            fn read<C: $crate::flat::Codec>(
                bytes: &mut &[u8],
            ) -> Result<Self, $crate::flat::Damaged> {
                Ok(Self { $($field: $crate::flat::Flat::read::<C>(bytes)?),* })
            }
        }
    };
}

flat_fields!(StringArena { 0 });
flat_fields!(Hits { rows, positions, records, arena });

/// A column that most batches leave empty. It stops after its last value that is not all zeros.
pub trait Sparse<T> {
    /// The value of a row.
    fn at(&self, row: usize) -> T;
    /// Sets the value of a row.
    fn put(&mut self, row: usize, value: T);
}

impl<T: Pod> Sparse<T> for Vec<T> {
    #[inline]
    fn at(&self, row: usize) -> T {
        self.get(row).copied().unwrap_or(T::zeroed())
    }

    #[inline]
    fn put(&mut self, row: usize, value: T) {
        if let Some(i) = self.get_mut(row) {
            *i = value;
        } else if bytemuck::bytes_of(&value) != bytemuck::bytes_of(&T::zeroed()) {
            if self.len() < row {
                self.resize(row, T::zeroed());
            }
            self.push(value);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_round_trips_from_any_alignment_and_no_prefix_of_it_reads() {
        let (column, mut bytes) = (vec![[1_u32, 2, 3]; 3], vec![0]);
        column.write::<Plain>(&mut bytes).unwrap();
        assert_eq!(bytes.len() - 1, column.size());
        assert_eq!(Vec::read::<Plain>(&mut &bytes[1..]), Ok(column));
        for end in 1..bytes.len() {
            assert_eq!(Vec::<[u32; 3]>::read::<Plain>(&mut &bytes[1..end]), Err(Damaged));
        }
        assert_eq!(Vec::<u64>::read::<Plain>(&mut &[0xFF; 16][..]), Err(Damaged));
    }
}
