// SPDX-License-Identifier: GPL-2.0

/* A worker for module.rs, which the stand-in for the crate `kernel` does not offer. */

#include <linux/workqueue.h>

void fleeting_queue(void);
void fleeting_flush(void);
void fleeting_work(void);

static void run(struct work_struct *work)
{
	fleeting_work();
}
static DECLARE_WORK(work, run);

void fleeting_queue(void)
{
	queue_work(system_long_wq, &work);
}

void fleeting_flush(void)
{
	flush_work(&work);
}
