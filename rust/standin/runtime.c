// SPDX-License-Identifier: GPL-2.0

/* The C side of the stand-in: loading, unloading and allocation. */

#include <linux/errno.h>
#include <linux/module.h>
#include <linux/slab.h>

/* As in error.rs. */
static_assert(ENOENT == 2 && ENOMEM == 12 && EBUSY == 16 && EEXIST == 17 && EINVAL == 22);
static_assert(ENOSPC == 28 && EMSGSIZE == (IS_ENABLED(CONFIG_MIPS) ? 97 : 90));

/* As in alloc.rs. */
static_assert(ARCH_KMALLOC_MINALIGN >= 8);
#define STANDIN_ACCOUNT	BIT(0)
#define STANDIN_NOWARN	BIT(1)

void *standin_kmalloc(size_t size, u32 flags);
void *standin_kvmalloc(size_t size, u32 flags);

/* Made by module!. */
int standin_init(struct module *const *this);
void standin_exit(void);

static gfp_t standin_gfp(u32 flags)
{
	return GFP_KERNEL | (flags & STANDIN_ACCOUNT ? __GFP_ACCOUNT : 0) |
	       (flags & STANDIN_NOWARN ? __GFP_NOWARN : 0);
}

void *standin_kmalloc(size_t size, u32 flags)
{
	return kmalloc(size, standin_gfp(flags));
}

void *standin_kvmalloc(size_t size, u32 flags)
{
	return size <= INT_MAX ? kvmalloc(size, standin_gfp(flags)) : NULL;
}

static int __init standin_load(void)
{
	static struct module *const this = THIS_MODULE;

	return standin_init(&this);
}
module_init(standin_load);

static void __exit standin_unload(void)
{
	standin_exit();
}
module_exit(standin_unload);
