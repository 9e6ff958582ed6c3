//! Asking for memory before it is needed. A large simulation would otherwise spend most of its time waiting for it.

const LINE_BYTES: usize = 64;
/// A node with hundreds of links reads them in order, which the processor foresees by itself.
const MOST_BYTES: usize = 4096;

#[inline]
pub(crate) fn prefetch<T: ?Sized>(value: &T) {
    let start = std::ptr::from_ref(value).cast::<u8>();
    let before = start.addr() % LINE_BYTES;
    for offset in (0..before + size_of_val(value).min(MOST_BYTES)).step_by(LINE_BYTES) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(offset));
    }
}
