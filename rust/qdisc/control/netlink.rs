// SPDX-License-Identifier: GPL-2.0

//! Netlink attributes and error messages.
//!
//! C header: [`include/net/netlink.h`](srctree/include/net/netlink.h)

use crate::instance::Control;
use crate::{bindings, Operations};
use core::fmt::{self, Write};
use core::slice;
use kernel::error::to_result;
use kernel::prelude::*;

/// An attribute's payload. One that is absent has none.
///
/// # Safety
///
/// `attr` must be null, or an attribute that the kernel has parsed and that is not changed for `'a`.
pub(crate) unsafe fn payload<'a>(attr: *const bindings::nlattr) -> &'a [u8] {
    if attr.is_null() {
        return &[];
    }
    // SAFETY: Parsing checked that `nla_len` bytes, header included, lie within the message.
    unsafe {
        let len = usize::from((*attr).nla_len).saturating_sub(size_of::<bindings::nlattr>());
        slice::from_raw_parts(attr.add(1).cast(), len)
    }
}

/// Where the cause of an error is told to whoever made the request.
///
/// # Invariants
///
/// The pointer is null, or valid.
pub(crate) struct ExtAck(*mut bindings::netlink_ext_ack);

impl ExtAck {
    /// # Safety
    ///
    /// `extack` must be null, or valid for as long as the result lives.
    pub(crate) unsafe fn from_raw(extack: *mut bindings::netlink_ext_ack) -> Self {
        Self(extack)
    }

    /// Whether there is a request. The kernel makes default qdiscs without one.
    pub(crate) fn is_request(&self) -> bool {
        !self.0.is_null()
    }

    /// Sets the message, and returns `error`.
    pub(crate) fn fail(&mut self, error: Error, cause: impl fmt::Display) -> Error {
        self.warn(cause);
        error
    }

    /// Sets the message. If the request succeeds, `tc` prints it as a warning.
    #[inline(never)]
    pub(crate) fn warn(&mut self, cause: impl fmt::Display) {
        let mut text = Text([0; bindings::NETLINK_MAX_FMTMSG_LEN as usize], 0);
        // A message that is too long is cut short.
        let _ = write!(text, "{cause}");
        // SAFETY: The pointer is null or valid by the type invariants, and the text ends in NUL.
        unsafe { bindings::intime_set_error(self.0, text.0.as_ptr().cast()) };
    }
}

/// A message and its length. The last byte is never written.
struct Text([u8; bindings::NETLINK_MAX_FMTMSG_LEN as usize], usize);

impl Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let [room @ .., _] = &mut self.0;
        for (place, byte) in room
            .get_mut(self.1..)
            .unwrap_or_default()
            .iter_mut()
            .zip(text.bytes())
        {
            *place = byte;
        }
        self.1 = self.1.saturating_add(text.len());
        Ok(())
    }
}

/// A message that attributes are being added to. After an error, the kernel trims it.
///
/// # Invariants
///
/// The pointer is to a valid `sk_buff` that only this thread writes.
pub(crate) struct Message(*mut bindings::sk_buff);

impl Message {
    /// # Safety
    ///
    /// The type invariants must hold for as long as the result lives.
    pub(crate) unsafe fn from_raw(skb: *mut bindings::sk_buff) -> Self {
        Self(skb)
    }

    /// Whether only someone with `CAP_NET_ADMIN` over the qdisc's device will read it.
    pub(crate) fn is_for_admin<T: Operations>(&self, qdisc: &Control<T>) -> bool {
        // SAFETY: Both are valid by their type invariants, and a `Control` is in process context.
        unsafe { bindings::intime_is_for_admin(self.0, qdisc.as_raw()) }
    }

    /// Adds an attribute that holds these numbers.
    pub(crate) fn put(&mut self, attr: u16, numbers: &[u64]) -> Result {
        let len = size_of_val(numbers).try_into()?;
        // SAFETY: The message is valid by the type invariants, and `numbers` has `len` bytes.
        to_result(unsafe { bindings::nla_put(self.0, attr.into(), len, numbers.as_ptr().cast()) })
    }

    /// Adds an attribute that holds those which `fill` adds.
    pub(crate) fn nest(&mut self, attr: u16, fill: impl FnOnce(&mut Self) -> Result) -> Result {
        // SAFETY: The message is valid by the type invariants.
        let start = unsafe { bindings::intime_nla_nest_start(self.0, attr.into()) };
        if start.is_null() {
            return Err(EMSGSIZE);
        }
        fill(self)?;
        // SAFETY: `start` is in this message, which has only grown.
        unsafe { bindings::intime_nla_nest_end(self.0, start) };
        Ok(())
    }
}
