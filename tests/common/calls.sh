# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2016,SC2034,SC2154
# Calls on a home's uplink, beside real TCP uploads. Source tests/lib.sh first.
#
# The client makes the first call, and each further one has a host of its own. Another host, the
# neighbour, uploads, floods and plays.

# The video of a call and of a live film, and how long they are measured. A caller may change them.
call='encoder rate 2mbit key 2s'
film='encoder rate 1500kbit fps 24 key 2s keysize 15'
duration=3s

scenes=(one tight two film flood marked voice four crowd own game)
neighbour=198.18.0

# at_home: adds the neighbour to what `on_router` made, and gives the path a round trip of 20 ms.
# All of that is on the way back, so that a packet's delay is the qdisc's alone.
at_home() {
	local host
	link_host neighbour lan2 $neighbour 2001:db8:4
	for host in client neighbour server; do
		# Make the hosts' packets what a cable would deliver: one at a time, and with no
		# socket's hash that changes at a timeout. Nor may one run teach TCP about the next.
		ip -n $host link set eth0 gso_max_segs 1
		at $host sysctl -qw net.core.txrehash=0 net.ipv4.tcp_no_metrics_save=1
	done
	at server tc qdisc add dev eth0 root netem delay 20ms limit 10000
}

# describe SCENE: sets its `title`, its link's `mbit`, its `videos`, the marks of its video and
# voice, and the `others` that share the link.
describe() {
	local uploads="tcp neighbour $server flows 4" noise='' game=''
	mbit=10 videos=("$call") video_mark=AF41 voice_mark=EF
	case $1 in
	one) title='One call' ;;
	tight) title='One call on a tight link' mbit=4 ;;
	two) title='Two calls' videos+=("$call") ;;
	film) title='A live film' mbit=20 videos=("$film") ;;
	flood) title='One call, and a flood marked EF' noise='rate 8mbit' ;;
	marked) title='One call, and uploads marked EF' uploads+=' dscp EF' ;;
	voice) title='Voice, and small packets marked EF' mbit=3 videos=() noise='rate 3500kbit size 200' ;;
	four) title='Four calls, too many for the link' mbit=7 videos+=("$call" "$call" "$call") ;;
	game) title="One call, and another's unmarked game" mbit=5 game='rate 240kbit size 500' ;;
	crowd) title="Unmarked call, another's 24 uploads" uploads="tcp neighbour $server flows 24" ;;&
	own) title='Unmarked call, its own 8 uploads' uploads="tcp client $server flows 8" ;;&
	crowd | own) video_mark=CS0 voice_mark=CS0 ;;
	*) fail "no scene '$1'; there are: ${scenes[*]}" ;;
	esac
	others=("$uploads name uploads" ${noise:+"constant $noise dscp EF src $neighbour.2 name flood"})
	others+=(${game:+"constant $game src $neighbour.2 start 1s name game"})
}

# stage SCENE QDISC: describes the scene, and puts `adq`, `cake` or the `limit` on its link. That is
# a plain queue which carries only the calls. Any other QDISC is tc's words, less the bandwidth.
stage() {
	local words
	describe "$1"
	case $2 in
	cake) words=(cake diffserv4 dual-srchost) ;;
	limit) words=(cake besteffort flowblind rtt 100s) others=() ;;
	*) read -ra words <<<"$2" ;;
	esac
	shape "${words[@]}" bandwidth "${mbit}mbit"
}

# play SCENE QDISC: runs it. Saves `$qdisc`, and as `$scene`:
#   usable, p99  for each video, the part of its pictures that were usable, and their delay
#   voice        the voice's packets lost, the part that came within 100 ms, and their delay
#   game         the game's packets lost and their delay, if there is one
#   tcp, used    the parts of the link that the uploads took, and that all took together
#   packet       the time of a full packet on the link
# Delays are 99th percentiles, and times are microseconds.
play() {
	local title mbit videos video_mark voice_mark others index sources=()
	stage "$1" "$2"
	# The uploads have a second to fill the queue. The first call begins as that ends, and any
	# other a little earlier, so that their key pictures are not in step.
	for index in "${!videos[@]}"; do
		sources+=("${videos[index]} rtp access 100mbit dscp $video_mark src 192.0.2.$((2 + index)) start $((1000 - 230 * index))ms name video")
	done
	sources+=("constant rate 85600bit size 214 rtp dscp $voice_mark start 1s name voice")
	probe --warmup 1s --measure "$duration" --bandwidth "${mbit}mbit" --delay 100ms \
		--seed "${SEED:-1}" "${sources[@]}" "${others[@]}"
	stats
	[ -z "${show_qdisc:-}" ] || tc -s qdisc show dev wan
	tc qdisc del dev wan root
	save scene query "($mbit * 125000) as \$link | ([source(\"uploads\").rate] | add // 0) as \$tcp | {
		usable: [source(\"video\").pictures.usable], p99: [source(\"video\").pictures.delay.p99],
		voice: source(\"voice\") | {lost, usable: ((.received - .late) / .sent), p99: .delay.p99},
		game: [source(\"game\") | {lost, p99: .delay.p99}][0],
		tcp: (\$tcp / \$link), used: ((\$tcp + .total.rate) / \$link), packet: (1514e6 / \$link)}"
}
