//! Counter-based random numbers: any draw can be had without the ones before it.
//!
//! Seeded tables must keep their values in every release, so the generator (SplitMix64, by Steele, Lea and Flood)
//! is written out here, where no dependency can change it.

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

#[derive(Clone, Copy, Debug)]
pub struct Random(u64);

impl Random {
    /// Streams with different names are independent.
    pub fn new(seed: u64, name: &str) -> Self {
        Self(name.bytes().fold(mix(seed.wrapping_add(GOLDEN_GAMMA)), |state, byte| mix(state ^ u64::from(byte))))
    }

    /// The `index`-th of many independent streams.
    pub fn fork(self, index: u64) -> Self {
        Self(mix(self.0.wrapping_add(index.wrapping_mul(GOLDEN_GAMMA))))
    }

    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_GAMMA);
        mix(self.0)
    }

    /// Uniform between 0 and 1, and never either.
    pub fn unit(&mut self) -> f64 {
        ((self.bits() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    pub fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.bits()) * u128::from(bound)) >> 64) as u64
    }
}
