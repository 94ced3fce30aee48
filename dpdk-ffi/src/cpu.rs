//! Newer instructions where the processor has them, from a binary that runs on any.

/// Calls `work(state)`, compiled for AVX2, BMI2 and their kin if this processor has them.
///
/// Only code that is inlined into `work` gains, so mark it and its callees `#[inline(always)]`.
/// `state` is an argument, and not a capture, because that tells the compiler that no write to a
/// packet changes it: its fields can stay in registers.
#[inline]
pub fn with_best_instructions<S, R>(state: &S, work: impl FnOnce(&S) -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if x86_64_v3::is_present() {
        // SAFETY: the processor has every feature that the function enables.
        return unsafe { x86_64_v3::call(state, work) };
    }
    portable(state, work)
}

/// The time-stamp counter, which runs at one rate whatever the core's own.
#[inline]
pub fn cycles() -> u64 {
    // SAFETY: reads a register.
    unsafe { dpdk_sys::rte_get_tsc_cycles() }
}

#[inline(never)]
fn portable<S, R>(state: &S, work: impl FnOnce(&S) -> R) -> R {
    work(state)
}

#[cfg(target_arch = "x86_64")]
mod x86_64_v3 {
    use std::arch::is_x86_feature_detected as has;

    #[inline]
    pub fn is_present() -> bool {
        has!("avx2") && has!("bmi1") && has!("bmi2") && has!("movbe") && has!("popcnt")
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,movbe,popcnt")]
    pub fn call<S, R>(state: &S, work: impl FnOnce(&S) -> R) -> R {
        work(state)
    }
}
