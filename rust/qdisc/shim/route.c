// SPDX-License-Identifier: GPL-2.0

/*
 * What the routes and the neighbours of a packet's network namespace say of an
 * address. The caller holds a reference to the packet's device.
 */

#include <net/addrconf.h>
#include <net/ip6_fib.h>
#include <net/ip_fib.h>
#include <net/ndisc.h>

#include "bindings.h"

/*
 * No network was ever given more than a /8, in either version. A shorter prefix
 * stands for the internet: a default route, a VPN's two halves of one, 2000::/3.
 */
#define SHORTEST_NETWORK 8

/* A tunnel or PPP forgets where a packet came in, so what those send counts as sent from here. */
enum intime_way intime_skb_way(const struct sk_buff *skb)
{
#ifdef CONFIG_NET_REDIRECT
	if (skb->redirected && skb->from_ingress)
		return INTIME_ARRIVING;
#endif
	return skb->skb_iif ? INTIME_FORWARDED : INTIME_SENT;
}

static enum intime_place place(bool local, unsigned int prefix)
{
	if (local)
		return INTIME_OWN;
	return prefix < SHORTEST_NETWORK ? INTIME_FAR : INTIME_NEAR;
}

enum intime_place intime_place_v4(const struct sk_buff *skb, const u8 *address)
{
	struct flowi4 flow = { .flowi4_iif = LOOPBACK_IFINDEX };
	enum intime_place found = INTIME_FAR;
	struct fib_result route;

	memcpy(&flow.daddr, address, sizeof(flow.daddr));
	rcu_read_lock();
	if (!fib_lookup(dev_net(skb->dev), &flow, &route, FIB_LOOKUP_NOREF))
		found = place(route.type == RTN_LOCAL, route.prefixlen);
	rcu_read_unlock();
	return found;
}

/* IPv6 was reached through a stub for as long as it could be a module. */
#if IS_ENABLED(CONFIG_IPV6) && __has_include(<net/ipv6_stubs.h>)
#include <net/ipv6_stubs.h>
#define look_up_route(...) ipv6_stub->fib6_lookup(__VA_ARGS__)
#define look_up_neighbour __ipv6_neigh_lookup_noref_stub
#elif IS_ENABLED(CONFIG_IPV6_MULTIPLE_TABLES)
#define look_up_route(...) (ipv6_mod_enabled() ? fib6_lookup(__VA_ARGS__) : -EAFNOSUPPORT)
#define look_up_neighbour __ipv6_neigh_lookup_noref
#endif

#ifdef look_up_route

/* Under RCU. */
static bool route_v6(const struct sk_buff *skb, const u8 *address, struct fib6_result *route)
{
	struct flowi6 flow = { .flowi6_iif = LOOPBACK_IFINDEX };
	struct net *net = dev_net(skb->dev);

	memcpy(&flow.daddr, address, sizeof(flow.daddr));
	return !look_up_route(net, 0, &flow, route, 0) && !IS_ERR_OR_NULL(route->f6i) &&
	       route->f6i != net->ipv6.fib6_null_entry;
}

enum intime_place intime_place_v6(const struct sk_buff *skb, const u8 *address)
{
	enum intime_place found = INTIME_FAR;
	struct fib6_result route = {};

	rcu_read_lock();
	if (route_v6(skb, address, &route))
		found = place(route.fib6_flags & RTF_LOCAL, route.f6i->fib6_dst.plen);
	rcu_read_unlock();
	return found;
}

/*
 * Fills in @link if @address is that of a neighbour on Ethernet. Hosts behind
 * another router are no neighbours, so they do not share its link address.
 */
bool intime_neighbour_v6(const struct sk_buff *skb, const u8 *address, u8 *link)
{
	struct neighbour *neighbour = NULL;
	struct fib6_result route = {};
	struct net_device *dev = NULL;
	struct in6_addr key;
	bool known;

	memcpy(&key, address, sizeof(key));
	rcu_read_lock();
	/* Before Linux 6.4, neighbours were under this flavour of RCU. */
	rcu_read_lock_bh();
	if (route_v6(skb, address, &route) && route.nh && !route.nh->fib_nh_gw_family)
		dev = route.nh->fib_nh_dev;
	if (dev && dev->type == ARPHRD_ETHER && dev->addr_len == ETH_ALEN)
		neighbour = look_up_neighbour(dev, &key);
	known = neighbour && (READ_ONCE(neighbour->nud_state) & NUD_VALID & ~NUD_NOARP);
	if (known)
		neigh_ha_snapshot((char *)link, neighbour, dev);
	rcu_read_unlock_bh();
	rcu_read_unlock();
	return known;
}

#else

enum intime_place intime_place_v6(const struct sk_buff *skb, const u8 *address)
{
	return INTIME_FAR;
}

bool intime_neighbour_v6(const struct sk_buff *skb, const u8 *address, u8 *link)
{
	return false;
}

#endif
