use eddy_simd::Words;

/// A hash of a packet's addresses and ports. The ingress computes it once and the label carries it,
/// so transit routers never read the IP header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow(u16);

/// What a linecard mixes into its choices among equal ways, so that no tier of them repeats the one before.
pub fn salt(router_id: u32, linecard: usize) -> u32 {
    (router_id << 8 | linecard as u32).wrapping_mul(0x9e37_79b9)
}

impl Flow {
    /// The label's bottom-of-stack bit lies among the flow's bits, which leaves it 15.
    const BOTTOM_OF_STACK: u16 = 0x0100;

    #[inline]
    pub fn from_bits(bits: u16) -> Self {
        Self(bits | Self::BOTTOM_OF_STACK)
    }

    #[inline(always)]
    pub fn of(source: u32, destination: u32, ports: u32) -> Self {
        Self(Self::bits_of(source, destination, ports) as u16)
    }

    /// In the low half of each word. The steps are of 32 bits, which vector units can multiply.
    #[inline(always)]
    pub(super) fn bits_of<W: Words>(source: W, destination: W, ports: W) -> W {
        #[inline(always)]
        fn mix<W: Words>(word: W) -> W {
            let product = word.times(0x9e37_79b1);
            product ^ product.shift_right(16)
        }
        // A product's top byte needs a second round to reach every bit.
        mix(mix(mix(mix(source) ^ destination) ^ ports)) | ports.all(Self::BOTTOM_OF_STACK.into())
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
