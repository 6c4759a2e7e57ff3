//! Reads single values. An error finishes the sentence "`key` cannot be `value`: ".

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::{IpNet, Ipv6Net};
use segscope_p4src::contract::TIME_SHIFTS;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::LabelRange;

use crate::network::Loss;
use crate::sid::Csid;
use crate::suggest;

pub(crate) type Parsed<T> = Result<T, String>;

/// A name becomes part of a file's name, and stands before the slash in `r1/2`.
pub(super) fn name(text: &str) -> Parsed<()> {
    let is_fine = text.len() <= 64
        && text.starts_with(|c: char| c.is_alphanumeric() || c == '_')
        && text.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    is_fine.then_some(()).ok_or_else(|| {
        "a name has up to 64 letters, digits, `_`, `-` and `.`, and starts with neither of the last two".into()
    })
}

pub(super) fn one_of<'a, T: Copy>(choices: &'a [(&str, T)]) -> impl Fn(&str) -> Parsed<T> + 'a {
    move |text| {
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        found.map(|(_, value)| *value).ok_or_else(|| suggest(text, choices.iter().map(|(name, _)| *name)))
    }
}

pub(super) fn boolean(text: &str) -> Parsed<bool> {
    let words = [("true", true), ("false", false), ("yes", true), ("no", false), ("on", true), ("off", false)];
    one_of(&words)(text).map_err(|_| "it is true or false".into())
}

fn strip_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

/// Decimal, or hexadecimal after `0x`.
pub(super) fn number<T: TryFrom<u64>>(range: RangeInclusive<u64>) -> impl Fn(&str) -> Parsed<T> {
    move |text| {
        let value = strip_0x(text).map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
        let value = value.ok().filter(|value| range.contains(value)).and_then(|value| value.try_into().ok());
        value.ok_or_else(|| format!("it is a whole number from {} to {}", range.start(), range.end()))
    }
}

/// Hexadecimal, however it is typed.
pub(super) fn csid(text: &str) -> Parsed<Csid> {
    match u16::from_str_radix(strip_0x(text).unwrap_or(text), 16) {
        Ok(0) => Err("0 marks the end of a container".into()),
        Ok(value) => Ok(Csid(value)),
        Err(_) => Err("it is a hexadecimal number of 16 bits, such as 0x050c".into()),
    }
}

pub(super) fn address(text: &str) -> Parsed<IpAddr> {
    let net = subnet_address(text)?;
    (net.prefix_len() == net.max_prefix_len())
        .then(|| net.addr())
        .ok_or_else(|| "it is one address, not a subnet".into())
}

/// An address that something can have, with or without the length of its subnet.
pub(super) fn subnet_address(text: &str) -> Parsed<IpNet> {
    let net = with_length(text)?;
    let is_unicast = !net.addr().is_multicast() && !net.addr().is_unspecified();
    is_unicast.then_some(net).ok_or_else(|| "it must be a unicast address".into())
}

fn with_length(text: &str) -> Parsed<IpNet> {
    let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
    let address: IpAddr =
        address.parse().map_err(|_| format!("`{}` is not an IPv4 or IPv6 address", address.escape_debug()))?;
    let Some(length) = length else { return Ok(address.into()) };
    let net = length.parse().ok().and_then(|length| IpNet::new(address, length).ok());
    net.ok_or_else(|| format!("the length after the slash is 0 to {}", IpNet::from(address).max_prefix_len()))
}

pub(crate) fn prefix(text: &str) -> Parsed<IpNet> {
    let net = with_length(text)?;
    (net == net.trunc())
        .then_some(net)
        .ok_or_else(|| format!("it has bits set past its length; did you mean {}?", net.trunc()))
}

/// A SID block or a locator, which must leave room for a function.
pub(super) fn sid_prefix(text: &str) -> Parsed<Ipv6Net> {
    match prefix(text)? {
        IpNet::V6(net) if (8..=112).contains(&net.prefix_len()) => Ok(net),
        _ => Err("it is an IPv6 prefix of 8 to 112 bits, such as 2001:db8:100::/48".into()),
    }
}

pub(super) fn sid(text: &str) -> Parsed<Ipv6Addr> {
    text.parse().map_err(|_| "it is not an IPv6 address".into())
}

pub(super) fn mac(text: &str) -> Parsed<Mac> {
    text.parse::<Mac>().map_err(|error| error.to_string())
}

pub(super) fn unicast_mac(text: &str) -> Parsed<Mac> {
    Some(mac(text)?).filter(|mac| !mac.is_multicast()).ok_or_else(|| "it is a multicast address".into())
}

pub(super) fn socket_address(text: &str) -> Parsed<String> {
    let is_host = |host: &str| match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(inner) => inner.parse::<Ipv6Addr>().is_ok(),
        None => !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)),
    };
    match text.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0) => Ok(text.to_owned()),
        _ => Err("it is a host and a port, such as 127.0.0.1:9559".into()),
    }
}

pub(super) fn ipfix_collector(text: &str) -> Parsed<SocketAddr> {
    const PORT: u16 = 4739;
    let parsed = text.parse().or_else(|_| text.parse::<IpAddr>().map(|address| (address, PORT).into()));
    let collector = parsed.ok().filter(|collector: &SocketAddr| collector.port() != 0);
    collector.ok_or_else(|| "it is an IP address with an optional UDP port, such as 192.0.2.9:4739".into())
}

/// `low-high`, or one number.
fn span(text: &str, limits: RangeInclusive<u64>) -> Parsed<(u32, u32)> {
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    let bounds = (number(limits.clone())(low.trim()), number(limits.clone())(high.trim()));
    match bounds {
        (Ok(low), Ok(high)) if low <= high => Ok((low, high)),
        _ => Err(format!("it is a number or a range `low-high`, within {} to {}", limits.start(), limits.end())),
    }
}

pub(crate) fn ports(text: &str) -> Parsed<RangeInclusive<u16>> {
    span(text, 0..=65535).map(|(low, high)| low as u16..=high as u16)
}

/// Labels below 16 are reserved.
pub(super) fn labels(text: &str) -> Parsed<LabelRange> {
    span(text, 16..=0xf_ffff).map(|(first, last)| LabelRange { first, size: last - first + 1 })
}

pub(crate) fn protocol(text: &str) -> Parsed<u8> {
    let names = [("icmp", 1), ("tcp", 6), ("udp", 17), ("gre", 47), ("esp", 50), ("icmpv6", 58), ("sctp", 132)];
    if text.starts_with(|c: char| c.is_ascii_digit()) { number(0..=255)(text) } else { one_of(&names)(text) }
}

/// A number, or a name from RFC 2474, 2597 or 3246.
pub(crate) fn dscp(text: &str) -> Parsed<u8> {
    match text.to_ascii_lowercase().as_bytes() {
        b"ef" => Ok(46),
        [b'c', b's', class @ b'0'..=b'7'] => Ok((class - b'0') << 3),
        [b'a', b'f', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => Ok((class - b'0') << 3 | (drop - b'0') << 1),
        _ => number(0..=63)(text).map_err(|why| format!("{why}, or a name such as ef, af21 or cs6")),
    }
}

/// The same for a command, whose error is a whole sentence.
pub(crate) fn dscp_option(text: &str) -> Result<u8, String> {
    dscp(text).map_err(|why| format!("`{}` is no DSCP: {why}", text.escape_debug()))
}

pub(super) fn delay(text: &str) -> Parsed<Duration> {
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let units = [("ns", 1.0), ("us", 1e3), ("µs", 1e3), ("μs", 1e3), ("ms", 1e6), ("s", 1e9)];
    match (amount.trim().parse::<f64>(), one_of(&units)(unit)) {
        (Ok(amount), Ok(nanos)) if (0.0..=1e10).contains(&(amount * nanos)) => {
            Ok(Duration::from_nanos((amount * nanos).round() as u64))
        }
        (Ok(0.0), _) if unit.is_empty() => Ok(Duration::ZERO),
        _ => Err("it is a time of at most 10s with its unit, such as 500us or 5ms".into()),
    }
}

/// In bits a second. A bare number could be in any unit, and a `B` could be bytes, so both are refused.
pub(super) fn speed(text: &str) -> Parsed<u64> {
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (prefix, bits) = unit.split_at_checked(1).unwrap_or_default();
    let is_bits = ["", "bit", "bit/s", "bps", "b/s", "b", "bE", "BIT", "BIT/S", "BPS"].contains(&bits);
    match (amount.trim().parse::<f64>(), one_of(&[("k", 1e3), ("M", 1e6), ("G", 1e9), ("T", 1e12)])(prefix)) {
        (Ok(amount), Ok(scale)) if is_bits && (1e3..=1e14).contains(&(amount * scale)) => Ok((amount * scale) as u64),
        _ => Err("it is bits a second with k, M, G or T, such as 100M or 25Gbit/s".into()),
    }
}

/// A bare number could be a share or a percentage, so it is refused.
pub(super) fn loss(text: &str) -> Parsed<Loss> {
    match text.strip_suffix('%').or((text == "0").then_some(text)).map(|amount| amount.trim().parse::<f64>()) {
        Some(Ok(percent @ 0.0..=100.0)) => Ok(Loss { per_million: (percent * 1e4).round() as u32 }),
        _ => Err("it is 0% to 100%, with the sign, such as 0.5%".into()),
    }
}

/// IPv6 needs 1280 bytes.
pub(super) fn mtu(text: &str) -> Parsed<u16> {
    number(1280..=9216)(text)
}

pub(super) fn text(text: &str) -> Parsed<String> {
    (!text.is_empty()).then(|| text.to_owned()).ok_or_else(|| "it is empty".into())
}

/// A shift, or one of SAI's names for one. Linux has coarser ones than our program.
pub(super) fn time_template(text: &str, is_ours: bool) -> Parsed<u8> {
    let shift = number(u64::from(*TIME_SHIFTS.start())..=if is_ours { u64::from(*TIME_SHIFTS.end()) } else { 25 });
    let named = one_of(&[("template1", 8), ("template2", 12), ("template3", 16), ("template4", 20)])(text);
    named.or_else(|_| shift(text)).map_err(|why| format!("{why}, or template1 to template4"))
}
