//! Sets of IP addresses.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

/// An IP address, or a network such as `10.0.0.0/8`.
///
/// ```
/// use tercet::transport::IpRange;
///
/// let range: IpRange = "10.0.0.0/8".parse()?;
/// assert!(range.contains("10.1.2.3".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct IpRange {
    first: IpAddr,
    prefix: u8,
}

impl IpRange {
    /// Whether `address` is in it. An IPv4 address counts also in the form that a socket for both
    /// families gives it.
    pub fn contains(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        address.is_ipv4() == self.first.is_ipv4()
            && (bits(address) ^ bits(self.first)).leading_zeros() >= self.prefix.into()
    }
}

impl From<IpAddr> for IpRange {
    fn from(address: IpAddr) -> Self {
        let first = address.to_canonical();
        let prefix = if first.is_ipv4() { 32 } else { 128 };
        Self { first, prefix }
    }
}

impl FromStr for IpRange {
    type Err = IpRangeError;

    fn from_str(text: &str) -> Result<Self, IpRangeError> {
        let (address, prefix) = text.split_once('/').unzip();
        let address = address.unwrap_or(text).parse::<IpAddr>();
        let single = Self::from(address.or(Err(IpRangeError::Malformed))?);
        let prefix = prefix.map_or(Some(single.prefix), |it| it.parse().ok());
        let prefix = prefix.filter(|prefix| *prefix <= single.prefix);
        let prefix = prefix.ok_or(IpRangeError::Malformed)?;
        // `10.1.2.3/8` may be meant for one machine, and would trust sixteen million.
        match bits(single.first).trailing_zeros() + u32::from(prefix) >= 128 {
            true => Ok(Self { prefix, ..single }),
            false => Err(IpRangeError::HostBitsSet),
        }
    }
}

impl fmt::Display for IpRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.first, self.prefix)
    }
}

/// Why a text is no [`IpRange`].
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum IpRangeError {
    /// It is neither an address nor a network.
    #[error("expected an IP address or a network, such as 127.0.0.1 or 10.0.0.0/8")]
    Malformed,
    /// It has bits set behind its prefix.
    #[error("name a network by its first address, or one machine without a slash")]
    HostBitsSet,
}

/// From the highest bit down, for either family.
fn bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => u128::from(address.to_bits()) << 96,
        IpAddr::V6(address) => address.to_bits(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_holds_its_addresses_and_no_others() {
        for (range, inside, outside) in [
            ("127.0.0.1", "::ffff:127.0.0.1", "127.0.0.0"),
            ("10.0.0.0/7", "11.255.255.255", "12.0.0.0"),
            ("0.0.0.0/0", "192.0.2.1", "::1"),
            ("2001:db8::/32", "2001:db8:ffff::1", "32.1.13.184"),
            ("::1/128", "::1", "::"),
            ("::/0", "2001:db8::1", "::ffff:192.0.2.1"),
        ] {
            let range: IpRange = range.parse().unwrap();
            assert!(range.contains(inside.parse().unwrap()), "{range}");
            assert!(!range.contains(outside.parse().unwrap()), "{range}");
            assert_eq!(range.to_string().parse(), Ok(range));
        }
        for text in [
            "",
            "localhost",
            "10.0.0.0/",
            "10.0.0.0/33",
            "::/129",
            "10.0.0.1:80",
        ] {
            assert_eq!(text.parse::<IpRange>(), Err(IpRangeError::Malformed));
        }
        assert_eq!(
            "10.1.2.3/8".parse::<IpRange>(),
            Err(IpRangeError::HostBitsSet)
        );
    }
}
