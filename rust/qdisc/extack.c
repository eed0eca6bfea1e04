// SPDX-License-Identifier: GPL-2.0

/* Giving a netlink request an error message that is not a constant. */

#include <linux/pid.h>
#include <linux/pid_namespace.h>
#include <linux/sched.h>

#include "bindings.h"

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
