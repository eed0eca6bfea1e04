// SPDX-License-Identifier: GPL-2.0

//! Traces give the same pictures in every form, or are refused with the cause and the way out.

use flate2::{write::GzEncoder, Compression};
use intime_traffic::{Columns, Error, Source, Trace, HEADERS};
use std::io::Write;

/// Three pictures in the order of sending, with the times at which they are shown.
const PICTURES: [(&str, u32); 3] = [("0.000000", 600), ("0.080000", 250), ("0.040000", 120)];

fn timed() -> Trace {
    Trace::parse(b"0 U 0 0.00 600\n1 U 0 0.04 250\n2 U 0 0.08 120").unwrap()
}

fn untimed() -> Trace {
    Trace::parse(b"600\n250\n120").unwrap()
}

/// `record` for each picture, with its time for `@` and its size for `$`.
fn each(record: &str) -> String {
    let fill =
        |(time, size): (&str, u32)| record.replace('@', time).replace('$', &size.to_string());
    PICTURES.map(fill).concat()
}

fn read(file: &str, words: &str) -> Result<Trace, Error> {
    let (mut columns, words) = (Columns::default(), Vec::from_iter(words.split_whitespace()));
    for pair in words.chunks(2) {
        columns.set(pair[0], pair[1])?;
    }
    Trace::read(file.as_bytes(), &columns)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

#[test]
fn ffprobes_sizes_are_read_in_every_format() {
    for record in [
        "packet,$\n",
        "$,\n\n",
        "frame,$,I\n",
        "packet,N/A,N/A,$\n",
        "size=$\n",
        "size=$ byte\n",
        "[PACKET]\nsize=$\n[/PACKET]\n",
        "[FRAME]\npts_time=N/A\npkt_size=$\n[/FRAME]\n",
    ] {
        assert_eq!(read(&each(record), ""), Ok(untimed()), "{record}");
    }
    assert_eq!(read("[600, 250, 120]", ""), Ok(untimed()));
    assert_eq!(read("[720p]\n600\n250\n120", ""), Ok(untimed()));
}

#[test]
fn ffprobes_times_are_read_in_every_format_and_put_in_order() {
    let sound = "[PACKET]\ncodec_type=audio\nstream_index=1\npts_time=0.0\nsize=9\n[/PACKET]\n";
    let block = "[PACKET]\ncodec_type=video\nstream_index=0\npts_time=@\nsize=$\n[/PACKET]\n";
    let packet = "packet,video,0,512,@,N/A,N/A,512,0.040000,$,48,K_\n";
    let frame = "frame,video,0,1,0,@,0,N/A,0,@,512,0.040000,48,$,160,120,yuv420p,1:1,I,0\n";
    let records = each(r#"{"codec_type": "video", "pts_time": "@", "size": "$"},"#);
    for file in [
        each("@,$\n"),
        each("@\n$\n"),
        each("packet,0:00:0@,$ byte\n"),
        each("packet,N/A,@,$,side_data,\n\n") + "stream,25/1\nformat,970\n",
        each("packet,video,@,$\npacket,audio,@,9\n"),
        each("packet|@|$|side_data|\n"),
        each(&format!("{packet}packet,audio,1,0,@,0,@,9,0.02,9,9,K_\n")),
        each(frame),
        each(&packet[7..]) + "0,h264,High,video,160,120,0,0,2,1,4,yuv420p\na.mp4,2,0,970\n",
        each(&format!("{packet}{frame}")),
        each(&format!("{sound}{block}")) + "[FORMAT]\nsize=970\n[/FORMAT]\n",
        each("dts_time=@\nsize=$\n") + "filename=a.mp4\nsize=970\n",
        each("packet|pts_time=@|size=$|side_data|\nframe|pts_time=@|pkt_size=$\n"),
        each("packets.packet.0.pts_time=\"@\"\npackets.packet.0.size=\"$\"\n") + "format.size=9",
        each("[packets.packet.0]\npts_time=@\nsize=$\n\n") + "[format]\nsize=970\n",
        each("  <packet pts_time=\"@\" size=\"$\"/>\n") + "<format size=\"970\"/>",
        format!(r#"{{"packets": [{records} {{"codec_type": "audio", "size": "9"}}]}}"#),
        format!(r#"[{records} {{}}]"#),
    ] {
        assert_eq!(read(&file, ""), Ok(timed()), "{file}");
    }
}

#[test]
fn columns_are_found_by_their_headings() {
    for file in [
        format!("size,qp,time\n{}", each("$,28.5,@\n")),
        format!(",Time (s),Note,FrameSize\n{}", each("7,@,,$\n")),
        format!("# type pts pts_time bytes\n{}", each("I 5 @ $\n")),
        format!("Zeit;Größe\n{}", each("@;$\n").replace('.', ",")),
        format!("type,time,size\n{}", each("P,@,$\n")),
        "Frame No.  Time [ms]  Length [bit]\n---\n0 0 4800\n1 40 2000\n2 80 960".into(),
        "time\tsize\nms\tbytes\n1000\t600\n1040\t250\n1080\t120".into(),
        "% size of a video call\n0 U 0 0.00 600\n1 U 0 0.04 250\n2 U 0 0.08 120".into(),
    ] {
        assert_eq!(read(&file, ""), Ok(timed()), "{file}");
    }
    for file in [
        format!("psnr,bit rate,size\n{}", each("38.5,900,$\n")),
        "1 I 600\n2 P 250\n3 B 120".into(),
    ] {
        assert_eq!(read(&file, ""), Ok(untimed()), "{file}");
    }
}

#[test]
fn thousands_may_be_parted_by_what_is_no_decimal_mark() {
    let plain = read("0.0,6040\n0.5,12000", "").unwrap();
    for file in ["0,0;6 040\n0,5;12\u{a0}000", "0.0 6'040\n0.5 12’000"] {
        assert_eq!(read(file, "").as_ref(), Ok(&plain), "{file}");
    }
}

#[test]
fn the_user_may_name_the_columns() {
    let table = "a,b [ms],c\n4800,0,600\n2000,40,250\n960,80,120";
    assert_eq!(read(table, "bytes 3 milliseconds 2"), Ok(timed()));
    assert_eq!(read(table, "bits A milliseconds b"), Ok(timed()));
    assert_eq!(read(table, "bytes c"), Ok(untimed()));
    let keyed = each("pts_time=@\nsize=$\n");
    assert_eq!(read(&keyed, "bytes size"), Ok(untimed()));

    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/columns.csv");
    std::fs::write(path, table).unwrap();
    let source = |words| format!("trace '{path}' {words}").parse::<Source>();
    let packets = source("fps 10 once bytes c").unwrap().packets(0, 1);
    let packets: Vec<_> = packets.map(|p| (p.time / 1000, p.len - HEADERS)).collect();
    assert_eq!(packets, [(0, 600), (100_000, 250), (200_000, 120)]);
    let refusal = source("fps 10 bytes c milliseconds b").unwrap_err().0;
    assert!(refusal.contains("has its own times"), "{refusal}");
}

#[test]
fn a_doubt_is_refused_with_the_way_out() {
    let long = Vec::from_iter((0..40).map(|n| format!("{}.5,9\n", 99 - n))).concat();
    for (file, words, cause, way_out) in [
        ("600,48\n250,648", "", "1 and 2 may be sizes", "'bytes COL"),
        ("size,length\n1,2", "", "1 and 2 may be sizes", "'bytes COL"),
        ("t,size (kB)\n0.1,2", "", "not in bytes", "'bytes COL"),
        ("t,time,size\n1,2,3", "", "may be times", "'seconds COL"),
        ("time,size\n0,9\n40,9", "", "40 s apart", "'milliseconds"),
        ("0.1,9\nN/A,9\n0.3,9", "", "picture 2 has no time", "alone"),
        ("0 I 28 38.2 70\n1 P 29 37.2 9", "", "line 2", "alone"),
        (&long, "", "line 34: the time 66.5", "alone"),
        (&each("@,$\n").repeat(2), "", "line 4", "-select_streams"),
        (
            "stream_index=0\nsize=9\nstream_index=1\nsize=9",
            "",
            "line 4: there are several streams",
            "-select_streams",
        ),
        ("a,b\n1,2", "bytes 3", "no column '3'", "1 to 2, 'a', 'b'"),
        ("size=9", "seconds t", "line 1", "no key 't'"),
        ("{\"packets\": [{\"size\": ", "", "not valid JSON", "line 1"),
        ("BZh91AY", "", "compressed", "bunzip2"),
    ] {
        let error = read(file, words).unwrap_err().0;
        assert!(error.contains(cause) && error.contains(way_out), "{error}");
    }
}

#[test]
fn a_packed_trace_is_unpacked_up_to_the_limit() {
    let packed = [gzip(b"600\n250\n"), gzip(b"120\n")].concat();
    assert_eq!(Trace::parse(&packed), Ok(untimed()));
    let error = Trace::parse(&packed[..packed.len() - 9]).unwrap_err().0;
    assert!(error.contains("cut short"), "{error}");

    let megabyte = vec![b'\n'; 1 << 20];
    let error = Trace::parse(&gzip(&megabyte).repeat(257)).unwrap_err().0;
    assert!(error.contains("too large"), "{error}");
}

#[test]
fn traces_are_read_however_they_were_saved() {
    let plain = Trace::parse(b"0 U 0. 0.0 700\n1 U 0. 0.5 90\n").unwrap();
    let windows = "\u{feff}% größe\r\n0 U 0. 0.0 700\r\n\r\n1 U 0. 0.5 90 # last\r\n";
    let units = || windows.encode_utf16();
    for file in [
        windows.as_bytes().to_vec(),
        units().flat_map(u16::to_le_bytes).collect(),
        units().skip(1).flat_map(u16::to_be_bytes).collect(),
        b"Call 1\rn,type,x,time,size\r0,U,0,0,700\r1,U,0,0.5,90.0".to_vec(),
        "```csv\n０,U,0,0,７00\n1,U,0,0.5,90\n```".into(),
        b"\x1b[1;32m0 U 0 0 700\x1b[m\x1b[K\n1 U 0 0.5 90".to_vec(),
        b"Call 1,,,,\n0,U,0,0,700\n1,U,0,0.5,90".to_vec(),
        b"0\xa0U\xa00\xa00\xa0700\n1 U 0 0.5 90".to_vec(),
        b"% gr\xf6\xdfe\n0;U;0;0,0;700\n;;;;\n1;\"U\";0;0,5;90\n".to_vec(),
    ] {
        assert_eq!(Trace::parse(&file).as_ref(), Ok(&plain));
    }
}

#[test]
fn a_column_of_quality_is_not_taken_for_time() {
    let plain = Trace::parse(b"700\n90\n").unwrap();
    for file in [
        "% frame number | type | QP | PSNR | size (Bytes)\n0 I 28.0 38.2 700\n1 P 29.7 37.2 90",
        "n,type,qp,psnr_y,size\n0,I,28,37,700\n1,P,29,38,90",
        "# all but the PSNR\n# sizes without their PSNR\n700\n90",
    ] {
        assert_eq!(Trace::parse(file.as_bytes()).as_ref(), Ok(&plain), "{file}");
    }
}

#[test]
fn a_bad_trace_is_refused_with_the_place() {
    for (file, words) in [
        (&b"0 U 0. 0.0 700\n1 U 0."[..], "line 2: cut short"),
        (b"0 U 0. 1.0 700\n1 U 0. 0.5 9", "line 2: the time 0.5"),
        (
            b"% n t QP PSNR size\n0 I 28 38.2 700\n1",
            "line 3: cut short",
        ),
        (b"0 U 0. 1.0 700", "the same time"),
        (b"500\n\n2.000\n", "line 3: '2.000'"),
        (b"500\n1,542\n", "line 2: 2 columns"),
        (b"NaN,600\n0.1,9\n0.2,9", "line 1: 'NaN' is not a time"),
        (b"time,size\nn/a,6\n0.1,9", "line 2: 'n/a' is not a time"),
        (b"0.0,?\n0.1,9\n0.2,9", "line 1: '?' is not a plain number"),
        (b"time,size\n,6\n0.1,9\n0.2,9", "picture 1 has no time"),
        (b"time,size\nabout 0,6\n0.1,9\n0.2,9", "line 2: 'about 0'"),
        (b"about 0.0,6\n0.1,9\n0.2,9", "line 1: 3 columns, where"),
        (b"#DIV/0!,6\n0.1,9\n0.2,9", "line 1: '#DIV/0!'"),
        (b"600\n#N/A\n120", "line 2: '#N/A'"),
        (b"600\nI\n120\nP", "'-of csv'"),
        (b"-500\n7\n", "line 1: '-500'"),
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", "line 1: binary"),
        (b"\xff\xfe5\x000", "byte 5: cut short"),
        (b"a\nb\nc\nd\n1\n", "line 4: 'd'"),
        (b"0\n0\n", "no pictures"),
        (b"", "no pictures"),
    ] {
        let error = Trace::parse(file).unwrap_err().0;
        assert!(error.contains(words), "{error}");
    }
}
