// SPDX-License-Identifier: GPL-2.0

/* Writing a packet's code point and its congestion mark, in each of its segments. */

#include <net/dsfield.h>
#include <net/inet_ecn.h>

#include "bindings.h"

static u32 ip_header_len(bool v6)
{
	return v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

/*
 * Fraglist GRO chains whole packets, and each leaves with its own headers. The
 * segments of any other super-packet get copies of the first's.
 */
static bool is_chain(const struct sk_buff *skb)
{
	return skb_is_gso(skb) && (skb_shinfo(skb)->gso_type & SKB_GSO_FRAGLIST);
}

/*
 * Makes the chain ours to write, if a tap or a mirror shares it. Whoever shares
 * a packet shares its link to the next, so they are replaced from the front.
 */
static int own_chain(struct sk_buff *skb)
{
	struct sk_buff **link, *clone;
	u32 truesize = skb->truesize;

	if (skb_shared(skb) || skb_unclone(skb, GFP_ATOMIC))
		return -ENOMEM;
	/* It has been accounted for. */
	skb->truesize = truesize;
	for (link = &skb_shinfo(skb)->frag_list; *link; link = &(*link)->next) {
		if (skb_shared(*link)) {
			clone = skb_clone(*link, GFP_ATOMIC);
			if (!clone)
				return -ENOMEM;
			clone->next = (*link)->next;
			consume_skb(*link);
			*link = clone;
		}
		if (skb_unclone(*link, GFP_ATOMIC))
			return -ENOMEM;
	}
	return 0;
}

/*
 * Gives the rest of a chain the traffic class of the IP header at @offset. GRO
 * has pulled their headers, which are as long as the first's.
 */
static void copy_along_chain(struct sk_buff *skb, u32 offset, bool v6)
{
	int distance = skb_transport_offset(skb) - offset;
	void *first = skb->data + offset;
	u8 class = v6 ? ipv6_get_dsfield(first) : ipv4_get_dsfield(first);
	struct sk_buff *seg;

	skb_walk_frags(skb, seg) {
		int start = seg->transport_header - distance;
		u8 *header = seg->head + start;

		if (start < 0 || start + ip_header_len(v6) > skb_headroom(seg) ||
		    *header >> 4 != (v6 ? 6 : 4))
			continue;
		/* GRO has verified its checksum, so it has no sum of its own to mend. */
		if (v6)
			ipv6_change_dsfield((void *)header, 0, class);
		else
			ipv4_change_dsfield((void *)header, 0, class);
	}
}

/* INET_ECN_set_ce() for an IP header at @offset: that one does not see through PPPoE. */
bool intime_skb_set_ce(struct sk_buff *skb, u32 offset, bool v6)
{
	bool chain = is_chain(skb), marked;
	void *header;

	if (offset + ip_header_len(v6) > skb_headlen(skb) || (chain && own_chain(skb)))
		return false;
	header = skb->data + offset;
	marked = v6 ? IP6_ECN_set_ce(skb, header) : IP_ECN_set_ce(header);
	if (marked && chain)
		copy_along_chain(skb, offset, v6);
	return marked;
}

void intime_skb_set_dscp(struct sk_buff *skb, u32 offset, bool v6, u8 dscp)
{
	bool chain = is_chain(skb);
	void *header;

	if (skb_shared(skb) || (chain && own_chain(skb)) ||
	    skb_ensure_writable(skb, offset + ip_header_len(v6)))
		return;
	header = skb->data + offset;
	if (v6) {
		/* IPv6 has no header checksum to cancel the change in the skb's own. */
		skb_postpull_rcsum(skb, header, sizeof(__be32));
		ipv6_change_dsfield(header, INET_ECN_MASK, dscp << 2);
		skb_postpush_rcsum(skb, header, sizeof(__be32));
	} else {
		ipv4_change_dsfield(header, INET_ECN_MASK, dscp << 2);
	}
	if (chain)
		copy_along_chain(skb, offset, v6);
}
