//! The codec by which records cross processes.

/// Checked plain bytes.
#[cfg(not(feature = "abomonation"))]
pub use nearflow_model::flat::Plain as WireCodec;

#[cfg(feature = "abomonation")]
pub use abomonated::WireCodec;

/// The only unsafe code in the library.
///
/// Abomonation is unsound for types with padding or pointers, and for unaligned input
/// (RUSTSEC-2021-0120). Here it sees only `Pod` records, which have neither and are valid for any
/// bytes, and it decodes from a buffer of those records, which is aligned for them.
#[cfg(feature = "abomonation")]
#[allow(unsafe_code)]
mod abomonated {
    use std::io::{self, Write};

    use bytemuck::Pod;
    use nearflow_model::flat::{Codec, Damaged};

    #[repr(transparent)]
    struct PodRecord<T>(T);

    impl<T: Pod> abomonation::Abomonation for PodRecord<T> {}

    /// Abomonation, one record at a time.
    pub struct WireCodec;

    impl Codec for WireCodec {
        const NAME: &'static str = "abomonation";

        fn encode<T: Pod>(records: &[T], out: &mut impl Write) -> io::Result<()> {
            // SAFETY: a `Pod` has no padding, so every byte that is read is initialised.
            records.iter().try_for_each(|&one| unsafe { abomonation::encode(&PodRecord(one), out) })
        }

        fn decode<T: Pod>(bytes: &[u8]) -> Result<Vec<T>, Damaged> {
            let mut aligned: Vec<T> = bytemuck::pod_collect_to_vec(bytes);
            let mut records = Vec::with_capacity(aligned.len());
            let mut rest: &mut [u8] = bytemuck::cast_slice_mut(&mut aligned);
            while !rest.is_empty() {
                // SAFETY: `rest` starts at a record of `aligned`, and any bytes are a valid `T`.
                let decoded = unsafe { abomonation::decode::<PodRecord<T>>(rest) };
                let (record, after) = decoded.ok_or(Damaged)?;
                records.push(record.0);
                rest = after;
            }
            Ok(records)
        }
    }
}
