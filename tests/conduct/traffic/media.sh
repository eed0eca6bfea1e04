# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2154
# Programs that send or play what make-files has encoded. HOST is the sender: client or server.

ffmpeg=(ffmpeg -nostdin -loglevel error)
paced=(-re -readrate_initial_burst 0.001)

# receiver HOST: sets `to` to the other host's address, and has it take `port` and the next in silence.
receiver() {
	local other=client
	to=$near
	[ "$1" = server ] || other=server to=$far
	at $other nft "add table ip sink; add chain ip sink input { type filter hook input priority 0; };
		add rule ip sink input udp dport $port-$((port + 1)) drop"
}

# rtp HOST CLIP BYTES [OPTION...]: ffmpeg sends SRTP. It fills packets to that size.
rtp() {
	warm ffmpeg
	receiver "$1"
	ready
	at "$1" "${ffmpeg[@]}" "${paced[@]}" -i "$files/$2.mkv" -c copy "${@:4}" -f rtp \
		-srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params "$(printf %040d 0)" \
		"srtp://$to:$port?pkt_size=$3" >/dev/null
}

# bundle VOICE VIDEO BYTES: ffmpeg sends both as RTP in one flow.
bundle() {
	local url="udp://$far:$port?localport=40404&reuse=1&pkt_size=$3"
	warm ffmpeg
	receiver client
	ready
	at client "${ffmpeg[@]}" "${paced[@]}" -i "$files/$1.mkv" "${paced[@]}" -i "$files/$2.mkv" \
		-map 0 -c copy -f rtp "$url" -map 1 -c copy -f rtp "$url" >/dev/null
}

# gst HOST CLIP PAYLOADER [PROPERTY...]: GStreamer sends RTP.
gst() {
	local plugin
	export GST_PLUGIN_SYSTEM_PATH=/tmp/gstreamer GST_REGISTRY=/tmp/gstreamer.registry
	# It would take minutes to look through all its plugins.
	if mkdir $GST_PLUGIN_SYSTEM_PATH 2>/dev/null; then
		for plugin in coreelements matroska rtp udp; do
			cp /usr/lib/*/gstreamer-1.0/libgst$plugin.so $GST_PLUGIN_SYSTEM_PATH
		done
		warm gst-launch-1.0 "$GST_PLUGIN_SYSTEM_PATH"/*
		gst-launch-1.0 -q fakesrc num-buffers=1 ! fakesink
	fi
	receiver "$1"
	ready
	at "$1" gst-launch-1.0 -q filesrc location="$files/$2.mkv" ! matroskademux ! "${@:3}" ! \
		udpsink host="$to" port="$port"
}

# live FORMAT SCHEME CLIP: ffmpeg streams to another over TCP.
live() {
	warm ffmpeg
	daemon server "$port" "${ffmpeg[@]}" -listen 1 -f "$1" -analyzeduration 500000 \
		-i "$2://$far:$port/live/1" -map 0 -c copy -f null -
	ready
	at client "${ffmpeg[@]}" "${paced[@]}" -i "$files/$3.mkv" -c copy -f "$1" "$2://$far:$port/live/1"
}

# player PLAYLIST SECONDS: ffmpeg fills a buffer of that length, and then fetches as it plays.
player() {
	warm ffmpeg
	http1_server
	ready
	at client "${ffmpeg[@]}" -re -readrate_initial_burst "$2" -i "http://$far:$port/$1" -map 0 -c copy -f null -
}
