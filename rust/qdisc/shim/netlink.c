// SPDX-License-Identifier: GPL-2.0

/* Netlink: attributes, who will read them, and error messages that are not constants. */

#include <linux/capability.h>
#include <linux/pid.h>
#include <linux/pid_namespace.h>
#include <linux/sched.h>
#include <net/sock.h>

#include "bindings.h"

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

/*
 * Whether only a holder of CAP_NET_ADMIN over the device of @sch will read @skb.
 *
 * Each part of a dump belongs to the socket that asked, and is filled by whoever
 * sends the request or calls recvmsg(). As in netlink_ns_capable(), both that
 * task and the one that opened the socket must be capable. Any other message
 * has no socket yet, and may be multicast to anyone.
 *
 * To dump without the capability is no offence, so the task is asked first, and
 * without an audit record.
 */
bool intime_is_for_admin(const struct sk_buff *skb, const struct Qdisc *sch)
{
	struct user_namespace *owner = dev_net(qdisc_dev(sch))->user_ns;
	const struct socket *socket = skb->sk ? skb->sk->sk_socket : NULL;

	return socket && socket->file && ns_capable_noaudit(owner, CAP_NET_ADMIN) &&
	       file_ns_capable(socket->file, owner, CAP_NET_ADMIN);
}

#ifdef NL_SET_ERR_MSG_FMT

void intime_set_error(struct netlink_ext_ack *extack, const char *message)
{
	NL_SET_ERR_MSG_FMT(extack, "%s", message);
}

#else

/*
 * The request has no room for the text. It is read once RTNL has been released,
 * by the task that made the request and before that makes another. So a text is
 * its task's, for as long as that lives.
 */
static struct task_text {
	pid_t task;
	char text[NETLINK_MAX_FMTMSG_LEN];
} texts[64];
static DEFINE_SPINLOCK(texts_lock);

static char *own_text(void)
{
	struct task_text *each, *found = NULL;
	pid_t task = task_pid_nr(current);

	spin_lock(&texts_lock);
	rcu_read_lock();
	for (each = texts; each < texts + ARRAY_SIZE(texts); each++)
		if (each->task == task || (!found && !find_pid_ns(each->task, &init_pid_ns)))
			found = each;
	rcu_read_unlock();
	if (found)
		found->task = task;
	spin_unlock(&texts_lock);
	return found ? found->text : NULL;
}

void intime_set_error(struct netlink_ext_ack *extack, const char *message)
{
	char *text;

	if (!extack)
		return;
	text = own_text();
	if (text)
		strscpy(text, message, NETLINK_MAX_FMTMSG_LEN);
	extack->_msg = text ?: "no room for the cause: too many running programs have had one";
}

#endif
