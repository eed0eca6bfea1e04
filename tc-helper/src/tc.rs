// SPDX-License-Identifier: GPL-2.0

//! The boundary with `tc`, and all of the plugin's `unsafe`.
//!
//! Only what is the same from iproute2 6.1 on is used. `tc` has one thread.

use crate::reservation;
use intime_uapi::Kind;
use std::ffi::{c_char, c_int, c_void, CStr, CString};
use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::{ptr, slice};

const TCA_OPTIONS: c_int = 2;
/// How far a request may grow. `tc`'s buffer holds 64 kB.
const MESSAGE_ROOM: c_int = 4096;
/// `PRINT_JSON` of `enum output_type`.
const JSON: c_int = 2;
/// An `enum color_attr`, which JSON ignores.
const COLOR: c_int = 0;

type Text = *const c_char;
type Parse = unsafe extern "C" fn(&QdiscUtil, c_int, *const Text, *mut c_void, Text) -> c_int;
type Print = unsafe extern "C" fn(&QdiscUtil, *mut c_void, *const RtAttr) -> c_int;

extern "C" {
    fn addattr64(message: *mut c_void, room: c_int, number: c_int, value: u64) -> c_int;
    fn addattr_nest(message: *mut c_void, room: c_int, number: c_int) -> *mut RtAttr;
    fn addattr_nest_end(message: *mut c_void, nest: *mut RtAttr) -> c_int;

    fn fputs(text: Text, file: *mut c_void) -> c_int;
    fn print_nl();

    fn is_json_context() -> bool;
    fn open_json_object(key: Text);
    fn close_json_object();
    fn open_json_array(to: c_int, key: Text);
    fn close_json_array(to: c_int, delimiter: Text);
    fn print_color_u64(to: c_int, color: c_int, key: Text, format: Text, value: u64) -> c_int;
    fn print_color_s64(to: c_int, color: c_int, key: Text, format: Text, value: i64) -> c_int;
    fn print_color_float(to: c_int, color: c_int, key: Text, format: Text, value: f64) -> c_int;
    fn print_color_bool(to: c_int, color: c_int, key: Text, format: Text, value: bool) -> c_int;
    fn print_color_null(to: c_int, color: c_int, key: Text, format: Text, value: Text) -> c_int;
    fn print_color_string(to: c_int, color: c_int, key: Text, format: Text, value: Text) -> c_int;
}

/// `struct rtattr`, which its payload follows.
#[repr(C)]
struct RtAttr {
    len: u16,
    number: u16,
}

/// `struct qdisc_util`.
///
/// # Invariants
///
/// `id` is a C string that lives for ever.
#[repr(C)]
pub struct QdiscUtil {
    next: *mut QdiscUtil,
    id: Text,
    parse_qopt: Parse,
    print_qopt: Print,
    print_xstats: Print,
    parse_copt: Option<Parse>,
    print_copt: Option<Print>,
    has_block: *const c_void,
}

impl QdiscUtil {
    /// A qdisc of this name, which may have `reservations`.
    pub(crate) const fn new(name: &'static CStr, reservations: bool) -> Self {
        Self {
            next: ptr::null_mut(),
            id: name.as_ptr(),
            parse_qopt,
            print_qopt,
            print_xstats,
            parse_copt: if reservations { Some(parse_copt) } else { None },
            print_copt: if reservations { Some(print_copt) } else { None },
            has_block: ptr::null(),
        }
    }

    /// Runs a callback for this qdisc and gives `tc`'s status for it. A panic stops here.
    fn run(&self, callback: impl FnOnce(&Kind) -> Result<(), String>) -> c_int {
        // SAFETY: By the type's invariant.
        let name = unsafe { CStr::from_ptr(self.id) }.to_string_lossy();
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| match Kind::named(&name) {
            Some(kind) => callback(kind),
            None => Err(format!("Error: this plugin was built without {name}.\n")),
        }));
        match outcome {
            Ok(Ok(())) => return 0,
            // If standard error is closed, the status alone must do.
            Ok(Err(message)) => drop(io::stderr().write_all(message.as_bytes())),
            Err(_) => {}
        }
        -1
    }

    /// # Safety
    ///
    /// `file` is an open `FILE`, and `attr` is null or a whole attribute.
    unsafe fn print(
        &self,
        file: *mut c_void,
        attr: *const RtAttr,
        print: fn(&Kind, &[u8], &mut Output),
    ) -> c_int {
        if attr.is_null() {
            return 0;
        }
        // SAFETY: The attribute is whole, and its length counts its header.
        let bytes = unsafe { slice::from_raw_parts(attr.cast::<u8>(), (*attr).len.into()) };
        let payload = bytes.get(size_of::<RtAttr>()..).unwrap_or(&[]);
        // SAFETY: It only reads a global of `tc`'s.
        let mut output = match unsafe { is_json_context() } {
            true => Output::Json(Json(())),
            false => Output::Text(Stream(file)),
        };
        self.run(|kind| {
            print(kind, payload, &mut output);
            Ok(())
        })
    }
}

unsafe extern "C" fn parse_qopt(
    util: &QdiscUtil,
    argc: c_int,
    argv: *const Text,
    message: *mut c_void,
    _device: Text,
) -> c_int {
    // SAFETY: `tc` passes `argc` C strings.
    util.run(|kind| crate::parse(kind, &unsafe { words(argc, argv) }, &mut Message(message)))
}

unsafe extern "C" fn parse_copt(
    util: &QdiscUtil,
    argc: c_int,
    argv: *const Text,
    message: *mut c_void,
    _device: Text,
) -> c_int {
    // SAFETY: `tc` passes `argc` C strings.
    util.run(|kind| reservation::parse(kind, &unsafe { words(argc, argv) }, &mut Message(message)))
}

/// # Safety
///
/// `argv` points to `argc` C strings.
unsafe fn words(argc: c_int, argv: *const Text) -> Vec<String> {
    // SAFETY: As the caller promised.
    let word = |index| unsafe { CStr::from_ptr(*argv.offset(index as isize)) };
    (0..argc)
        .map(|i| word(i).to_string_lossy().into())
        .collect()
}

unsafe extern "C" fn print_copt(util: &QdiscUtil, file: *mut c_void, attr: *const RtAttr) -> c_int {
    // SAFETY: `tc` passes its output, and `TCA_OPTIONS` if there is one.
    unsafe { util.print(file, attr, reservation::print_options) }
}

unsafe extern "C" fn print_qopt(util: &QdiscUtil, file: *mut c_void, attr: *const RtAttr) -> c_int {
    // SAFETY: `tc` passes its output, and `TCA_OPTIONS` if there is one.
    unsafe { util.print(file, attr, crate::print_options) }
}

unsafe extern "C" fn print_xstats(
    util: &QdiscUtil,
    file: *mut c_void,
    attr: *const RtAttr,
) -> c_int {
    // SAFETY: `tc` passes its output, and `TCA_STATS_APP` or its copy in `TCA_XSTATS`.
    unsafe { util.print(file, attr, crate::print_stats) }
}

/// The request that `tc` is building.
///
/// # Invariants
///
/// It points to a `struct nlmsghdr` in a buffer of at least [`MESSAGE_ROOM`] bytes.
pub struct Message(*mut c_void);

impl Message {
    /// Appends `TCA_OPTIONS`, even if empty: without it, the kernel ignores a change. Returns
    /// whether everything fitted.
    pub fn put_options(&mut self, mut attributes: impl Iterator<Item = (u16, u64)>) -> bool {
        // SAFETY: By the type's invariant; each function checks the room that is left.
        unsafe {
            let nest = addattr_nest(self.0, MESSAGE_ROOM, TCA_OPTIONS);
            let fitted = attributes
                .all(|(number, value)| addattr64(self.0, MESSAGE_ROOM, number.into(), value) == 0);
            addattr_nest_end(self.0, nest);
            fitted
        }
    }
}

/// Where `tc` is printing.
pub enum Output {
    Text(Stream),
    Json(Json),
}

/// None of our text holds a NUL.
fn c(text: &str) -> CString {
    CString::new(text).unwrap_or_default()
}

/// Plain output, through C's buffers so that it keeps its place among `tc`'s.
///
/// # Invariants
///
/// It points to an open `FILE`.
pub struct Stream(*mut c_void);

impl Stream {
    pub fn write(&mut self, text: &str) {
        // SAFETY: By the type's invariant, and the string outlives the call.
        unsafe { fputs(c(text).as_ptr(), self.0) };
    }

    /// Ends a line, in the way that `tc -oneline` asks for.
    pub fn new_line(&mut self) {
        // SAFETY: It has no requirements.
        unsafe { print_nl() };
    }
}

/// `tc`'s JSON writer.
///
/// # Invariants
///
/// The writer is open.
pub struct Json(());

impl Json {
    fn put<T>(
        &mut self,
        print: unsafe extern "C" fn(c_int, c_int, Text, Text, T) -> c_int,
        key: Option<&str>,
        value: T,
    ) {
        let key = key.map(c);
        let key = key.as_deref().map_or(ptr::null(), CStr::as_ptr);
        // SAFETY: The writer is open, a key may be null, and JSON does not use the format. The
        // callers in this module pass a `value` that `print` can read.
        unsafe { print(JSON, COLOR, key, ptr::null(), value) };
    }

    /// Writes a number, or `null`.
    pub fn number(&mut self, key: &str, value: Option<u64>) {
        match value {
            Some(value) => self.put(print_color_u64, Some(key), value),
            None => self.put(print_color_null, Some(key), ptr::null()),
        }
    }

    pub fn signed(&mut self, key: &str, value: i64) {
        self.put(print_color_s64, Some(key), value);
    }

    pub fn float(&mut self, key: &str, value: f64) {
        self.put(print_color_float, Some(key), value);
    }

    pub fn boolean(&mut self, key: &str, value: bool) {
        self.put(print_color_bool, Some(key), value);
    }

    /// Writes a string, which has no key if it is in an array.
    pub fn string(&mut self, key: Option<&str>, value: &str) {
        self.put(print_color_string, key, c(value).as_ptr());
    }

    pub fn object(&mut self, key: &str, members: impl FnOnce(&mut Self)) {
        self.braces(Some(&c(key)), members);
    }

    /// Writes an object in an array.
    pub fn element(&mut self, members: impl FnOnce(&mut Self)) {
        self.braces(None, members);
    }

    fn braces(&mut self, key: Option<&CStr>, members: impl FnOnce(&mut Self)) {
        // SAFETY: The writer is open, and a key may be null.
        unsafe { open_json_object(key.map_or(ptr::null(), CStr::as_ptr)) };
        members(self);
        // SAFETY: The writer is open.
        unsafe { close_json_object() };
    }

    pub fn array(&mut self, key: &str, elements: impl FnOnce(&mut Self)) {
        // SAFETY: The writer is open, and the key outlives the call.
        unsafe { open_json_array(JSON, c(key).as_ptr()) };
        elements(self);
        // SAFETY: The writer is open, and JSON does not use the delimiter.
        unsafe { close_json_array(JSON, ptr::null()) };
    }
}
