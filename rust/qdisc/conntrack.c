// SPDX-License-Identifier: GPL-2.0

/*
 * What conntrack knows of a packet. Only inline functions and the hook that is
 * built into netfilter are used, so the module does not depend on nf_conntrack.
 */

#include <linux/ip.h>
#include <linux/netfilter.h>
#if IS_ENABLED(CONFIG_NF_CONNTRACK)
#include <net/netfilter/nf_conntrack.h>
#endif

#include "bindings.h"

/* Whether it was redirected from a device's ingress, as to an IFB. */
bool intime_skb_is_arriving(const struct sk_buff *skb)
{
#ifdef CONFIG_NET_REDIRECT
	return skb->redirected && skb->from_ingress;
#else
	return false;
#endif
}

#if IS_ENABLED(CONFIG_NF_CONNTRACK)

/* @sent is the packet's tuple before NAT, and @answer that of a reply to it. */
static bool translated(const struct nf_conntrack_tuple *sent,
		       const struct nf_conntrack_tuple *answer, struct intime_ends *ends)
{
	ends->source_translated = !nf_inet_addr_cmp(&sent->src.u3, &answer->dst.u3);
	ends->destination_translated = !nf_inet_addr_cmp(&sent->dst.u3, &answer->src.u3);
	memcpy(ends->source, &sent->src.u3, sizeof(ends->source));
	memcpy(ends->destination, &answer->src.u3, sizeof(ends->destination));
	return ends->source_translated || ends->destination_translated;
}

/*
 * The hook looks up IPv4 alone, at the network header, and gives the tuple of a reply.
 * Not inline, so that leaving packets do not pay for its stack frame.
 */
static noinline bool look_up(struct sk_buff *skb, u32 offset, struct intime_ends *ends)
{
	struct nf_conntrack_tuple sent = {}, answer;
	u16 network_header = skb->network_header;
	const struct iphdr *ip;
	struct iphdr copy;
	bool found;

	ip = skb_header_pointer(skb, offset, sizeof(copy), &copy);
	if (!ip || skb_shared(skb))
		return false;
	sent.src.u3.ip = ip->saddr;
	sent.dst.u3.ip = ip->daddr;

	/* Under VLAN tags or PPPoE, the network header is not yet IP's. */
	skb_set_network_header(skb, offset);
	found = nf_ct_get_tuple_skb(&answer, skb);
	skb->network_header = network_header;
	return found && translated(&sent, &answer, ends);
}

/* Fills in @ends if NAT changes an address of the IP packet at @offset, and says if it does. */
bool intime_skb_ends(struct sk_buff *skb, u32 offset, bool v6, struct intime_ends *ends)
{
	enum ip_conntrack_info info;
	const struct nf_conn *ct = nf_ct_get(skb, &info);
	enum ip_conntrack_dir dir = CTINFO2DIR(info);

	if (!ct)
		return !v6 && intime_skb_is_arriving(skb) && look_up(skb, offset, ends);
	if (nf_ct_is_template(ct) || nf_ct_l3num(ct) != (v6 ? NFPROTO_IPV6 : NFPROTO_IPV4))
		return false;
	return translated(&ct->tuplehash[dir].tuple, &ct->tuplehash[!dir].tuple, ends);
}

#else

bool intime_skb_ends(struct sk_buff *skb, u32 offset, bool v6, struct intime_ends *ends)
{
	return false;
}

#endif
