// SPDX-License-Identifier: GPL-2.0

//! From a file's text to commands or a fault. tests/command/apply.sh runs such commands in the kernel.

use super::*;

fn plans(text: &str, tracking: Tracking) -> Vec<Plan> {
    let site = Site {
        tracking,
        ..Site::default()
    };
    let interfaces = file::read(text, |_| Device::ETHERNET).unwrap();
    interfaces.iter().map(|i| steps::plan(i, &site)).collect()
}

fn commands_with(text: &str, tracking: Tracking) -> Vec<String> {
    // A filter's handle is a digest, which says nothing to a reader.
    let without_digest = |step: &steps::Step| {
        let words = step.words();
        let words = words.filter(|word| !word.starts_with("0x") || word.contains('/'));
        words.collect::<Vec<_>>().join(" ")
    };
    let plans = plans(text, tracking);
    run::in_order(&plans).map(without_digest).collect()
}

fn commands(text: &str) -> Vec<String> {
    commands_with(text, Tracking::Host)
}

fn count(commands: &[String], words: &str) -> usize {
    commands.iter().filter(|c| c.contains(words)).count()
}

fn warnings(text: &str, tracking: Tracking) -> Vec<Fault> {
    let plans = plans(text, tracking).into_iter();
    plans.flat_map(|plan| plan.warnings).collect()
}

fn assert_warnings(start: &str, tracking: Tracking, cases: &[(&str, usize, &str)]) {
    for (rest, line, cause) in cases {
        let all = warnings(&format!("{start}{rest}"), tracking);
        let is_it = |one: &Fault| one.line == *line && one.cause.contains(cause);
        assert!(matches!(&all[..], [one] if is_it(one)), "{rest}: {all:?}");
    }
}

fn assert_faults(start: &str, cases: &[(&str, usize, &str)]) {
    for (rest, line, cause) in cases {
        let fault = file::read(&format!("{start}{rest}"), |_| Device::ETHERNET).unwrap_err();
        assert!(fault.cause.contains(cause), "{rest}: {fault:?}");
        assert_eq!(fault.line, *line, "{rest}: {fault:?}");
    }
}

#[test]
fn a_rule_serves_both_directions() {
    let text = r#"
        [interface.wan]
        upload = "adq bandwidth 20mbit rate 10%"
        download = "ticket bandwidth 90mbit"
        rule = [
            { protocol = "udp", remote = "192.0.2.0/24", local_port = "5004-5005" },
            { mark = 0x10, class = "excess" },
        ]"#;
    assert_eq!(
        commands(text),
        [
            "tc qdisc add dev wan root handle 1: adq bandwidth 20Mbit rate 10%",
            "tc filter add dev wan parent 1: pref 1 protocol ip handle flower ip_proto udp \
             src_port 5004-5005 dst_ip 192.0.2.0/24 classid 1:1",
            "tc filter add dev wan parent 1: pref 3 protocol all handle 0x10/0xffffffff fw \
             classid 1:2",
            "ip link add name ifb-wan type ifb",
            "ip link set dev ifb-wan alias intime mtu 1500 up",
            "tc qdisc add dev ifb-wan root handle 1: ticket bandwidth 90Mbit",
            "tc filter add dev ifb-wan parent 1: pref 4000 protocol all handle matchall \
             action skbedit mark 0/0xffffffff continue",
            "tc filter add dev ifb-wan parent 1: pref 2 protocol ip handle flower ip_proto udp \
             dst_port 5004-5005 src_ip 192.0.2.0/24 classid 1:1 action skbedit mark 0 pass",
            "tc filter add dev ifb-wan parent 1: pref 7 protocol all handle 0x10/0xffffffff fw \
             classid 1:2 action skbedit mark 0 pass",
            "tc filter add dev ifb-wan parent 1: pref 1 protocol all handle matchall \
             action connmark continue",
            "tc qdisc add dev wan ingress",
            "tc filter add dev wan ingress pref 60000 protocol all handle matchall \
             action mirred egress redirect dev ifb-wan",
            "tc chain add dev wan parent 1: chain 26990",
        ]
    );
}

#[test]
fn a_leaf_of_ours_is_guaranteed_its_share_and_plans_by_it() {
    let text = r#"
        [interface.wan.upload]
        bandwidth = "10mbit"
        default = "x.live"
        class.x = { share = "40%", limit = "50%", live = { share = "75%", qdisc = "adq" } }"#;
    assert_eq!(
        commands(text),
        [
            "tc qdisc add dev wan root handle 1: hfsc default 3",
            "tc class add dev wan parent 1: classid 1:1 hfsc ls m2 10Mbit ul m2 10Mbit",
            "tc class add dev wan parent 1:1 classid 1:2 hfsc ls m2 4Mbit ul m2 5Mbit",
            "tc class add dev wan parent 1:2 classid 1:3 hfsc rt m2 3Mbit ls m2 3Mbit",
            "tc qdisc add dev wan parent 1:3 handle 103: adq bandwidth 3Mbit unshaped",
            "tc chain add dev wan parent 1: chain 26990",
        ]
    );
}

#[test]
fn long_names_get_ifb_devices_of_their_own() {
    let text = "[interface.enx00e04c680001]\n[interface.enx00e04c680002]";
    let interfaces = file::read(text, |_| Device::ETHERNET).unwrap();
    let [first, second] = [0, 1].map(|index| interfaces[index].ifb());
    assert!(first != second && first.len() == 15, "{first} {second}");
}

#[test]
fn the_examples_are_sound() {
    for text in [
        include_str!("../../../../examples/home-router.toml"),
        include_str!("../../../../examples/two-agencies.toml"),
    ] {
        assert!(commands(text).len() > 5);
        assert_eq!(warnings(text, Tracking::Translating), []);
    }
    assert!(commands(include_str!("../../../../dist/intime.toml")).is_empty());
}

#[test]
#[rustfmt::skip]
fn a_mistake_in_an_interface_names_its_line() {
    assert_faults("[interface.wan]\n\n", &[
        ("upload = adq", 3, "not valid TOML"),
        ("uplaod = 'adq'", 3, "did you mean \"upload\"?"),
        ("upload = ''", 3, "a qdisc is needed"),
        ("upload = true", 3, "upload must be text in quotes (found: boolean)"),
        ("upload = 'adqq'", 3, "did you mean \"adq\"?"),
        ("upload = 'bandwidth 1mbit'", 3, "begin with its name"),
        ("upload = 'adq share 150%'", 3, "adq: share must be from 0% to 100%"),
        ("upload = 'adq bandwidth 1mbit delay 1ms'", 3, "the least allowed is"),
        ("download = 'adq'", 3, "download needs a bandwidth"),
        ("upload.qdisc = 'adq'\nupload.bandwidth = '1mbit'", 4, "options go with the qdisc"),
        ("upload.qdisc = 'cake'\nupload.graft = 'sfq'", 4, "only adq takes a graft"),
        ("upload = 'cake'\nrule.mark = 1", 4, "none of intime's qdiscs"),
        ("upload = “adq”", 3, "quotes must be straight"),
        ("upload = 'tc qdisc add dev wan root adq bandwidth 20mbit'", 3,
         "not a tc command: \"adq bandwidth 20mbit\""),
        ("upload = 'sudo /sbin/tc qdisc replace dev wan root cake'", 3, "command: \"cake\""),
        ("upload = 'root handle 1: sfq'", 3, "not a tc command: \"sfq\""),
        ("nat = 'yes'", 3, "nat must be true or false"),
        ("nat_mask = 0", 3, "some of 32 bits"),
        ("download = 'cake bandwidth 1mbit'\n[interface.ifb-wan]", 4, "by the download of wan"),
        ("[interface.eth0.7]", 3, "needs quotes: \"eth0.7\""),
        ("[interface.'a b']", 3, "cannot be the name"),
        ("[interfaces.lan]", 3, "did you mean \"interface\"?"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_mistake_in_a_rule_names_its_line() {
    assert_faults("[interface.wan]\nupload = 'adq'\n[[interface.wan.rule]]\n", &[
        ("", 3, "a rule needs an address"),
        ("port = 5", 4, "the keys here are: class, leaf"),
        ("local = '10.0.0.0/33'", 4, "bad local \"10.0.0.0/33\""),
        ("local = []", 4, "an empty list"),
        ("local_port = [1,\n70000]", 5, "a port from 1 to 65535"),
        ("local_port = '9-8'", 4, "a port from 1 to 65535"),
        ("protocol = 'icmp'\nlocal_port = 1", 5, "only tcp, udp and sctp"),
        ("local = '::1'\nremote = '10.0.0.1'", 3, "both an IPv4 and an IPv6"),
        ("mark = 1\nprotocol = 'udp'", 5, "protocol cannot be in one rule with mark"),
        ("mark = '0x11/0xf0'", 4, "within a mask"),
        ("mark = 1\ndirection = 'download'", 3, "none of intime's qdiscs"),
        ("mark = 1\nclass = 'fast'", 5, "one of: realtime excess besteffort"),
        ("mark = 1\nleaf = 'x'", 5, "leaf needs a class tree"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_tree_may_not_give_away_more_than_it_has() {
    let start = "[interface.wan.upload]\nbandwidth = '10mbit'\ndefault = 'a'\n\
                 class.a.share = '60%'\n";
    assert_faults(start, &[
        ("class.b.share = '5mbit'", 5, "class b and its siblings ask for more than their parent \
                                        has: 11Mbit of 10Mbit"),
        ("class.a.x.share = '7mbit'", 5, "7Mbit of 6Mbit"),
        ("class.a.x.share = '1mbit'", 3, "one of the leaves: a.x"),
        ("class.a.limit = '1mbit'", 5, "a limit below its share"),
        ("class.a.realtime = '7mbit'", 5, "above its share"),
        ("class.a.realtime = 'm1 11mbit d 5ms m2 1mbit'", 5, "11Mbit of 10Mbit in the first 5ms"),
        ("class.a.qdisc = 'adq'\nclass.a.realtime = 'm1 0 d 5ms m2 1mbit'", 6, "more slowly"),
        ("class.a.qdisc = 'adq bandwidth 7mbit'", 5, "above its class's 6Mbit"),
        ("class.a.qdisc = 'adq delay 2ms'", 5, "the least allowed is"),
        ("class.a.qdisc = 'sfq'\nclass.a.x.share = '1%'", 5, "only a leaf takes \"qdisc\""),
        ("class.b.limit = '1mbit'", 5, "class b needs a share"),
        ("class.b.share = 10", 5, "a rate from 1kbit"),
        ("[[interface.wan.rule]]\nmark = 1\nleaf = 'a'\nclass = 'excess'", 5, "has another"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_qdisc_that_would_pass_nothing_is_refused_wherever_it_is() {
    let qdiscs = [
        "drr", "qfq", "hfsc default 1", "stab overhead 8 drr", "plug", "blackhole", "noop",
        "etf clockid CLOCK_TAI", "pfifo limit 0", "fq flow_limit 0", "bfifo limit 20",
        "netem loss 100%", "netem delay 1ms loss random 100", "tbf rate 1mbit burst 10 limit 9k",
    ];
    let tree = "upload = { bandwidth = '1mbit', default = 'a', class.a = { share = '9%', qdisc = Q } }";
    for place in ["upload = Q", "download = Q", "upload = { qdisc = 'adq', graft = Q }", tree] {
        for qdisc in qdiscs {
            let line = place.replace('Q', &format!("'{qdisc}'"));
            assert_faults("[interface.wan]\n", &[(&line, 2, "s every packet")]);
        }
    }
    for qdisc in ["sfq limit 0", "netem loss 1%", "cake memlimit 0", "prio", "pfifo limit 1"] {
        assert_eq!(warnings(&format!("interface.wan.upload = '{qdisc}'"), Tracking::Host), []);
    }
}

#[test]
#[rustfmt::skip]
fn a_line_that_does_less_than_it_says_is_warned_of() {
    assert_warnings("[interface.wan]\n", Tracking::Host, &[
        ("upload = 'htb default 1'", 2, "shapes nothing"),
        ("upload = 'tbf rate 1mbit burst 1500 limit 9k'", 2, "1500 bytes, and they have 1514"),
        ("download = 'fq_codel'", 2, "to no rate"),
        ("download = 'cake'", 2, "to no rate"),
        ("download = 'ticket bandwidth 9mbit unshaped'", 2, "to no rate"),
        ("upload = 'adq'\nrule = { local = ['::1', '10.0.0.1'], remote = '::2' }", 3,
         "10.0.0.1 matches nothing"),
    ]);
}

#[test]
#[rustfmt::skip]
fn a_rule_in_a_tree_needs_a_leaf_unless_the_default_is_ours() {
    let tree = |direction: &str, default: &str, other: &str| format!(
        "interface.wan.{direction} = {{ bandwidth = '10mbit', default = '{default}', \
         class.{other}.share = '50%', class.calls = {{ share = '50%', qdisc = 'adq' }} }}\n"
    );
    let rule = "interface.wan.rule = { remote_port = 5004, class = 'realtime' }";
    assert_warnings(&tree("upload", "bulk", "bulk"), Tracking::Host, &[
        (rule, 2, "no effect; add leaf = \"calls\""),
    ]);
    assert_eq!(warnings(&(tree("upload", "calls", "bulk") + rule), Tracking::Host), []);
    assert_warnings(&(tree("upload", "a", "a") + &tree("download", "b", "b")), Tracking::Host, &[
        ("interface.wan.rule = { mark = 1, leaf = 'a' }", 3, "passes over downloads"),
    ]);
}

#[test]
fn what_a_list_says_twice_is_one_filter() {
    for (rule, filters) in [
        ("local = ['192.168.1.20/24', '192.168.1.30/24']", 1),
        ("local = ['192.168.1.20/24', '192.168.1.20/25']", 2),
        ("remote = ['2001:db8::1/32', '2001:DB8:1::/32']", 1),
        ("remote = ['10.0.0.0/0', '0.0.0.0/0', '::/0', '1::/0']", 2),
        ("protocol = ['udp', 17], remote_port = [9, '9-9']", 2),
        ("protocol = ['icmp', 58], remote = '::1'", 1),
    ] {
        let text = format!("[interface.wan]\nupload = 'adq'\nrule = {{ {rule} }}");
        assert_eq!(count(&commands(&text), "flower"), filters, "{rule}");
    }
}

#[test]
fn spaces_that_only_look_plain_are_plain() {
    let text = "[interface.wan]\n upload = 'adq bandwidth 9mbit'\n";
    for space in ["\u{a0}", "\u{202f}", "\u{3000}", " \u{200b}"] {
        assert_eq!(commands(&text.replace(' ', space)), commands(text));
    }
    let western = b"```toml\n[interface.wan]\n\xa0upload = 'adq\xa0bandwidth 9mbit'\n```\n";
    let decoded = intime_traffic::text::decode(western).unwrap();
    assert_eq!(commands(&decoded), commands(text));
}

const BOTH_WAYS: &str = "[interface.wan]\nupload = 'adq'\ndownload = 'adq bandwidth 9mbit'\n";

#[test]
fn connections_are_tagged_only_where_there_may_be_a_nat() {
    for (key, tracking, tables) in [
        ("", Tracking::Translating, 1),
        ("", Tracking::Host, 0),
        ("nat = true", Tracking::Router, 1),
        ("nat = false", Tracking::Router, 0),
        ("nat = false", Tracking::Translating, 0),
    ] {
        let text = format!("{BOTH_WAYS}rule.local = '10.0.0.2'\n{key}");
        let commands = commands_with(&text, tracking);
        for words in ["nft ", "connmark", "flower ct_mark"] {
            assert_eq!(count(&commands, words), tables, "{key} {tracking:?}");
        }
        assert_eq!(warnings(&text, tracking), []);
    }
}

#[test]
#[rustfmt::skip]
fn a_rule_that_cannot_see_past_the_nat_is_warned_of() {
    assert_warnings(BOTH_WAYS, Tracking::Router, &[("rule.local = '::2'", 4, "nat = true")]);
    assert_warnings(BOTH_WAYS, Tracking::Lacking, &[
        ("rule.local = '::2'", 4, "no host behind a NAT: this kernel lacks"),
        ("rule.mark = 1", 4, "no download is matched by its mark: this kernel lacks"),
    ]);
    assert_warnings(BOTH_WAYS, Tracking::Translating, &[
        ("nat_mask = 0x100\nrule = [{ local = '::2' },\n{ local = '::3' }]", 6, "too few free bits"),
    ]);
}

#[test]
fn tags_share_no_bit_with_a_mark_a_direction_or_another_interface() {
    let text = format!(
        "{BOTH_WAYS}rule = [{{ mark = 0x100000 }}, {{ local = '::1', direction = 'upload' }},
                           {{ local = '::2' }}]
         [interface.lte]\nupload = 'adq'\nrule.local = '::2'"
    );
    let commands = commands_with(&text, Tracking::Translating);
    for words in [
        "wan parent 1: pref 7 protocol all handle flower ct_mark 0x200000/0x600000",
        "wan parent 1: pref 10 protocol all handle flower ct_mark 0x400000/0x600000",
        "ifb-wan parent 1: pref 10 protocol all handle 0x800000/0x800000 fw",
        "ifb-wan parent 1: pref 4 protocol all handle 0x100000/0xfe1fffff fw",
        "lte parent 1: pref 4 protocol all handle flower ct_mark 0x1000000/0x1000000",
    ] {
        assert_eq!(count(&commands, words), 1, "{words}: {commands:#?}");
    }
}

#[test]
fn no_word_that_asks_for_the_single_contract_is_added() {
    let text = "[interface.wan]
        upload = { qdisc = 'adq bandwidth 9mbit', graft = 'adq' }
        download = { bandwidth = '9mbit', default = 'a', class.a = { share = '50%', qdisc = 'adq' } }
        [interface.lte]
        download = 'adq bandwidth 9mbit'";
    let commands = commands(text);
    assert_eq!(count(&commands, " adq"), 4);
    for word in ["delay", "burst", "scheduler"] {
        assert_eq!(count(&commands, word), 0, "{commands:#?}");
    }
}

#[test]
#[rustfmt::skip]
fn download_implies_ingress_for_adq() {
    let tree = "{ bandwidth = '9mbit', default = 'a', class.a = { share = '50%', qdisc = 'adq' } }";
    for (line, words) in [
        ("download = 'adq bandwidth 9mbit'", "adq bandwidth 9Mbit ingress"),
        ("download = 'adq egress bandwidth 9mbit'", "adq bandwidth 9Mbit egress"),
        (&format!("download = {tree}"), "adq bandwidth 4500Kbit unshaped ingress"),
        ("download = 'drrpp bandwidth 9mbit'", "drrpp bandwidth 9Mbit"),
        ("upload = 'adq bandwidth 9mbit'", "adq bandwidth 9Mbit"),
    ] {
        let commands = commands(&format!("[interface.wan]\n{line}"));
        assert!(commands.iter().any(|c| c.ends_with(words)), "{commands:#?}");
    }
}

#[test]
#[rustfmt::skip]
fn the_words_of_cake_are_taken_and_warned_of_by_line() {
    let text = "interface.wan.upload = 'adq bandwidth 9mbit pppoe-ptm nat dual-srchost ack-filter'";
    assert_eq!(warnings(text, Tracking::Host), []);
    for words in ["overhead 30", " ptm", "isolate dual-srchost", " ack-filter"] {
        assert_eq!(count(&commands(text), words), 1, "{words}");
    }
    assert_warnings("[interface.wan]\n\n", Tracking::Host, &[
        ("upload = 'adq diffserv8'", 3, "adq: diffserv8 is approximated"),
        ("download = 'adq bandwidth 9mbit autorate-ingress'", 3, "is not honoured"),
    ]);
}

#[test]
#[rustfmt::skip]
fn an_option_that_picks_the_papers_scheduler_is_warned_of() {
    assert_warnings("[interface.wan]\n", Tracking::Host, &[
        ("upload = 'adq bandwidth 9mbit delay 10ms'", 2, "adq: delay picks the paper's scheduler"),
        ("download = 'adq bandwidth 9mbit scheduler scf'", 2, "or add video_delay off"),
    ]);
    for qdisc in ["adq delay 10ms video_delay off", "adq delay 10ms video_delay 100ms", "ticket delay 10ms"] {
        assert_eq!(warnings(&format!("interface.wan.upload = '{qdisc}'"), Tracking::Host), []);
    }
}

const RESERVING: &str = "[interface.wan]\nupload = \"adq bandwidth 10mbit\"\n";

#[test]
fn a_reservation_is_made_before_the_filters_that_name_it() {
    let rest = r#"download = "adq bandwidth 50mbit"
        reservation.studio.upload = "rate 40% burst 20kb"
        rule = [{ remote_port = 5004, protocol = "udp", reservation = "studio" }]"#;
    let all = commands(&format!("{RESERVING}{rest}"));
    let at = all.iter().position(|c| c.starts_with("tc class")).unwrap();
    let classid = all[at].split(' ').nth(8).unwrap();
    let made = format!("tc class add dev wan parent 1: classid {classid} adq rate 40% burst 20Kb");
    assert_eq!(all[at], made);
    assert_eq!(count(&all[at + 1..], &format!("classid {classid}")), 2);
    // Downloads have no reservation, and are plainly real-time.
    assert_eq!(count(&all, "src_port 5004 classid 1:1"), 2);
}

#[test]
fn a_reservation_that_cannot_be_had_is_refused_at_its_line() {
    let two = "reservation.a.upload = \"rate 4mbit\"\nreservation.b.upload = \"rate 4mbit\"";
    let misnamed =
        "reservation.a.upload = \"rate 1mbit\"\nrule = [{ mark = 1, reservation = \"b\" }]";
    assert_faults(
        RESERVING,
        &[
            (two, 4, "the most allowed is 3500Kbit"),
            (misnamed, 4, "one of the reservations: a"),
            ("reservation.a = \"rate 1mbit\"", 3, "needs a direction"),
            (
                "reservation.a.upload = \"1mbit\"",
                3,
                "takes rate and burst",
            ),
            (
                "reservation.a.download = \"rate 1mbit\"",
                3,
                "has no download",
            ),
        ],
    );
    let other = "upload = \"ticket\"\nreservation.a.upload = \"rate 1mbit\"";
    assert_faults("[interface.wan]\n", &[(other, 3, "only adq")]);
}

#[test]
fn a_line_that_is_followed_needs_no_bandwidth() {
    let start = "[interface.wan]\nfollow = true\n";
    let all = commands(&format!("{start}upload = 'cake nat'\ndownload = 'adq'"));
    assert_eq!(count(&all, "cake nat bandwidth 10Mbit"), 1, "{all:?}");
    assert_eq!(count(&all, "adq bandwidth 10Mbit"), 1, "{all:?}");
    let all = commands(&format!("{start}upload = 'drrpp bandwidth 3mbit'"));
    assert_eq!(count(&all, "drrpp bandwidth 3Mbit"), 1, "{all:?}");
    #[rustfmt::skip]
    assert_faults("[interface.wan]\n", &[
        ("follow = true", 2, "follow needs an upload or a download"),
        ("follow = 'yes'\nupload = 'adq'", 2, "true or false"),
        ("follow = false\ndownload = 'adq'", 3, "download needs a bandwidth"),
        ("follow = true\nupload = 'fq_codel'", 2, "upload is fq_codel"),
        ("follow = true\nupload = 'adq unshaped'", 2, "upload is unshaped"),
        ("upload = 'adq'\nfollow.min = 'slow'", 3, "bad min \"slow\""),
        ("upload = 'adq'\nfollow.probe = ['::']", 3, "bad probe"),
        ("upload = 'adq'\nfollow = { min = '2mbit', max = '1mbit' }", 3, "above max"),
    ]);
}
