// SPDX-License-Identifier: GPL-2.0

/*
 * The kernel's inline functions and macros, which Rust cannot call. Differences
 * between kernels end in this folder's C. None of it decides what to send or
 * drop.
 */

#include <linux/kmemleak.h>
#include <linux/memcontrol.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/sched/mm.h>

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

/* In bytes, less what the kernel's image and its tables took at boot. */
u64 intime_total_ram(void)
{
	return (u64)totalram_pages() << PAGE_SHIFT;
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

/* Sets @classid only if a filter matched, and clears @skb if an action has kept the packet. */
enum intime_verdict intime_classify(struct sk_buff **skb, struct tcf_proto __rcu **filters,
				    u32 *classid)
{
	struct tcf_result res = {};

	switch (tcf_classify(*skb, NULL, rcu_dereference_bh(*filters), &res, false)) {
	case TC_ACT_UNSPEC:
		return INTIME_PASS;
	case TC_ACT_SHOT:
	case TC_ACT_REDIRECT:	/* which no qdisc can do: see tcf_classify_qdisc() */
		return INTIME_SHOT;
	case TC_ACT_CONSUMED:	/* a fragment, by act_ct, where the kernel allows that here */
		*skb = NULL;
		return INTIME_STOLEN;
	case TC_ACT_STOLEN:
	case TC_ACT_QUEUED:
	case TC_ACT_TRAP:
		return INTIME_STOLEN;
	default:
		*classid = res.classid;
		return INTIME_PASS;
	}
}
