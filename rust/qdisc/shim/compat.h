/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What older kernels lack, in the words of the newest. INTIME_HAS_* are from
 * scripts/kbuild/bindings.mk.
 */
#ifndef INTIME_COMPAT_H
#define INTIME_COMPAT_H

#include <linux/ethtool.h>
#include <linux/interrupt.h>
#include <linux/workqueue.h>
#include <net/pkt_cls.h>
#include <net/pkt_sched.h>

#if __has_include(<net/gso.h>)
#include <net/gso.h>
#endif

/* Before devices had locks of their own, RTNL was enough. */
#if __has_include(<net/netdev_lock.h>)
#include <net/netdev_lock.h>
#else
#define netdev_lock_ops(dev) ((void)(dev))
#define netdev_unlock_ops(dev) ((void)(dev))
#endif

#ifndef INTIME_HAS_NETIF_KSETTINGS
#define netif_get_link_ksettings __ethtool_get_link_ksettings
#endif

/* Without the flag, what a dequeue drops is freed at once, under the lock. */
#ifdef TCQ_F_DEQUEUE_DROPS
#define INTIME_HAS_DEQUEUE_DROPS
#else
#define TCQ_F_DEQUEUE_DROPS 0
#endif

#ifdef INTIME_HAS_CB_SEGMENTS
#define qdisc_set_pkt_segs(skb, count) (qdisc_skb_cb(skb)->pkt_segs = (count))
#else
#define qdisc_set_pkt_segs(skb, count) ((void)0)
#endif

/* Where qdiscs have no reasons of their own, each is the nearest enum skb_drop_reason. */
#ifndef INTIME_HAS_QDISC_DROP_REASONS
#ifdef INTIME_HAS_FINE_SKB_DROP_REASONS
#define INTIME_NEAREST(reason) SKB_DROP_REASON_QDISC_##reason
#else
#define INTIME_NEAREST(reason) SKB_DROP_REASON_QDISC_DROP
#endif

enum qdisc_drop_reason {
	QDISC_DROP_GENERIC = SKB_DROP_REASON_QDISC_DROP,
	QDISC_DROP_OVERLIMIT = INTIME_NEAREST(OVERLIMIT),
	QDISC_DROP_CONGESTED = INTIME_NEAREST(CONGESTED),
	QDISC_DROP_HORIZON_LIMIT = SKB_DROP_REASON_QDISC_DROP,
	QDISC_DROP_BAND_LIMIT = INTIME_NEAREST(OVERLIMIT),
	QDISC_DROP_FLOOD_PROTECTION = INTIME_NEAREST(CONGESTED),
};

#ifdef INTIME_HAS_CB_DROP_REASON
#define tcf_get_qdisc_drop_reason(skb) ((enum skb_drop_reason)tc_skb_cb(skb)->drop_reason)
#else
#define tcf_get_qdisc_drop_reason(skb) SKB_DROP_REASON_QDISC_DROP
#endif
#endif

/* The header in which IPv6 gave the length of a BIG TCP packet, until it did without. */
#ifdef INTIME_HAS_JUMBO_HEADER
#define jumbo_header_len(skb) (ipv6_has_hopopt_jumbo(skb) ? sizeof(struct hop_jumbo_hdr) : 0)
#else
#define jumbo_header_len(skb) 0
#endif

/* Something to run as a bottom half. */
#ifdef INTIME_HAS_BH_WORKQUEUE
typedef struct work_struct intime_bh_work;
#else
typedef struct tasklet_struct intime_bh_work;
#endif

/* See netlink.c. */
#ifndef NETLINK_MAX_FMTMSG_LEN
#define NETLINK_MAX_FMTMSG_LEN 80
#endif

#endif /* INTIME_COMPAT_H */
