// SPDX-License-Identifier: GPL-2.0

/*
 * The kernel's inline functions and macros, which Rust cannot call. Differences
 * between kernels end here and in compat.h. Nothing here decides what to send
 * or drop.
 */

#include <linux/kmemleak.h>
#include <linux/jhash.h>
#include <linux/memcontrol.h>
#include <linux/module.h>
#include <linux/once.h>
#include <linux/sched/mm.h>
#include <linux/siphash.h>
#include <net/dsfield.h>
#include <net/inet_ecn.h>
#include <net/ip.h>

#include "bindings.h"

bool intime_is_this_module(const struct module *module)
{
	return module == THIS_MODULE;
}

enum intime_module_use intime_module_use(void)
{
#if defined(MODULE) && defined(CONFIG_MODULE_UNLOAD)
	/* Loading holds one reference, and gives it up after the state has changed. */
	int references = module_refcount(THIS_MODULE);

	smp_rmb();
	switch (READ_ONCE(THIS_MODULE->state)) {
	case MODULE_STATE_GOING:
		return INTIME_MODULE_UNUSED;
	case MODULE_STATE_COMING:
		return references > 1 ? INTIME_MODULE_USED_EARLY : INTIME_MODULE_UNUSED;
	default:
		break;
	}
#endif
	return INTIME_MODULE_IN_SERVICE;
}

void intime_kmemleak_ignore(const void *object)
{
	kmemleak_ignore(object);
}

/* True under any qdisc's lock, since that disables them. */
bool intime_in_bottom_half(void)
{
	return softirq_count();
}

/* A reference to the caller's memory cgroup, or NULL if there are none. */
struct mem_cgroup *intime_memcg_get(void)
{
	return get_mem_cgroup_from_mm(current->mm);
}

void intime_memcg_put(struct mem_cgroup *memcg)
{
	mem_cgroup_put(memcg);
}

struct mem_cgroup *intime_set_active_memcg(struct mem_cgroup *memcg)
{
	return set_active_memcg(memcg);
}

void intime_list_init(struct list_head *list)
{
	INIT_LIST_HEAD(list);
}

void intime_list_del_init(struct list_head *entry)
{
	list_del_init(entry);
}

void intime_list_move_tail(struct list_head *entry, struct list_head *list)
{
	list_move_tail(entry, list);
}

void intime_sch_tree_lock(struct Qdisc *sch)
{
	sch_tree_lock(sch);
}

void intime_sch_tree_unlock(struct Qdisc *sch)
{
	sch_tree_unlock(sch);
}

/* Under the root lock. */
struct Qdisc *intime_qdisc_root(const struct Qdisc *sch)
{
	return rcu_dereference_raw(sch->dev_queue->qdisc_sleeping);
}

/*
 * Locks @root if it is what the queue of @sch now sends through. If not, it may
 * have been freed. For a bottom half, which holds no RTNL.
 */
bool intime_lock_root_in_service(const struct Qdisc *sch, struct Qdisc *root)
{
	rcu_read_lock();
	if (qdisc_root(sch) != root) {
		rcu_read_unlock();
		return false;
	}
	spin_lock(qdisc_lock(root));
	return true;
}

void intime_unlock_root(struct Qdisc *root)
{
	spin_unlock(qdisc_lock(root));
	rcu_read_unlock();
}

void intime_init_work(struct work_struct *work, work_func_t fn)
{
	INIT_WORK(work, fn);
}

void intime_schedule_work(struct work_struct *work)
{
	schedule_work(work);
}

#ifdef INTIME_HAS_BH_WORKQUEUE

void intime_init_bh_work(intime_bh_work *work, void (*fn)(intime_bh_work *work))
{
	INIT_WORK(work, fn);
}

void intime_queue_bh_work(intime_bh_work *work)
{
	queue_work(system_bh_wq, work);
}

void intime_cancel_bh_work(intime_bh_work *work)
{
	cancel_work_sync(work);
}

#else

void intime_init_bh_work(intime_bh_work *work, void (*fn)(intime_bh_work *work))
{
	tasklet_setup(work, fn);
}

void intime_queue_bh_work(intime_bh_work *work)
{
	tasklet_schedule(work);
}

/* One that is pending runs first. */
void intime_cancel_bh_work(intime_bh_work *work)
{
	tasklet_kill(work);
}

#endif

void intime_qdisc_bstats_update(struct Qdisc *sch, const struct sk_buff *skb)
{
	qdisc_bstats_update(sch, skb);
}

/* The packet already carries its drop reason. */
void intime_qdisc_dequeue_drop(struct Qdisc *sch, struct sk_buff *skb)
{
#ifdef INTIME_HAS_DEQUEUE_DROPS
	qdisc_dequeue_drop(sch, skb, tcf_get_qdisc_drop_reason(skb));
#else
	kfree_skb_reason(skb, tcf_get_qdisc_drop_reason(skb));
#endif
}

/* The list of packets that wait in @sch to be freed. Under the root lock. */
struct sk_buff *intime_qdisc_take_dropped(struct Qdisc *sch)
{
	struct sk_buff *dropped = NULL;

#ifdef INTIME_HAS_DEQUEUE_DROPS
	swap(dropped, sch->to_free);
#endif
	return dropped;
}

int intime_qdisc_enqueue(struct sk_buff *skb, struct Qdisc *sch, struct sk_buff **to_free)
{
	return qdisc_enqueue(skb, sch, to_free);
}

struct sk_buff *intime_qdisc_dequeue_peeked(struct Qdisc *sch)
{
	return qdisc_dequeue_peeked(sch);
}

struct sk_buff *intime_qdisc_peeked(struct Qdisc *sch)
{
	return skb_peek(&sch->gso_skb);
}

void intime_qdisc_keep_peeked(struct Qdisc *sch, struct sk_buff *skb)
{
	__skb_queue_head(&sch->gso_skb, skb);
}

void intime_qdisc_purge_queue(struct Qdisc *sch)
{
	qdisc_purge_queue(sch);
}

/* Sets the watchdog for @time, unless it will fire by then anyway. */
void intime_watchdog_by(struct qdisc_watchdog *wd, u64 time)
{
	if (!hrtimer_is_queued(&wd->timer) ||
	    ktime_after(hrtimer_get_softexpires(&wd->timer), ns_to_ktime(time)))
		qdisc_watchdog_schedule_ns(wd, time);
}

u32 intime_qdisc_drops(const struct Qdisc *sch)
{
	struct gnet_stats_queue qstats = {};

	gnet_stats_add_queue(&qstats, sch->cpu_qstats, &sch->qstats);
	return qstats.drops;
}

u32 intime_qdisc_mtu(const struct Qdisc *sch)
{
	return READ_ONCE(qdisc_dev(sch)->mtu);
}

u32 intime_qdisc_header_len(const struct Qdisc *sch)
{
	return qdisc_dev(sch)->hard_header_len;
}

/* In Mbit/s, or 0 if the device does not know. */
u32 intime_qdisc_speed(const struct Qdisc *sch)
{
	struct ethtool_link_ksettings settings;
	struct net_device *dev = qdisc_dev(sch);

	if (dev->reg_state != NETREG_REGISTERED || netif_get_link_ksettings(dev, &settings) ||
	    settings.base.speed == SPEED_UNKNOWN)
		return 0;
	return settings.base.speed;
}

void intime_qdisc_lock_device(const struct Qdisc *sch)
{
	netdev_lock_ops(qdisc_dev(sch));
}

void intime_qdisc_unlock_device(const struct Qdisc *sch)
{
	netdev_unlock_ops(qdisc_dev(sch));
}

/* Anyone with a user namespace can bring this about. */
void intime_qdisc_warn_stale(const struct Qdisc *sch)
{
	net_warn_ratelimited("%s: %s keeps its settings for the old MTU and speed\n",
			     netdev_name(qdisc_dev(sch)), sch->ops->id);
}

bool intime_qdisc_walk_class(struct Qdisc *sch, unsigned long cl, struct qdisc_walker *arg)
{
	return !arg->stop && tc_qdisc_stats_dump(sch, cl, arg);
}

/* Calls @fn, once or more, on each qdisc of kind @ops on the device that a notifier was told of. */
void intime_for_each_qdisc(void *notifier_info, const struct Qdisc_ops *ops,
			   void (*fn)(struct Qdisc *sch))
{
	struct net_device *dev = netdev_notifier_info_to_dev(notifier_info);
	struct Qdisc *sch = rtnl_dereference(dev->qdisc);
	unsigned int queue;
	int bucket;

	if (sch && sch->ops == ops)
		fn(sch);
	hash_for_each(dev->qdisc_hash, bucket, sch, hash)
		if (sch->ops == ops)
			fn(sch);
	/* mq hashes only the qdiscs of the queues that are in use. */
	for (queue = dev->real_num_tx_queues; queue < dev->num_tx_queues; queue++) {
		sch = rtnl_dereference(netdev_get_tx_queue(dev, queue)->qdisc_sleeping);
		if (sch->ops == ops)
			fn(sch);
	}
}

/* Sets @classid only if a filter matched. */
enum intime_verdict intime_classify(struct sk_buff *skb, struct tcf_proto __rcu **filters,
				    u32 *classid)
{
	struct tcf_result res = {};

	switch (tcf_classify(skb, NULL, rcu_dereference_bh(*filters), &res, false)) {
	case TC_ACT_UNSPEC:
		return INTIME_PASS;
	case TC_ACT_SHOT:
	case TC_ACT_REDIRECT:	/* which no qdisc can do: see tcf_classify_qdisc() */
		return INTIME_SHOT;
	case TC_ACT_STOLEN:
	case TC_ACT_QUEUED:
	case TC_ACT_TRAP:
		return INTIME_STOLEN;
	default:
		*classid = res.classid;
		return INTIME_PASS;
	}
}

void intime_kfree_skb(struct sk_buff *skb)
{
	kfree_skb(skb);
}

bool intime_skb_is_gso(const struct sk_buff *skb)
{
	return skb_is_gso(skb);
}

u32 intime_skb_segments(const struct sk_buff *skb)
{
	return skb_is_gso(skb) ? max_t(u32, skb_shinfo(skb)->gso_segs, 1) : 1;
}

/*
 * The length of each segment but the last, for a TCP super-packet that is
 * accounted as the sum of its segments. Otherwise 0: a size table may have
 * changed its length, and a guest may have made its headers up.
 */
u32 intime_skb_segment_len(const struct sk_buff *skb)
{
	u32 mss = skb_shinfo(skb)->gso_size, others = intime_skb_segments(skb) - 1, headers;
	const struct tcphdr *th;
	struct tcphdr copy;

	if (!others || !skb_is_gso_tcp(skb) || skb->encapsulation ||
	    !skb_transport_header_was_set(skb))
		return 0;
	th = skb_header_pointer(skb, skb_transport_offset(skb), sizeof(copy), &copy);
	if (!th)
		return 0;
	headers = skb_transport_offset(skb) + __tcp_hdrlen(th);
	if (headers >= skb->len || DIV_ROUND_UP(skb->len - headers, mss) != others + 1 ||
	    qdisc_pkt_len(skb) != skb->len + others * headers)
		return 0;
	return headers + mss;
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
 * Cuts a TCP super-packet into smaller ones of @run segments, by splitting it as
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
		if (skipped && (type & SKB_GSO_TCPV4) && !(type & SKB_GSO_TCP_FIXEDID)) {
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

u32 intime_address_hash_v4(u32 address)
{
	return jhash_1word(address, table_seed);
}

u32 intime_table_hash_v4(const void *ends, u8 protocol)
{
	u32 words[3];

	memcpy(words, ends, sizeof(words));
	return jhash_3words(words[0], words[1], words[2], table_seed ^ protocol);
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

static u32 ip_header_end(u32 offset, bool v6)
{
	return offset + (v6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
}

/* INET_ECN_set_ce() for an IP header at @offset: that one does not see through PPPoE. */
bool intime_skb_set_ce(struct sk_buff *skb, u32 offset, bool v6)
{
	void *header = skb->data + offset;

	if (ip_header_end(offset, v6) > skb_headlen(skb))
		return false;
	return v6 ? IP6_ECN_set_ce(skb, header) : IP_ECN_set_ce(header);
}

void intime_skb_set_dscp(struct sk_buff *skb, u32 offset, bool v6, u8 dscp)
{
	void *header;

	if (skb_shared(skb) || skb_ensure_writable(skb, ip_header_end(offset, v6)))
		return;
	header = skb->data + offset;
	if (!v6) {
		ipv4_change_dsfield(header, INET_ECN_MASK, dscp << 2);
		return;
	}
	/* IPv6 has no header checksum to cancel the change in the skb's own. */
	skb_postpull_rcsum(skb, header, sizeof(__be32));
	ipv6_change_dsfield(header, INET_ECN_MASK, dscp << 2);
	skb_postpush_rcsum(skb, header, sizeof(__be32));
}

struct nlattr *intime_nla_nest_start(struct sk_buff *skb, int type)
{
	return nla_nest_start_noflag(skb, type);
}

void intime_nla_nest_end(struct sk_buff *skb, struct nlattr *start)
{
	nla_nest_end(skb, start);
}

int intime_stats_copy_basic(struct gnet_dump *d, u64 bytes, u64 packets)
{
	struct gnet_stats_basic_sync bstats;

	gnet_stats_basic_sync_init(&bstats);
	u64_stats_set(&bstats.bytes, bytes);
	u64_stats_set(&bstats.packets, packets);
	return gnet_stats_copy_basic(d, NULL, &bstats, false);
}
