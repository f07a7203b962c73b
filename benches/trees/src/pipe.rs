//! Arrays over the pipes between the benchmark and this program, which both use this file.

use std::io::{Read, Write};

use bytemuck::Pod;

pub fn send<T: Pod>(pipe: &mut impl Write, items: &[T]) {
    pipe.write_all(&items.len().to_le_bytes()).unwrap();
    pipe.write_all(bytemuck::cast_slice(items)).unwrap();
    pipe.flush().unwrap();
}

/// None once the other end has closed.
pub fn receive<T: Pod>(pipe: &mut impl Read) -> Option<Vec<T>> {
    let mut length = [0; size_of::<usize>()];
    pipe.read_exact(&mut length).ok()?;
    let mut items = vec![T::zeroed(); usize::from_le_bytes(length)];
    pipe.read_exact(bytemuck::cast_slice_mut(&mut items)).ok().map(|()| items)
}
