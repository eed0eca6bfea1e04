# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2034,SC2154
# Tunnels from the client to the server. Within one, the client is `near` and the server `far`.

client=192.0.2.2 near=10.8.0.2 far=10.8.0.1

tunnel_none() {
	near=$client far=$server
}

# wireguard MTU
wireguard() {
	local host
	for host in client server; do
		(umask 077 && wg genkey >$host.key)
		ip -n $host link add wg0 mtu "$1" type wireguard
	done
	at client wg set wg0 private-key client.key listen-port 41414 \
		peer "$(wg pubkey <server.key)" allowed-ips $far endpoint "$server:51820" persistent-keepalive 25
	at server wg set wg0 private-key server.key listen-port 51820 peer "$(wg pubkey <client.key)" allowed-ips $near
	ip -n client address add $near/24 dev wg0
	ip -n server address add $far/24 dev wg0
	ip -n server link set wg0 up
	ip -n client link set wg0 up
	await_tunnel
}

tunnel_wg() { wireguard 1420; }
tunnel_wg1280() { wireguard 1280; }

# esp plain|udp ALGORITHM...
esp() {
	local host out in encap=()
	[ "$1" = plain ] || encap=(encap espinudp 4500 4500 0.0.0.0)
	ip -n client address add $near dev eth0
	ip -n server address add $far dev eth0
	ip -n client route add $far via 192.0.2.1 src $near
	ip -n server route add $near via 198.51.100.1 src $far
	for host in client server; do
		[ $host = client ] && out=out in=in || out=in in=out
		ip -n $host xfrm state add src $client dst "$server" proto esp spi 0xc1a05e17 mode tunnel "${@:2}" "${encap[@]}"
		ip -n $host xfrm state add src "$server" dst $client proto esp spi 0xcb3d9042 mode tunnel "${@:2}" "${encap[@]}"
		ip -n $host xfrm policy add src $near dst $far dir $out tmpl src $client dst "$server" proto esp mode tunnel
		ip -n $host xfrm policy add src $far dst $near dir $in tmpl src "$server" dst $client proto esp mode tunnel
		# The kernel unwraps ESP only on a socket that has UDP_ENCAP set, as a keying daemon's has.
		[ "$1" = plain ] || daemon $host 4500 python3 -Sc 'if True:
			import signal, socket
			s = socket.socket(type=socket.SOCK_DGRAM)
			s.setsockopt(socket.IPPROTO_UDP, 100, 2)
			s.bind(("", 4500))
			signal.pause()'
	done
	await_tunnel
}

gcm=(aead 'rfc4106(gcm(aes))' "0x$(printf %040d 1)" 128)
cbc=(enc 'cbc(aes)' "0x$(printf %032d 1)" auth-trunc 'hmac(sha256)' "0x$(printf %064d 1)" 128)
tunnel_esp() { esp plain "${gcm[@]}"; }
tunnel_espcbc() { esp plain "${cbc[@]}"; }
tunnel_espudp() { esp udp "${gcm[@]}"; }
tunnel_espudpcbc() { esp udp "${cbc[@]}"; }

# open_vpn OPTION...
open_vpn() {
	local common=(--dev tun --disable-dco --cert "$files/cert.pem" --key "$files/key.pem" --verb 1 --ping 10
		--peer-fingerprint "$(<"$files/fingerprint")" "$@")
	warm openvpn
	modprobe tun
	daemon server 1194 openvpn "${common[@]}" --tls-server --dh none --ifconfig $far $near
	start at client openvpn "${common[@]}" --tls-client --remote "$server" --nobind --ifconfig $near $far
	until [[ $(ip -n client route) = *$far* || -e failed ]]; do sleep 0.5; done
	await_tunnel
}

tunnel_ovpn() { open_vpn --data-ciphers AES-256-GCM; }
tunnel_ovpnchacha() { open_vpn --data-ciphers CHACHA20-POLY1305 --mssfix 1360; }
tunnel_ovpncbc() { open_vpn --data-ciphers AES-128-CBC --auth SHA1; }

await_tunnel() {
	eventually at client ping -c 1 -W 1 $far
}
