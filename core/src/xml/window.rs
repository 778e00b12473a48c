//! A view of fixed size from any place in some bytes, so that vectors need no care at their end.

#[derive(Clone, Copy)]
pub(super) struct Windows<'a, const SIZE: usize> {
    pub(super) bytes: &'a [u8],
    /// The last `SIZE` bytes, and as many zeros.
    tail: &'a Tail<SIZE>,
}

pub(super) type Tail<const SIZE: usize> = [[u8; SIZE]; 2];

impl<'a, const SIZE: usize> Windows<'a, SIZE> {
    /// The caller lends `tail`, all zeros, since moving it would cost more than filling it.
    #[inline(always)]
    pub(super) fn new(bytes: &'a [u8], tail: &'a mut Tail<SIZE>) -> Self {
        match bytes.last_chunk() {
            Some(last) => tail[0] = *last,
            None => tail[0][SIZE - bytes.len()..].copy_from_slice(bytes),
        }
        Self { bytes, tail }
    }

    /// The bytes from `at` on, filled up with zeros. `at` is at most their length.
    #[inline(always)]
    pub(super) fn at(self, at: usize) -> &'a [u8; SIZE] {
        // An element is under 4 GiB, and saying so saves the check on the sum.
        let at = at as u32 as usize;
        let window = match self.bytes.get(at..at + SIZE) {
            Some(window) => window,
            None => &self.tail.as_flattened()[at + SIZE - self.bytes.len()..][..SIZE],
        };
        window.try_into().expect("it has that length")
    }
}
