//! Which vector instructions the [searches](super::scan) run on.
//!
//! Code that is generic over [`Simd`] gets AVX2 only by being inlined into the closure given to
//! [`Simd::vectorize`], which is why so much of it is `#[inline(always)]`.

use fearless_simd::Simd;

#[derive(Clone, Copy, Debug)]
pub(super) enum Width {
    Baseline,
    /// The best that this CPU has.
    Widest,
}

impl Width {
    /// The vectors to use in place of the baseline, if any.
    #[inline(always)]
    pub(super) fn wide(self) -> Option<impl Simd> {
        match self {
            Self::Baseline => None,
            Self::Widest => wide(),
        }
    }
}

cfg_select! {
    all(any(target_arch = "x86", target_arch = "x86_64"), target_feature = "sse2") => {
        pub(super) const HAS_VECTORS: bool = true;

        /// The vectors of 16 bytes that every CPU of the target has.
        #[inline(always)]
        pub(super) fn baseline() -> impl Simd {
            let level = fearless_simd::Level::baseline();
            level.as_sse2().expect("the target has SSE2")
        }

        /// Vectors of 32 bytes, if this CPU has them.
        #[inline(always)]
        fn wide() -> Option<impl Simd> {
            fearless_simd::Level::new().as_avx2()
        }
    }
    all(target_arch = "aarch64", target_feature = "neon") => {
        pub(super) const HAS_VECTORS: bool = true;

        #[inline(always)]
        pub(super) fn baseline() -> impl Simd {
            let level = fearless_simd::Level::baseline();
            level.as_neon().expect("the target has NEON")
        }

        #[inline(always)]
        fn wide() -> Option<impl Simd> {
            None::<fearless_simd::Neon>
        }
    }
    all(target_arch = "wasm32", target_feature = "simd128") => {
        pub(super) const HAS_VECTORS: bool = true;

        #[inline(always)]
        pub(super) fn baseline() -> impl Simd {
            let level = fearless_simd::Level::baseline();
            level.as_wasm_simd128().expect("the target has SIMD")
        }

        #[inline(always)]
        fn wide() -> Option<impl Simd> {
            None::<fearless_simd::WasmSimd128>
        }
    }
    _ => {
        /// A loop over bytes is smaller and faster than imitated vectors.
        pub(super) const HAS_VECTORS: bool = false;

        #[inline(always)]
        pub(super) fn baseline() -> impl Simd {
            fearless_simd::Fallback::new()
        }

        #[inline(always)]
        fn wide() -> Option<impl Simd> {
            None::<fearless_simd::Fallback>
        }
    }
}
