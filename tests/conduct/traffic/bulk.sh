# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Programs that make no call. Each sets up its server on `port`, calls `ready`, and runs its client.

# iperf OPTION...
iperf() {
	warm iperf3
	modprobe tcp_bbr
	daemon server "$port" iperf3 --server --interval 0 --port "$port"
	ready
	at client iperf3 --client "$far" --port "$port" --interval 0 --time 60 "$@"
}

# pings OPTION...
pings() {
	ready
	at client ping -q "$@" "$far"
}

http1_server() {
	daemon server "$port" python3 -m http.server --protocol HTTP/1.1 --directory "$files" --bind "$far" "$port"
}

http2_server() {
	warm nghttpd
	daemon server "$port" nghttpd --htdocs "$files" "$port" "$files/key.pem" "$files/cert.pem"
}

# http3_server [OPTION...]
http3_server() {
	warm gtlsserver
	daemon server "$port" gtlsserver --quiet --htdocs "$files" "$@" "$far" "$port" "$files/key.pem" "$files/cert.pem"
}

# fetch 1|2|3 PATH [OPTION...]: curl, with that version of HTTP.
fetch() {
	local scheme=https version=()
	[ "$1" != 1 ] || scheme=http
	[ "$1" != 3 ] || version=(--http3-only)
	warm curl
	"http$1_server"
	ready
	(cd "$files" && at client curl -fsSk "${version[@]}" "${@:3}" "$scheme://$far:$port/$2" >/dev/null)
}

# browse COMMAND...: it is given pages of 5 to 60 objects, with a pause after each.
browse() {
	local first count
	RANDOM=$port
	while :; do
		first=$((RANDOM % 900)) count=$((5 + RANDOM % 56))
		"$@" $first $((first + count))
		sleep $((RANDOM % 2)).$((RANDOM % 10))
	done
}

page_by_curl() {
	at client curl -fsS --parallel --parallel-max 6 "http://$far:$port/site/[$1-$2]" >/dev/null
}

page_by_nghttp() {
	seq -f "https://$far:$port/site/%g" "$1" "$2" | at client xargs nghttp --null-out --no-verify-peer
}

# web 1|2: browsing with that version of HTTP.
web() {
	warm curl nghttp seq xargs
	"http$1_server"
	ready
	if [ "$1" = 1 ]; then browse page_by_curl; else browse page_by_nghttp; fi
}

# requests OPTION...: h2load asks for the site's objects over HTTP/2.
requests() {
	warm h2load
	http2_server
	seq -f "https://$far:$port/site/%g" 0 999 >"urls.$port"
	ready
	at client h2load --duration 60 --input-file "urls.$port" "$@"
}

# quic CONTROL PATH [OPTION...]: ngtcp2 at both ends, with that congestion control. The path `site`
# stands for all its objects.
quic() {
	local urls=("https://$far:$port/$2")
	[ "$2" != site ] || urls=("https://$far:$port/site/"{0..999})
	warm gtlsclient
	http3_server --cc "$1" --max-streams-bidi 6
	ready
	(cd "$files" && at client gtlsclient --quiet --exit-on-all-streams-close --cc "$1" "${@:3}" "$far" "$port" "${urls[@]}")
}

# aioquic ARGUMENT...: see http3.py.
aioquic() {
	http3_server
	python3 /tmp/traffic/http3.py --help >/dev/null
	ready
	(cd "$files" && at client python3 /tmp/traffic/http3.py "$far" "$port" "$@")
}

# over_ssh FUNCTION [ARG...]: runs it where `ssh far` reaches the server.
over_ssh() {
	warm ssh dropbear rsync sftp git tar top /usr/lib/sftp-server
	install -D -m 600 "$files/ssh.pub" ~/.ssh/authorized_keys
	printf '%s\n' 'Host far' "HostName $far" "Port $port" "IdentityFile $files/ssh" 'BatchMode yes' \
		'StrictHostKeyChecking accept-new' "UserKnownHostsFile $PWD/known_hosts" >~/.ssh/config
	daemon server "$port" dropbear -F -E -s -r "$files/dropbear" -p "$far:$port"
	at client ssh far true
	ready
	"$@"
}

# rsync_up FILE [OPTION...]
rsync_up() {
	at client rsync -r "${@:2}" "$files/$1" "far:$PWD/copy"
}

# sftp_up FILE [OPTION...]
sftp_up() {
	at client sftp -q -b - "${@:2}" far <<<"put -r $files/$1 $PWD/copy"
}

tar_up() {
	tar -c -C "$files" site | at client ssh far tar -x -C "$PWD"
}

clones() {
	while :; do
		at client git clone -q --bare "far:$files/git" clone
		rm -r clone
	done
}

# on_terminal COMMAND: dropbear would hang up when the input ends.
on_terminal() {
	at client ssh -tt far "stty rows 60 cols 200; $1" >/dev/null < <(sleep infinity)
}

# watch_top SECONDS
watch_top() {
	on_terminal "TERM=xterm top -d $1 -H -c"
}

# log_lines MOST: up to so many lines at a time, every 10 to 60 ms, as a busy service writes them.
log_lines() {
	local lines
	mapfile lines <"$files/log"
	RANDOM=$1
	while :; do
		printf %s "${lines[@]:RANDOM % ${#lines[@]}:1 + RANDOM % $1}"
		read -rt 0.0$((10 + RANDOM % 50)) <> <(:) || true
	done
}

# log_down MOST
log_down() {
	on_terminal "files=$files; $(declare -f log_lines); log_lines $1"
}

# redis OPTION...: Debian's server is this program under another name.
redis() {
	warm redis-check-rdb redis-benchmark
	ln -sf "$(type -P redis-check-rdb)" redis-server
	daemon server "$port" ./redis-server --port "$port" --bind "$far" --protected-mode no --save '' --loglevel warning
	ready
	at client redis-benchmark -h "$far" -p "$port" -q -l "$@" >/dev/null
}

name_server() {
	warm dnsmasq
	daemon server "$port" dnsmasq --keep-in-foreground --conf-file="$files/zone" --no-resolv --no-hosts \
		--local=/#/ --user=root --pid-file= --log-facility=- --port "$port" "$@"
}

# dns QUERIES-A-SECOND
dns() {
	warm dnsperf
	name_server
	ready
	at client dnsperf -s "$far" -p "$port" -d "$files/queries" -e -Q "$1" -l 60
}

# tftp BLOCK-SIZE
tftp() {
	warm curl
	name_server --enable-tftp --tftp-root="$files"
	ready
	at client curl -sS --tftp-blksize "$1" "tftp://$far/big" >/dev/null
}

# libtorrent SEEDER [BYTES-A-SECOND]: the client or the server sends a file to the other by uTP.
libtorrent() {
	local -A folder=([client]=$PWD [server]=$PWD)
	folder[$1]=$files
	local peer=(python3 /tmp/traffic/utp.py "$files/big.torrent" --limit "${2:-0}")
	daemon server "$port" "${peer[@]}" "${folder[server]}" "$far:$port"
	ready
	at client "${peer[@]}" "${folder[client]}" "$near:$port" --peer "$far:$port"
}

# transmission SEEDER [OPTION...]: the same. The tracker is a file that names both hosts.
transmission() {
	local host peers='' address
	local -A folder=([client]=$PWD [server]=$PWD)
	folder[$1]=$files
	warm transmission-cli
	for address in "$near" "$far"; do
		peers+="d2:ip${#address}:${address}4:porti51413ee"
	done
	printf 'd8:intervali1800e5:peersl%see' "$peers" >"$files/announce"
	http1_server
	cp "$files/big.torrent" .
	transmission-edit --add "http://$far:$port/announce" big.torrent
	for host in client server; do
		mkdir $host
		echo '{"dht-enabled": false, "lpd-enabled": false, "pex-enabled": false, "tcp-enabled": false,
			"port-forwarding-enabled": false, "utp-enabled": true}' >$host/settings.json
	done
	daemon server 51413 transmission-cli -M -g server -w "${folder[server]}" "${@:2}" big.torrent >/dev/null
	ready
	at client transmission-cli -M -g client -w "${folder[client]}" "${@:2}" big.torrent >/dev/null
}
