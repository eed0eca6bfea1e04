// SPDX-License-Identifier: GPL-2.0

/*
 * On a 32-bit processor the compiler turns a 64-bit division into a call, of a
 * function that the kernel leaves out on purpose.
 */

#include <linux/math64.h>

#ifdef CONFIG_ARM

u64 standin_divide(u64 dividend, u64 divisor, u64 *remainder);
void __aeabi_uldivmod(void);

u64 standin_divide(u64 dividend, u64 divisor, u64 *remainder)
{
	return div64_u64_rem(dividend, divisor, remainder);
}

/* It returns the quotient in r0 and r1, and the remainder in r2 and r3, which C cannot. */
void __naked __aeabi_uldivmod(void)
{
	asm("	push	{ip, lr}\n"
	    "	sub	sp, sp, #16\n"
	    "	add	ip, sp, #8\n"	/* room for the remainder */
	    "	str	ip, [sp]\n"	/* the third argument */
	    "	bl	standin_divide\n"
	    "	add	sp, sp, #8\n"
	    "	pop	{r2, r3, ip, pc}\n");
}

#else

u64 __udivdi3(u64 dividend, u64 divisor);
u64 __umoddi3(u64 dividend, u64 divisor);

u64 __udivdi3(u64 dividend, u64 divisor)
{
	return div64_u64(dividend, divisor);
}

u64 __umoddi3(u64 dividend, u64 divisor)
{
	u64 remainder;

	div64_u64_rem(dividend, divisor, &remainder);
	return remainder;
}

#endif
