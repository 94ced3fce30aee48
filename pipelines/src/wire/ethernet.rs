use super::field;
use crate::Mac;

pub const LEN: usize = 14;

pub const IPV4: u16 = 0x0800;
pub const ARP: u16 = 0x0806;
pub const MPLS: u16 = 0x8847;
/// IEEE's first local experimental EtherType.
pub const CONTROL: u16 = 0x88b5;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header(pub [u8; LEN]);

impl Header {
    #[inline]
    pub fn new(to: Mac, from: Mac, ethertype: u16) -> Self {
        let mut bytes = [0; LEN];
        bytes[..6].copy_from_slice(&to.0);
        bytes[6..12].copy_from_slice(&from.0);
        bytes[12..].copy_from_slice(&ethertype.to_be_bytes());
        Self(bytes)
    }

    #[inline]
    pub fn of(frame: &[u8]) -> Option<Self> {
        frame.first_chunk().copied().map(Self)
    }

    #[inline]
    pub fn to(&self) -> Mac {
        Mac(field(&self.0, 0))
    }

    #[inline]
    pub fn from(&self) -> Mac {
        Mac(field(&self.0, 6))
    }

    #[inline]
    pub fn ethertype(&self) -> u16 {
        u16::from_be_bytes(field(&self.0, 12))
    }
}
