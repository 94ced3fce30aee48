/// A hash of a packet's addresses and ports. The ingress computes it once and the label carries it,
/// so transit routers never read the IP header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow(u16);

impl Flow {
    /// The label's bottom-of-stack bit lies among the flow's bits, which leaves it 15.
    const BOTTOM_OF_STACK: u16 = 0x0100;

    #[inline]
    pub fn from_bits(bits: u16) -> Self {
        Self(bits | Self::BOTTOM_OF_STACK)
    }

    /// In 32-bit steps, which vector units can multiply.
    #[inline(always)]
    pub fn of(source: u32, destination: u32, ports: u32) -> Self {
        let mix = |word: u32| {
            let product = word.wrapping_mul(0x9e37_79b1);
            product ^ product >> 16
        };
        // A product's top byte needs a second round to reach every bit.
        Self::from_bits(mix(mix(mix(mix(source) ^ destination) ^ ports)) as u16)
    }

    #[inline]
    pub fn hash(key: u64) -> Self {
        Self::from_bits((key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as u16)
    }

    #[inline]
    pub fn bits(self) -> u16 {
        self.0 | Self::BOTTOM_OF_STACK
    }

    /// One of `count` choices. Different salts choose independently.
    #[inline]
    pub fn pick(self, count: u16, salt: u32) -> usize {
        let mixed = (u32::from(self.bits()) ^ salt).wrapping_mul(0x85eb_ca6b);
        let mixed = (mixed ^ mixed >> 15).wrapping_mul(0xc2b2_ae35);
        ((u64::from(mixed) * u64::from(count)) >> 32) as usize
    }
}
