//! Picks the one interface on which to both join and send.

use std::net::Ipv4Addr;

use nix::net::if_::{InterfaceFlags, if_nametoindex};

/// Bridges and tunnels that software makes, and that lead to no sensor.
const VIRTUAL: [&str; 9] = ["docker", "br-", "virbr", "veth", "podman", "cni", "tun", "wg", "tailscale"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub index: u32,
    /// Unspecified for IPv6, where the index is enough.
    pub address: Ipv4Addr,
    flags: InterfaceFlags,
}

impl Interface {
    /// The named one; or else the default route's, a real one, a virtual one or loopback, in that order.
    pub fn find(name: Option<&str>, ipv6: bool) -> Result<Self, String> {
        let addresses = nix::ifaddrs::getifaddrs().map_err(|error| format!("can't list the interfaces: {error}"))?;
        let usable = addresses.filter_map(|entry| {
            let address = entry.address?;
            let address = if ipv6 {
                address.as_sockaddr_in6().map(|_| Ipv4Addr::UNSPECIFIED)
            } else {
                address.as_sockaddr_in().map(|it| it.ip())
            };
            let index = if_nametoindex(entry.interface_name.as_str())
                .ok()
                .filter(|_| entry.flags.contains(InterfaceFlags::IFF_UP))?;
            Some(Self { name: entry.interface_name, index, address: address?, flags: entry.flags })
        });
        let family = if ipv6 { "IPv6" } else { "IPv4" };
        match name {
            Some(name) => usable
                .into_iter()
                .find(|it| it.name == name)
                .ok_or(format!("{name} is absent, down or has no {family} address")),
            None => {
                let routes = std::fs::read_to_string("/proc/self/net/route").unwrap_or_default();
                choose(usable, default_route(&routes)).ok_or(format!("no interface is up with an {family} address"))
            }
        }
    }
}

fn choose(interfaces: impl Iterator<Item = Interface>, routed: Option<&str>) -> Option<Interface> {
    let can_multicast =
        |it: &Interface| it.flags.intersects(InterfaceFlags::IFF_MULTICAST | InterfaceFlags::IFF_LOOPBACK);
    interfaces.filter(can_multicast).min_by_key(|it| {
        let tunnel = it.flags.contains(InterfaceFlags::IFF_POINTOPOINT);
        let unrouted = tunnel || routed != Some(&it.name);
        let made_by_software = tunnel || VIRTUAL.iter().any(|prefix| it.name.starts_with(prefix));
        let unplugged = !it.flags.contains(InterfaceFlags::IFF_RUNNING);
        (it.flags.contains(InterfaceFlags::IFF_LOOPBACK), unrouted, made_by_software, unplugged, it.index)
    })
}

/// The interface of the default route with the lowest metric, from `/proc/net/route`.
fn default_route(table: &str) -> Option<&str> {
    let routes = table.lines().filter_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [name, "00000000", _, _, _, _, metric, "00000000", ..] => Some((metric.parse::<u32>().ok()?, name)),
        _ => None,
    });
    routes.min().map(|route| route.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_route_wins_and_docker_comes_after_real_interfaces() {
        let interface = |(index, name): (u32, &str)| {
            let flags = if name == "lo" { InterfaceFlags::IFF_LOOPBACK } else { InterfaceFlags::IFF_MULTICAST };
            Interface { name: name.into(), index, address: Ipv4Addr::UNSPECIFIED, flags }
        };
        let pick = |routed| choose((1..).zip(["lo", "docker0", "eth0", "wlan0"]).map(interface), routed).unwrap().name;
        let table = "eth0\t00000000\t0\t3\t0\t0\t600\t00000000\nwlan0\t00000000\t0\t3\t0\t0\t100\t00000000\n";
        assert_eq!((pick(default_route(table)), pick(None)), ("wlan0".into(), "eth0".into()));
    }
}
