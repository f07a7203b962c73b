//! The Hilbert curve, which keeps cells that are near each other near in one order.

/// A cell's key along the Hilbert curve through 2^`order` cells a side.
#[inline]
pub fn hilbert(order: u32, [mut x, mut y]: [u32; 2]) -> u32 {
    let mut key = 0;
    for level in (0..order).rev() {
        let (east, north) = (x >> level & 1, y >> level & 1);
        key = key << 2 | ((3 * east) ^ north);
        // The two southern quarters hold the curve turned on its side.
        if north == 0 {
            (x, y) = if east == 1 { (!y, !x) } else { (y, x) };
        }
    }
    key
}
