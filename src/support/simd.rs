//! The processor's vector units, and running code that was compiled for one of them.

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Simd {
    /// Whatever the target always has, such as NEON.
    Baseline,
    Avx2,
    Avx512,
}

/// Work whose loops are worth compiling once for each vector unit.
pub trait Vectorised {
    /// Only what is inlined into this, and this into its caller, gets the unit's instructions.
    fn run(self);
}

impl<F: FnOnce()> Vectorised for F {
    #[inline(always)]
    fn run(self) {
        self();
    }
}

/// Runs a short loop over a column with the widest instructions, which the compiler may not assume on its own.
#[inline(always)]
pub fn vectorised(work: impl FnOnce()) {
    Simd::detect().run(work);
}

impl Simd {
    /// The widest unit of this processor.
    #[inline]
    pub fn detect() -> Self {
        static WIDEST: LazyLock<Simd> = LazyLock::new(Simd::ask_the_processor);
        *WIDEST
    }

    fn ask_the_processor() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            let has_avx512 = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq");
            return if has_avx512 { Self::Avx512 } else { Self::Avx2 };
        }
        Self::Baseline
    }

    /// The widest that the processor has, up to any limit.
    pub fn within(limit: Option<Self>) -> Self {
        limit.map_or(Self::detect(), |limit| limit.min(Self::detect()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Baseline => "baseline SIMD",
            Self::Avx2 => "AVX2",
            Self::Avx512 => "AVX-512",
        }
    }

    #[cfg(target_arch = "x86_64")]
    pub fn run(self, work: impl Vectorised) {
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2(work: impl Vectorised) {
            work.run();
        }

        #[target_feature(enable = "avx2,fma,avx512f,avx512dq")]
        fn with_avx512(work: impl Vectorised) {
            work.run();
        }

        // SAFETY: no function is chosen beyond what the processor is detected to have.
        #[allow(unsafe_code)]
        match self.min(Self::detect()) {
            Self::Avx512 => unsafe { with_avx512(work) },
            Self::Avx2 => unsafe { with_avx2(work) },
            Self::Baseline => work.run(),
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    pub fn run(self, work: impl Vectorised) {
        work.run();
    }
}
