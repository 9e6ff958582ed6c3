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
    /// The named one. Or else a real one before a virtual one or loopback, one with a carrier before
    /// one without, and among equals the one with the best default route.
    pub fn find(name: Option<&str>, ipv6: bool) -> Result<Self, String> {
        let addresses = nix::ifaddrs::getifaddrs().map_err(|error| format!("can't list the interfaces: {error}"))?;
        let mut usable = addresses.filter(|entry| entry.flags.contains(InterfaceFlags::IFF_UP)).filter_map(|entry| {
            let address = entry.address?;
            let address = if ipv6 {
                address.as_sockaddr_in6().map(|_| Ipv4Addr::UNSPECIFIED)
            } else {
                address.as_sockaddr_in().map(|it| it.ip())
            }?;
            let (name, index) = owner(&entry.interface_name)?;
            Some(Self { name, index, address, flags: entry.flags })
        });
        let family = if ipv6 { "IPv6" } else { "IPv4" };
        match name {
            Some(name) => {
                let index = if_nametoindex(name).ok();
                usable
                    .find(|it| Some(it.index) == index)
                    .ok_or(format!("{name} is absent, down or has no {family} address"))
            }
            None => {
                let table = |name| std::fs::read_to_string(format!("/proc/self/net/{name}")).unwrap_or_default();
                let mut routed = if ipv6 { default_routes_v6(&table("ipv6_route")) } else { Vec::new() };
                routed.extend(default_routes(&table("route")));
                choose(usable, &routed).ok_or(format!("no interface is up with an {family} address"))
            }
        }
    }

    /// False while its cable is out, or it has not joined a Wi-Fi network.
    pub(crate) fn has_carrier(&self) -> bool {
        self.flags.contains(InterfaceFlags::IFF_RUNNING)
    }
}

/// The name and index of the interface that has an address with this label, such as `eth0:1`.
fn owner(label: &str) -> Option<(String, u32)> {
    let mut beginnings = (1..=label.len()).rev().filter_map(|length| label.get(..length));
    beginnings.find_map(|name| Some((name.to_owned(), if_nametoindex(name).ok().filter(|_| !name.contains(':'))?)))
}

/// `routed` names the interfaces with a default route, the best first.
fn choose(interfaces: impl Iterator<Item = Interface>, routed: &[String]) -> Option<Interface> {
    let can_multicast =
        |it: &Interface| it.flags.intersects(InterfaceFlags::IFF_MULTICAST | InterfaceFlags::IFF_LOOPBACK);
    interfaces.filter(can_multicast).min_by_key(|it| {
        let tunnel = it.flags.contains(InterfaceFlags::IFF_POINTOPOINT);
        let route = routed.iter().position(|name| *name == it.name && !tunnel);
        let made_by_software = tunnel || VIRTUAL.iter().any(|prefix| it.name.starts_with(prefix));
        let leads_nowhere = made_by_software && route.is_none();
        let loopback = it.flags.contains(InterfaceFlags::IFF_LOOPBACK);
        (loopback, leads_nowhere, !it.has_carrier(), route.is_none(), route, it.index)
    })
}

/// From `/proc/net/route`.
fn default_routes(table: &str) -> Vec<String> {
    by_metric(table, |columns| match *columns {
        [name, "00000000", _, _, _, _, metric, "00000000", ..] => Some((metric.parse().ok()?, name.into())),
        _ => None,
    })
}

/// From `/proc/net/ipv6_route`.
fn default_routes_v6(table: &str) -> Vec<String> {
    by_metric(table, |columns| match *columns {
        [_, "00", _, _, _, metric, .., name] => Some((u32::from_str_radix(metric, 16).ok()?, name.into())),
        _ => None,
    })
}

fn by_metric(table: &str, route: impl Fn(&[&str]) -> Option<(u32, String)>) -> Vec<String> {
    let mut routes: Vec<_> =
        table.lines().filter_map(|line| route(&line.split_whitespace().collect::<Vec<_>>())).collect();
    routes.sort();
    routes.into_iter().map(|(_, name)| name).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pick(routes: &str, unplugged: &[&str]) -> String {
        let interface = |(index, name): (u32, &str)| {
            let mut flags = if name == "lo" { InterfaceFlags::IFF_LOOPBACK } else { InterfaceFlags::IFF_MULTICAST };
            flags.set(InterfaceFlags::IFF_RUNNING, !unplugged.contains(&name));
            Interface { name: name.into(), index, address: Ipv4Addr::UNSPECIFIED, flags }
        };
        let interfaces = (1..).zip(["lo", "docker0", "usb0", "eth0", "wlan0"]).map(interface);
        choose(interfaces, &default_routes(routes)).unwrap().name
    }

    const ROUTES: &str = "eth0\t00000000\t0\t3\t0\t0\t600\t00000000\nwlan0\t00000000\t0\t3\t0\t0\t100\t00000000\n";

    #[test]
    fn the_default_route_wins_and_docker_comes_after_real_interfaces() {
        assert_eq!([pick(ROUTES, &[]), pick("", &[])], ["wlan0", "usb0"]);
    }

    #[test]
    fn a_route_without_a_carrier_gives_way_to_the_next_but_not_to_docker() {
        assert_eq!([pick(ROUTES, &["wlan0"]), pick(ROUTES, &["usb0", "eth0", "wlan0"])], ["eth0", "wlan0"]);
    }

    #[test]
    fn a_label_leads_to_its_interface() {
        assert_eq!(["lo", "lo:1", "lovip"].map(owner), [(); 3].map(|()| Some(("lo".into(), 1))));
    }
}
