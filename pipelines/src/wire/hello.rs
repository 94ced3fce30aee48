//! The message that shows a link to be alive and rightly cabled.

use arrayvec::{ArrayString, ArrayVec};

use super::control::Body;
use super::field;
use crate::Destination;

pub const MAX_PORT_NAME: usize = 48;
const FIXED_LEN: usize = 18;

/// One end of a link. Both ends of a fabric link have an empty port name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Endpoint {
    pub router: Destination,
    pub port: ArrayString<MAX_PORT_NAME>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    pub from: Endpoint,
    /// Changes whenever the sender gives the link up. Never 0.
    pub session: u32,
    /// The last session that the sender heard from the far end, or 0.
    pub echo: u32,
    /// The sender still has the link in its first DAG.
    pub fresh: bool,
    /// The digest of the sender's network file.
    pub file: u32,
    /// Between the sender's hellos, rounded up.
    pub interval_ms: u16,
}

impl Endpoint {
    pub(crate) fn to_bytes(self) -> ArrayVec<u8, { 3 + MAX_PORT_NAME }> {
        let [high, low] = self.router.0.to_be_bytes();
        [high, low, self.port.len() as u8].into_iter().chain(self.port.bytes()).collect()
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let (&[high, low, length], rest) = bytes.split_first_chunk()?;
        let port = ArrayString::from(core::str::from_utf8(rest.get(..length.into())?).ok()?).ok()?;
        Some(Self { router: Destination(u16::from_be_bytes([high, low])), port })
    }
}

impl Hello {
    /// An authenticated hello also says whom it is for, so that whoever gets it can check it.
    pub(crate) fn to_body_for(self, to: &Endpoint) -> Body {
        self.to_body().into_iter().chain(to.to_bytes()).collect()
    }

    pub(crate) fn parse_addressed(body: &[u8]) -> Option<(Self, Endpoint)> {
        let hello = Self::parse(body)?;
        Some((hello, Endpoint::parse(body.get(FIXED_LEN + hello.from.port.len()..)?)?))
    }

    pub fn to_body(&self) -> Body {
        let (id, name) = (self.from.router.0.to_be_bytes(), self.from.port.as_bytes());
        let rest = [u8::from(self.fresh), name.len() as u8];
        [
            &self.session.to_be_bytes()[..],
            &self.echo.to_be_bytes(),
            &self.file.to_be_bytes(),
            &self.interval_ms.to_be_bytes(),
            &id,
            &rest,
            name,
        ]
        .into_iter()
        .flatten()
        .copied()
        .collect()
    }

    /// Bytes after the name are ignored, so that later versions can add fields.
    pub fn parse(body: &[u8]) -> Option<Self> {
        let (fixed, rest) = body.split_first_chunk::<FIXED_LEN>()?;
        let name = core::str::from_utf8(rest.get(..fixed[17].into())?).ok()?;
        let hello = Self {
            from: Endpoint {
                router: Destination(u16::from_be_bytes(field(fixed, 14))),
                port: ArrayString::from(name).ok()?,
            },
            session: u32::from_be_bytes(field(fixed, 0)),
            echo: u32::from_be_bytes(field(fixed, 4)),
            fresh: fixed[16] & 1 == 1,
            file: u32::from_be_bytes(field(fixed, 8)),
            interval_ms: u16::from_be_bytes(field(fixed, 12)),
        };
        (hello.session != 0).then_some(hello)
    }
}
