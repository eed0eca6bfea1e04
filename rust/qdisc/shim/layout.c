// SPDX-License-Identifier: GPL-2.0

/* Sizes and offsets as the C compiler has them, for layout.rs. Never linked. */

#include <linux/kbuild.h>

#include "bindings.h"

/* The offset of a field that Rust reads as @type. */
#define FIELD(name, structure, field, type) do {				\
	static_assert(__same_type(((struct structure *)0)->field, type));	\
	OFFSET(name, structure, field);						\
} while (0)

static void __used layout(void)
{
	FIELD(SKB_NEXT, sk_buff, next, struct sk_buff *);
	FIELD(SKB_LEN, sk_buff, len, u32);
	FIELD(SKB_DATA_LEN, sk_buff, data_len, u32);
	FIELD(SKB_PRIORITY, sk_buff, priority, u32);
	FIELD(SKB_MARK, sk_buff, mark, u32);
	FIELD(SKB_HASH, sk_buff, hash, u32);
	FIELD(SKB_PROTOCOL, sk_buff, protocol, __be16);
	FIELD(SKB_NETWORK_HEADER, sk_buff, network_header, u16);
	FIELD(SKB_HEAD, sk_buff, head, unsigned char *);
	FIELD(SKB_DATA, sk_buff, data, unsigned char *);
	FIELD(SKB_TRUESIZE, sk_buff, truesize, u32);
	OFFSET(SKB_CB, sk_buff, cb);

	FIELD(CB_LENGTH, tc_skb_cb, qdisc_cb.pkt_len, u32);
	/* 0 for a field that this kernel does not have. */
#ifdef INTIME_HAS_CB_SEGMENTS
	FIELD(CB_SEGMENTS, tc_skb_cb, qdisc_cb.pkt_segs, u16);
#else
	DEFINE(CB_SEGMENTS, 0);
#endif
#ifdef INTIME_HAS_CB_DROP_REASON
	FIELD(CB_DROP_REASON, tc_skb_cb, drop_reason, u32);
#else
	DEFINE(CB_DROP_REASON, 0);
#endif
	OFFSET(CB_PRIVATE, tc_skb_cb, qdisc_cb.data);
	DEFINE(CB_PRIVATE_SIZE, QDISC_CB_PRIV_LEN);
	OFFSET(QDISC_OPS, Qdisc, ops);
	OFFSET(QDISC_FLAGS, Qdisc, flags);
	OFFSET(QDISC_HANDLE, Qdisc, handle);
	OFFSET(QDISC_QLEN, Qdisc, q.qlen);
	OFFSET(QDISC_QSTATS, Qdisc, qstats);
	OFFSET(QDISC_PRIVATE, Qdisc, privdata);
	OFFSET(DUMP_SKB, gnet_dump, skb);
	DEFINE(OPS_SIZE, sizeof(struct Qdisc_ops));
	DEFINE(CLASS_OPS_SIZE, sizeof(struct Qdisc_class_ops));
	DEFINE(NOTIFIER_SIZE, sizeof(struct notifier_block));
	DEFINE(WATCHDOG_SIZE, sizeof(struct qdisc_watchdog));
	DEFINE(WATCHDOG_ALIGN, __alignof__(struct qdisc_watchdog));
	DEFINE(WORK_SIZE, sizeof(struct work_struct));
	DEFINE(WORK_ALIGN, __alignof__(struct work_struct));
	DEFINE(BH_WORK_SIZE, sizeof(intime_bh_work));
	DEFINE(BH_WORK_ALIGN, __alignof__(intime_bh_work));
}
