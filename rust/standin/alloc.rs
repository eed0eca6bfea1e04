// SPDX-License-Identifier: GPL-2.0

//! A box and a vector whose allocation may fail.

use crate::ffi::c_void;
use core::marker::PhantomData;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ops::{BitOr, Deref, DerefMut};
use core::ptr::NonNull;

extern "C" {
    fn standin_kmalloc(size: usize, flags: Flags) -> *mut c_void;
    fn standin_kvmalloc(size: usize, flags: Flags) -> *mut c_void;
    fn kvfree(memory: *const c_void);
}

/// There was no memory.
pub struct AllocError;

/// How to allocate. Every set of them may sleep.
///
/// The kernel's bits move between versions, so these are our own, and `runtime.c` translates them.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Flags(u32);

/// The flags that there are.
pub mod flags {
    use super::Flags;

    /// An ordinary allocation.
    pub const GFP_KERNEL: Flags = Flags(0);
    /// One that is charged to the caller's cgroup.
    pub const GFP_KERNEL_ACCOUNT: Flags = Flags(1 << 0);
    /// A failure is not logged.
    pub const __GFP_NOWARN: Flags = Flags(1 << 1);
}

impl BitOr for Flags {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// What an allocator returned, as room for `T`s.
#[inline]
fn room<T>(memory: *mut c_void) -> Result<NonNull<T>, AllocError> {
    // `ARCH_KMALLOC_MINALIGN` is at least this. `ZERO_SIZE_PTR` is so aligned too.
    const { assert!(align_of::<T>() <= 8) };
    NonNull::new(memory.cast()).ok_or(AllocError)
}

/// A value in memory from `kmalloc()`.
///
/// # Invariants
///
/// The pointer is to an allocation that this owns, which holds a valid `T`.
#[repr(transparent)]
pub struct KBox<T>(NonNull<T>, PhantomData<T>);

// SAFETY: It owns the value, and any thread may free the memory.
unsafe impl<T: Send> Send for KBox<T> {}
// SAFETY: A shared box gives only a shared value.
unsafe impl<T: Sync> Sync for KBox<T> {}

impl<T> KBox<T> {
    /// Moves `value` to the heap.
    #[inline]
    pub fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let mut place = Self::new_uninit(flags)?;
        place.write(value);
        // SAFETY: It was just written.
        Ok(unsafe { place.assume_init() })
    }

    /// Makes room for a value.
    #[inline]
    pub fn new_uninit(flags: Flags) -> Result<KBox<MaybeUninit<T>>, AllocError> {
        // SAFETY: It takes any size and flags.
        let memory = unsafe { standin_kmalloc(size_of::<T>(), flags) };
        // INVARIANT: Any bytes are a valid `MaybeUninit`.
        Ok(KBox(room(memory)?, PhantomData))
    }
}

impl<T> KBox<MaybeUninit<T>> {
    /// The same box, now that it is filled.
    ///
    /// # Safety
    ///
    /// It must hold a valid `T`.
    #[inline]
    pub unsafe fn assume_init(self) -> KBox<T> {
        // INVARIANT: As the caller promised, and the old box is forgotten.
        KBox(ManuallyDrop::new(self).0.cast(), PhantomData)
    }
}

impl<T> Deref for KBox<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: The value is valid and ours, by the type invariants.
        unsafe { self.0.as_ref() }
    }
}

impl<T> DerefMut for KBox<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: The value is valid and ours, by the type invariants.
        unsafe { self.0.as_mut() }
    }
}

impl<T> Drop for KBox<T> {
    fn drop(&mut self) {
        // SAFETY: The value and its memory are ours by the type invariants, and not used again.
        unsafe {
            self.0.drop_in_place();
            kvfree(self.0.as_ptr().cast());
        }
    }
}

/// Values in memory from `kvmalloc()`. It never grows.
///
/// # Invariants
///
/// `start` is an allocation for `capacity` values, which this owns. The first `len` are valid.
pub struct KVVec<T> {
    start: NonNull<T>,
    len: usize,
    capacity: usize,
    owns: PhantomData<T>,
}

// SAFETY: It owns the values, and any thread may free the memory.
unsafe impl<T: Send> Send for KVVec<T> {}
// SAFETY: A shared vector gives only shared values.
unsafe impl<T: Sync> Sync for KVVec<T> {}

impl<T> KVVec<T> {
    /// An empty vector with room for `capacity` values.
    pub fn with_capacity(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        let size = size_of::<T>().checked_mul(capacity).ok_or(AllocError)?;
        // SAFETY: It takes any size and flags, and gives no more than `INT_MAX` bytes.
        let start = room(unsafe { standin_kvmalloc(size, flags) })?;
        // INVARIANT: None has to be valid yet.
        Ok(Self {
            start,
            len: 0,
            capacity,
            owns: PhantomData,
        })
    }

    /// Appends `value`, or gives it back if there is no room.
    #[inline]
    pub fn push_within_capacity(&mut self, value: T) -> Result<(), T> {
        if self.len >= self.capacity {
            return Err(value);
        }
        // SAFETY: That place is within the allocation, by the type invariants.
        unsafe { self.start.add(self.len).write(value) };
        // INVARIANT: One more is valid.
        self.len += 1;
        Ok(())
    }

    #[inline]
    fn values(&self) -> NonNull<[T]> {
        NonNull::slice_from_raw_parts(self.start, self.len)
    }
}

impl<T> Deref for KVVec<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: They are valid and ours, by the type invariants.
        unsafe { self.values().as_ref() }
    }
}

impl<T> DerefMut for KVVec<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: They are valid and ours, by the type invariants.
        unsafe { self.values().as_mut() }
    }
}

impl<T> Drop for KVVec<T> {
    fn drop(&mut self) {
        // SAFETY: The values and their memory are ours by the type invariants, and not used again.
        unsafe {
            self.values().drop_in_place();
            kvfree(self.start.as_ptr().cast());
        }
    }
}
