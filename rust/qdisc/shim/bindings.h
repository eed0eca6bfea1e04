/* SPDX-License-Identifier: GPL-2.0 */
/* What bindgen reads: the kernel's headers, and the helpers beside this file. */
#ifndef INTIME_BINDINGS_H
#define INTIME_BINDINGS_H

#include <linux/delay.h>
#include <linux/if_arp.h>
#include <linux/netdevice.h>
#include <linux/rtnetlink.h>
#include <net/pkt_cls.h>
#include <net/pkt_sched.h>
#include <net/sch_generic.h>

#include "compat.h"

/* What the filters made of a packet. */
enum intime_verdict {
	INTIME_PASS,
	INTIME_SHOT,
	INTIME_STOLEN,
};

/* A packet's addresses on the far side of NAT. IPv4's are in the first four bytes. */
struct intime_nat {
	/* The source before translation, and the destination after it. */
	u8 source[16];
	u8 destination[16];
	bool source_translated;
	bool destination_translated;
};

/* How a packet came to the qdisc. */
enum intime_way {
	INTIME_SENT,
	INTIME_FORWARDED,
	INTIME_ARRIVING,	/* redirected from a device's ingress, as to an IFB */
};

/* Where an address is, by the routes. */
enum intime_place {
	INTIME_OWN,
	INTIME_NEAR,	/* in a network that has a route of its own */
	INTIME_FAR,
};

/* Whether anything holds a reference to this module. */
enum intime_module_use {
	INTIME_MODULE_UNUSED,
	INTIME_MODULE_USED_EARLY,	/* while it is being loaded */
	INTIME_MODULE_IN_SERVICE,	/* anything may, at any time */
};

/* In helpers.c. */
bool intime_is_this_module(const struct module *module);
enum intime_module_use intime_module_use(void);
void intime_kmemleak_ignore(const void *object);
bool intime_in_bottom_half(void);
u64 intime_total_ram(void);
struct mem_cgroup *intime_memcg_get(void);
void intime_memcg_put(struct mem_cgroup *memcg);
struct mem_cgroup *intime_set_active_memcg(struct mem_cgroup *memcg);
void intime_list_init(struct list_head *list);
void intime_list_del_init(struct list_head *entry);
void intime_list_move_tail(struct list_head *entry, struct list_head *list);

void intime_sch_tree_lock(struct Qdisc *sch);
void intime_sch_tree_unlock(struct Qdisc *sch);
struct Qdisc *intime_qdisc_root(const struct Qdisc *sch);
bool intime_lock_root_in_service(const struct Qdisc *sch, struct Qdisc *root);
void intime_unlock_root(struct Qdisc *root);
void intime_init_work(struct work_struct *work, work_func_t fn);
void intime_schedule_work(struct work_struct *work);
void intime_init_bh_work(intime_bh_work *work, void (*fn)(intime_bh_work *work));
void intime_queue_bh_work(intime_bh_work *work);
void intime_cancel_bh_work(intime_bh_work *work);
void intime_qdisc_bstats_update(struct Qdisc *sch, const struct sk_buff *skb);
void intime_qdisc_dequeue_drop(struct Qdisc *sch, struct sk_buff *skb);
struct sk_buff *intime_qdisc_take_dropped(struct Qdisc *sch);
int intime_qdisc_enqueue(struct sk_buff *skb, struct Qdisc *sch, struct sk_buff **to_free);
struct sk_buff *intime_qdisc_dequeue_peeked(struct Qdisc *sch);
struct sk_buff *intime_qdisc_peeked(struct Qdisc *sch);
void intime_qdisc_keep_peeked(struct Qdisc *sch, struct sk_buff *skb);
void intime_qdisc_purge_queue(struct Qdisc *sch);
void intime_watchdog_by(struct qdisc_watchdog *wd, u64 time);
u32 intime_qdisc_drops(const struct Qdisc *sch);
u32 intime_qdisc_mtu(const struct Qdisc *sch);
u32 intime_qdisc_header_len(const struct Qdisc *sch);
u32 intime_qdisc_speed(const struct Qdisc *sch);
void intime_qdisc_lock_device(const struct Qdisc *sch);
void intime_qdisc_unlock_device(const struct Qdisc *sch);
void intime_qdisc_warn_stale(const struct Qdisc *sch);
bool intime_qdisc_walk_class(struct Qdisc *sch, unsigned long cl, struct qdisc_walker *arg);
void intime_for_each_qdisc(void *notifier_info, const struct Qdisc_ops *ops,
			   void (*fn)(struct Qdisc *sch));
enum intime_verdict intime_classify(struct sk_buff **skb, struct tcf_proto __rcu **filters,
				    u32 *classid);

/* In skb.c. */
u16 intime_skb_hold_device(const struct sk_buff *skb);
void intime_skb_put_device(const struct sk_buff *skb);
void intime_kfree_skb(struct sk_buff *skb);
void intime_consume_skb(struct sk_buff *skb);
bool intime_skb_is_gso(const struct sk_buff *skb);
u32 intime_skb_segments(const struct sk_buff *skb);
u32 intime_skb_segment_len(const struct sk_buff *skb);
struct sk_buff *intime_skb_segment(struct sk_buff *skb, u32 run);
u32 intime_skb_get_hash(struct sk_buff *skb);
bool intime_skb_has_flow_hash(const struct sk_buff *skb);
void intime_make_hash_key(void);
u32 intime_keyed_hash(const void *data, size_t len);
u32 intime_keyed_hash_v4(u32 source, u32 destination, u32 ports);
u32 intime_address_hash_v4(u32 address);
u32 intime_table_hash_v4(u32 source, u32 destination, u32 ports, u8 protocol);
u32 intime_table_hash_v6(const void *ends, u8 protocol);
u32 intime_skb_hash_at(const struct sk_buff *skb, u16 ethertype, u32 offset);

/* In marks.c. */
bool intime_skb_set_ce(struct sk_buff *skb, u32 offset, bool v6);
void intime_skb_set_dscp(struct sk_buff *skb, u32 offset, bool v6, u8 dscp);

/* In conntrack.c. */
bool intime_skb_nat(const struct sk_buff *skb, u32 offset, bool v6, bool inner,
		    struct intime_nat *nat);

/* In route.c. */
enum intime_way intime_skb_way(const struct sk_buff *skb);
enum intime_place intime_place_v4(const struct sk_buff *skb, const u8 *address);
enum intime_place intime_place_v6(const struct sk_buff *skb, const u8 *address);
bool intime_neighbour_v6(const struct sk_buff *skb, const u8 *address, u8 *link);

/* In netlink.c. */
bool intime_is_for_admin(const struct sk_buff *skb, const struct Qdisc *sch);
void intime_set_error(struct netlink_ext_ack *extack, const char *message);
struct nlattr *intime_nla_nest_start(struct sk_buff *skb, int type);
void intime_nla_nest_end(struct sk_buff *skb, struct nlattr *start);
int intime_stats_copy_basic(struct gnet_dump *d, u64 bytes, u64 packets);

#endif /* INTIME_BINDINGS_H */
