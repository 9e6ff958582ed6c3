//! Addresses as people write them.

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

pub fn parse_group(text: &str) -> Result<SocketAddr, String> {
    let group = parse_address(text).filter(|group| group.ip().is_multicast() && group.port() != 0);
    group.ok_or(format!("{text:?} is not a multicast group and port, such as 239.255.74.57:7457 or [ff02::7457]:7457"))
}

/// A numeric address and port. Its zone may be the name of an interface, as in `[fe80::2%wlan0]:7458`.
pub(crate) fn parse_address(text: &str) -> Option<SocketAddr> {
    text.parse().ok().or_else(|| {
        let (address, rest) = text.split_once('%')?;
        let (zone, port) = rest.split_once(']')?;
        let index = nix::net::if_::if_nametoindex(zone).ok()?;
        format!("{address}%{index}]{port}").parse().ok()
    })
}

/// `host:port`, from a name or an address with or without its port. An IPv6 address keeps its zone.
pub fn with_port(address: &str, default_port: u16) -> Result<String, String> {
    let bare = address.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(address);
    if let Ok(ip) = bare.parse::<IpAddr>() {
        return Ok(SocketAddr::new(ip, default_port).to_string());
    }
    if address.parse::<SocketAddr>().is_ok() {
        return Ok(address.into());
    }
    if has_zone(bare) {
        return Ok(format!("[{bare}]:{default_port}"));
    }
    if split(address).is_some_and(|(host, _)| address.starts_with('[') && has_zone(host)) {
        return Ok(address.into());
    }
    let (host, port) =
        address.split_once(':').map_or((address, Some(default_port)), |(host, port)| (host, port.parse().ok()));
    port.filter(|_| is_name(host))
        .map(|port| format!("{host}:{port}"))
        .ok_or(format!("{address:?} is not a host or host:port"))
}

fn is_name(text: &str) -> bool {
    (1..=253).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte))
}

fn has_zone(host: &str) -> bool {
    host.split_once('%').is_some_and(|(ip, zone)| ip.parse::<Ipv6Addr>().is_ok() && is_name(zone))
}

fn split(address: &str) -> Option<(&str, u16)> {
    let (host, port) = address.rsplit_once(':')?;
    Some((host.trim_matches(['[', ']']), port.parse().ok()?))
}

/// What a result of [`with_port`] stands for at present.
pub async fn resolve(address: &str) -> io::Result<Vec<SocketAddr>> {
    if let Some(numeric) = parse_address(address) {
        return Ok(vec![numeric]);
    }
    match split(address) {
        Some((host, _)) if has_zone(host) => Err(io::Error::other(format!("the zone of {host} is no interface here"))),
        Some(host_and_port) => Ok(tokio::net::lookup_host(host_and_port).await?.collect()),
        None => Err(io::Error::other(format!("{address:?} is not a host and port"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ports_are_optional() {
        for (address, full) in [
            ("pi-a.local", "pi-a.local:9"),
            ("pi:7", "pi:7"),
            ("::1", "[::1]:9"),
            ("[::1]", "[::1]:9"),
            ("[::1]:7", "[::1]:7"),
            ("fe80::2%wlan0", "[fe80::2%wlan0]:9"),
            ("[fe80::2%3]", "[fe80::2%3]:9"),
            ("[fe80::2%eth0.7]:7", "[fe80::2%eth0.7]:7"),
        ] {
            assert_eq!(with_port(address, 9).unwrap(), full);
        }
        let bad = ["", "http://pi", "pi:70000", "a b", "fe80::2%", "10.0.0.1%eth0", "fe80::2%eth0:7"];
        assert!(bad.iter().all(|address| with_port(address, 9).is_err()));
    }

    #[test]
    fn a_zone_may_be_an_interfaces_name() {
        assert_eq!(parse_address("[fe80::2%lo]:7"), "[fe80::2%1]:7".parse().ok());
        assert_eq!(parse_address("[fe80::2%absent]:7"), None);
    }
}
