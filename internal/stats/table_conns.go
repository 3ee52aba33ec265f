package stats

import (
	"time"
)

var connSection = section{
	title: "Connections and listeners",
	about: "Each name begins with a file descriptor and a colon.",
	rows: []row{
		{"addr", Text, "The address of the client, or else of the listener.",
			noMetric, connAddress},
		{"listen_addr", Text, "The listener that a client connected to.",
			noMetric, connListener},
		{"state", Text, "What the connection is doing, in memcached's terms.",
			noMetric, func(r *Reading) value { return word(ConnState(r.conn.state.Load()).String()) }},
		{"secs_since_last_cmd", Gauge, "Seconds since the last request.",
			noMetric, func(r *Reading) value { return integer(max(0, int(Now()/time.Second)-int(r.conn.lastActive.Load()))) }},
	},
}

func connAddress(r *Reading) value {
	if r.conn.Peer.IsValid() {
		return word(r.conn.Endpoint.Network + ":" + r.conn.Peer.String())
	}
	return word(r.conn.Endpoint.String())
}

func connListener(r *Reading) value {
	if ConnState(r.conn.state.Load()) == ConnListening {
		return none
	}
	return word(r.conn.Endpoint.String())
}
