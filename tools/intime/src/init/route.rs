// SPDX-License-Identifier: GPL-2.0

//! The default route.

use crate::netlink::{find, word, Netlink};
use crate::Result;

const RTM_GETROUTE: u16 = 26;
/// The size of `struct rtmsg`.
const HEADER: usize = 12;
const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const RT_TABLE_MAIN: u8 = 254;
const RTN_UNICAST: u8 = 1;
const RTA_OIF: u16 = 4;
const RTA_PRIORITY: u16 = 6;
const RTA_MULTIPATH: u16 = 9;

/// Which of several default routes counts: IPv4's before IPv6's, and then the lowest metric.
type Rank = (u8, u32);

/// The rank and the links of a default route in the main table. A VPN's is usually in another, or
/// is two halves.
fn parse(message: &[u8]) -> Option<(Rank, Vec<u32>)> {
    let (header, attrs) = message.split_at_checked(HEADER)?;
    let &[family @ (AF_INET | AF_INET6), 0, _, _, RT_TABLE_MAIN, _, _, RTN_UNICAST, ..] = header
    else {
        return None;
    };
    let number = |attr| find(attrs, attr).map(|bytes| word(bytes, 0));
    let mut links = Vec::from_iter(number(RTA_OIF));
    // Each `struct rtnexthop` has its length, its flags and then its link.
    let mut hops = find(attrs, RTA_MULTIPATH).unwrap_or(&[]);
    while let Some(length @ 8..) = hops.first_chunk().copied().map(u16::from_ne_bytes) {
        links.push(word(hops, 1));
        hops = hops.get(length.into()..).unwrap_or(&[]);
    }
    Some(((family, number(RTA_PRIORITY).unwrap_or(0)), links))
}

/// The indexes of the links that it leads through.
pub fn default_links(netlink: &Netlink) -> Result<Vec<u32>> {
    let routes = netlink.dump(RTM_GETROUTE, &[0; HEADER], parse)?;
    let best = routes.into_iter().min_by_key(|route| route.0);
    Ok(best.map_or(Vec::new(), |route| route.1))
}
