// SPDX-License-Identifier: GPL-2.0

/*
 * What conntrack knows of a packet. Only inline functions and the hook that is
 * built into netfilter are used, so the module does not depend on nf_conntrack.
 */

#include <linux/ip.h>
#include <linux/netfilter.h>
#include <net/ip.h>
#if IS_ENABLED(CONFIG_NF_CONNTRACK)
#include <net/netfilter/nf_conntrack.h>
#endif

#include "bindings.h"

#if IS_ENABLED(CONFIG_NF_CONNTRACK)

/* As much of a packet as names its connection. */
struct opening {
	struct iphdr ip;
	__be16 transport[4];
};

/* @sent is the packet's tuple before NAT, and @answer that of a reply to it. */
static bool translated(const struct nf_conntrack_tuple *sent,
		       const struct nf_conntrack_tuple *answer, struct intime_nat *nat)
{
	nat->source_translated = !nf_inet_addr_cmp(&sent->src.u3, &answer->dst.u3);
	nat->destination_translated = !nf_inet_addr_cmp(&sent->dst.u3, &answer->src.u3);
	memcpy(nat->source, &sent->src.u3, sizeof(nat->source));
	memcpy(nat->destination, &answer->src.u3, sizeof(nat->destination));
	return nat->source_translated || nat->destination_translated;
}

/*
 * Gives the tuple of the other direction than @opening's. The hook takes only an
 * sk_buff, in which it reads IPv4 at the network header, and would answer for
 * the connection that is attached to a real one. So it gets one made for it.
 */
static bool other_direction(struct net_device *dev, struct opening *opening,
			    struct nf_conntrack_tuple *tuple)
{
	struct sk_buff question = {};
	bool found;

	question.dev = dev;
	question.head = (u8 *)opening;
	question.data = question.head;
	question.len = sizeof(*opening);
	rcu_read_lock();
	found = nf_ct_get_tuple_skb(tuple, &question);
	rcu_read_unlock();
	return found;
}

/*
 * A packet that arrives has yet to pass NAT, and is looked up as it is. One that
 * leaves has passed it, so conntrack knows its tuple only as that of a reply.
 * Not inline, so that other packets do not pay for its stack frame.
 */
static noinline bool look_up(const struct sk_buff *skb, u32 offset, struct intime_nat *nat)
{
	bool leaving = intime_skb_way(skb) != INTIME_ARRIVING;
	struct nf_conntrack_tuple seen = {}, other;
	struct opening opening;

	if (skb_copy_bits(skb, offset, &opening.ip, sizeof(opening.ip)) ||
	    skb_copy_bits(skb, offset + opening.ip.ihl * 4, opening.transport,
			  sizeof(opening.transport)))
		return false;
	opening.ip.ihl = sizeof(opening.ip) / 4;
	if (leaving) {
		swap(opening.ip.saddr, opening.ip.daddr);
		if (opening.ip.protocol == IPPROTO_TCP || opening.ip.protocol == IPPROTO_UDP)
			swap(opening.transport[0], opening.transport[1]);
	}
	if (!other_direction(skb->dev, &opening, &other))
		return false;
	seen.src.u3.ip = opening.ip.saddr;
	seen.dst.u3.ip = opening.ip.daddr;
	return leaving ? translated(&other, &seen, nat) : translated(&seen, &other, nat);
}

/*
 * Fills in @nat if NAT changes an address of the IP packet at @offset, and says
 * if it does. No connection is attached to a packet that has just arrived, or
 * came by way of a flowtable, and none to the @inner packet of a tunnel.
 * The caller holds a reference to the packet's device.
 */
bool intime_skb_nat(const struct sk_buff *skb, u32 offset, bool v6, bool inner,
		    struct intime_nat *nat)
{
	enum ip_conntrack_info info;
	const struct nf_conn *ct = nf_ct_get(skb, &info);
	enum ip_conntrack_dir dir = CTINFO2DIR(info);

	if (!ct || inner)
		return !v6 && rcu_access_pointer(nf_ct_hook) && look_up(skb, offset, nat);
	if (nf_ct_is_template(ct) || nf_ct_l3num(ct) != (v6 ? NFPROTO_IPV6 : NFPROTO_IPV4))
		return false;
	return translated(&ct->tuplehash[dir].tuple, &ct->tuplehash[!dir].tuple, nat);
}

#else

bool intime_skb_nat(const struct sk_buff *skb, u32 offset, bool v6, bool inner,
		    struct intime_nat *nat)
{
	return false;
}

#endif
