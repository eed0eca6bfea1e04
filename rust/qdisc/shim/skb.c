// SPDX-License-Identifier: GPL-2.0

/* The kernel's inline functions for a packet: its segments and its hashes. */

#include <linux/jhash.h>
#include <linux/once.h>
#include <linux/siphash.h>
#include <linux/udp.h>
#include <net/ip.h>
#include <net/ipv6.h>

#include "bindings.h"

/* Takes a reference to the packet's device, and returns its ARPHRD_ type. */
u16 intime_skb_hold_device(const struct sk_buff *skb)
{
	dev_hold(skb->dev);
	return skb->dev->type;
}

void intime_skb_put_device(const struct sk_buff *skb)
{
	dev_put(skb->dev);
}

void intime_kfree_skb(struct sk_buff *skb)
{
	kfree_skb(skb);
}

/* It is inline in a kernel without tracepoints. */
void intime_consume_skb(struct sk_buff *skb)
{
	consume_skb(skb);
}

bool intime_skb_is_gso(const struct sk_buff *skb)
{
	return skb_is_gso(skb);
}

u32 intime_skb_segments(const struct sk_buff *skb)
{
	return skb_is_gso(skb) ? max_t(u32, skb_shinfo(skb)->gso_segs, 1) : 1;
}

/* The length of the TCP or UDP header that each segment will have, or 0 if it is neither. */
static u32 transport_header_len(const struct sk_buff *skb)
{
	const struct tcphdr *th;
	struct tcphdr copy;

	if (skb_shinfo(skb)->gso_type & SKB_GSO_UDP_L4)
		return sizeof(struct udphdr);
	if (!skb_is_gso_tcp(skb))
		return 0;
	th = skb_header_pointer(skb, skb_transport_offset(skb), sizeof(copy), &copy);
	return th ? __tcp_hdrlen(th) : 0;
}

/*
 * The length of each segment but the last, for a super-packet of TCP or UDP that
 * is accounted as the sum of its segments. Otherwise 0: a size table may have
 * changed its length, and a guest may have made its headers up.
 */
u32 intime_skb_segment_len(const struct sk_buff *skb)
{
	u32 mss = skb_shinfo(skb)->gso_size, others = intime_skb_segments(skb) - 1, headers;

	if (!others || skb->encapsulation || !skb_transport_header_was_set(skb))
		return 0;
	headers = transport_header_len(skb);
	if (!headers)
		return 0;
	headers += skb_transport_offset(skb);
	if (headers >= skb->len || DIV_ROUND_UP(skb->len - headers, mss) != others + 1 ||
	    qdisc_pkt_len(skb) != skb->len + others * headers)
		return 0;
	/* The kernel accounts for BIG TCP's own header in each segment, but none will have it. */
	return headers - jumbo_header_len(skb) + mss;
}

/*
 * Returns a list of segments, each with its own length, or NULL. Segmentation
 * keeps its state in the control block, on top of the drop reason.
 */
static struct sk_buff *segment(struct sk_buff *skb, netdev_features_t features)
{
	struct tc_skb_cb cb = *tc_skb_cb(skb);
	struct sk_buff *segs, *seg;

	segs = skb_gso_segment(skb, features);
	if (IS_ERR(segs))
		return NULL;
	for (seg = segs; seg; seg = seg->next) {
		*tc_skb_cb(seg) = cb;
		qdisc_skb_cb(seg)->pkt_len = seg->len;
		qdisc_set_pkt_segs(seg, 1);
	}
	return segs;
}

/* skb_segment() can follow a frag_list only in steps of the size that it was built with. */
static bool can_cut(const struct sk_buff *skb)
{
	return intime_skb_segment_len(skb) && skb->ip_summed == CHECKSUM_PARTIAL &&
	       !skb_shared(skb) && !skb_has_frag_list(skb) &&
	       !(skb_shinfo(skb)->gso_type & (SKB_GSO_DODGY | SKB_GSO_PARTIAL | SKB_GSO_FRAGLIST)) &&
	       (skb->protocol == htons(ETH_P_IP) || skb->protocol == htons(ETH_P_IPV6));
}

/*
 * Cuts a super-packet into smaller ones of @run segments, by splitting it as
 * if its segments were that much longer. iwlwifi makes its A-MSDUs in this way.
 */
static struct sk_buff *cut(struct sk_buff *skb, u32 run)
{
	u32 mss = skb_shinfo(skb)->gso_size, type = skb_shinfo(skb)->gso_type;
	u32 headers = intime_skb_segment_len(skb) - mss, count;
	u16 skipped = 0;
	struct sk_buff *segs, *seg;

	skb_shinfo(skb)->gso_size = mss * run;
	segs = segment(skb, NETIF_F_SG | NETIF_F_HW_CSUM);
	skb_shinfo(skb)->gso_size = mss;

	for (seg = segs; seg; seg = seg->next) {
		/* Each piece got the next IPv4 ID, but its segments will each take one. */
		if (skipped && skb->protocol == htons(ETH_P_IP) && !(type & SKB_GSO_TCP_FIXEDID)) {
			ip_hdr(seg)->id = htons(ntohs(ip_hdr(seg)->id) + skipped);
			ip_send_check(ip_hdr(seg));
		}
		skipped += run - 1;
		count = DIV_ROUND_UP(seg->len - headers, mss);
		if (count < 2)
			continue;
		skb_shinfo(seg)->gso_size = mss;
		skb_shinfo(seg)->gso_type = type;
		skb_shinfo(seg)->gso_segs = count;
		qdisc_skb_cb(seg)->pkt_len += (count - 1) * headers;
		qdisc_set_pkt_segs(seg, count);
	}
	return segs;
}

/* Splits a super-packet into pieces of at most @run segments, which must be fewer than it has. */
struct sk_buff *intime_skb_segment(struct sk_buff *skb, u32 run)
{
	if (run > 1 && can_cut(skb)) {
		/* A piece must fit an IP header's length, even if the whole did not. */
		run = min(run, U16_MAX / intime_skb_segment_len(skb));
		if (run > 1 && !skb_unclone(skb, GFP_ATOMIC))
			return cut(skb, run);
	}
	return segment(skb, netif_skb_features(skb) & ~NETIF_F_GSO_MASK);
}

u32 intime_skb_get_hash(struct sk_buff *skb)
{
	return skb_get_hash(skb);
}

bool intime_skb_has_flow_hash(const struct sk_buff *skb)
{
	return skb->l4_hash || skb->sw_hash;
}

static hsiphash_key_t hash_key __read_mostly;
static u32 table_seed __read_mostly;

void intime_make_hash_key(void)
{
	get_random_sleepable_once(&hash_key, sizeof(hash_key));
	get_random_sleepable_once(&table_seed, sizeof(table_seed));
}

u32 intime_keyed_hash(const void *data, size_t len)
{
	return __hsiphash_unaligned(data, len, &hash_key);
}

u32 intime_keyed_hash_v4(u32 source, u32 destination, u32 ports)
{
	return hsiphash_3u32(source, destination, ports, &hash_key);
}

u32 intime_address_hash_v4(u32 address)
{
	return jhash_1word(address, table_seed);
}

u32 intime_table_hash_v4(u32 source, u32 destination, u32 ports, u8 protocol)
{
	return jhash_3words(source, destination, ports, table_seed ^ protocol);
}

u32 intime_table_hash_v6(const void *ends, u8 protocol)
{
	return jhash(ends, 2 * sizeof(struct in6_addr) + 2 * sizeof(__be16), table_seed ^ protocol);
}

/* The flow hash of the IP packet at @offset, whatever the skb says of its own headers. */
u32 intime_skb_hash_at(const struct sk_buff *skb, u16 ethertype, u32 offset)
{
	struct flow_keys keys = {};

	__skb_flow_dissect(NULL, skb, &flow_keys_dissector, &keys, skb->data, htons(ethertype),
			   offset, skb_headlen(skb), FLOW_DISSECTOR_F_STOP_AT_FLOW_LABEL);
	return flow_hash_from_keys(&keys);
}
