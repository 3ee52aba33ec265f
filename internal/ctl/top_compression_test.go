package ctl

import (
	"encoding/json"
	"strings"
	"testing"
)

func compressionSample(second int64, items, bytes, saved, compressing, decompressing string) sample {
	return sampleAt(second, "warmshelf_version", "1.0", "curr_items", "1000", "compressed_items", items, "compressed_bytes", bytes,
		"compression_saved_bytes", saved, "compression_seconds", compressing, "decompression_seconds", decompressing)
}

func mixedFleet() frame {
	unused := func(second int64) sample { return compressionSample(second, "0", "0", "0", "0.000000", "0.000000") }
	rows := []nodeRow{
		newNodeRow(nodeJSON{Node: "json"}, compressionSample(10, "1", "1", "1", "1.0", "0.5"), compressionSample(12, "900", "1024", "7168", "1.2", "0.55")),
		newNodeRow(nodeJSON{Node: "new"}, sample{}, compressionSample(12, "100", "3072", "3072", "9", "0")),
		newNodeRow(nodeJSON{Node: "noise"}, unused(10), compressionSample(12, "0", "0", "0", "0.02", "0")),
		newNodeRow(nodeJSON{Node: "off"}, unused(10), unused(12)),
		newNodeRow(nodeJSON{Node: "other"}, sample{}, sampleAt(12, "version", "1.6.45", "curr_items", "1000")),
		newNodeRow(nodeJSON{"gone", "no"}, unused(10), sample{}),
	}
	return frame{Nodes: rows, Total: sumRows(rows)}
}

func TestTopTableShowsCompression(t *testing.T) {
	for width, want := range map[int]string{
		unlimited: `
NODE    GET/S   SET/S     HIT   ITEMS    USED EVICT/S   CONNS  MEMORY    IN/S   OUT/S   RATIO   SAVED   COMPR   C.CPU  SERVER
json        0       0       -      1k       -       0       0      0B      0B      0B    8.0x    7KiB   90.0%   12.5%  warmshelf 1.0, up 0s
new         -       -       -      1k       -       -       0      0B       -       -    2.0x    3KiB   10.0%       -  warmshelf 1.0, up 0s
noise       0       0       -      1k       -       0       0      0B      0B      0B       -      0B    0.0%    1.0%  warmshelf 1.0, up 0s
off         0       0       -      1k       -       0       0      0B      0B      0B       -       -       -       -  warmshelf 1.0, up 0s
other       -       -       -      1k       -       -       0      0B       -       -       -       -       -       -  memcached 1.6.45, up 0s
gone   DOWN: no
total       0       0       -      5k       -       0       0      0B      0B      0B    3.5x   10KiB   20.0%   13.5%`,
		120: `
NODE    GET/S   SET/S     HIT   ITEMS    USED EVICT/S   CONNS  MEMORY    IN/S   OUT/S  SERVER
json        0       0       -      1k       -       0       0      0B      0B      0B  warmshelf 1.0, up 0s
new         -       -       -      1k       -       -       0      0B       -       -  warmshelf 1.0, up 0s
noise       0       0       -      1k       -       0       0      0B      0B      0B  warmshelf 1.0, up 0s
off         0       0       -      1k       -       0       0      0B      0B      0B  warmshelf 1.0, up 0s
other       -       -       -      1k       -       -       0      0B       -       -  memcached 1.6.45, up 0s
gone   DOWN: no
total       0       0       -      5k       -       0       0      0B      0B      0B
compression: ratio 3.5x, saved 10KiB, items 20.0%, CPU 13.5%`,
	} {
		if got := "\n" + strings.Join(mixedFleet().table(width, unlimited), "\n"); got != want {
			t.Errorf("got%s\nwant%s", got, want)
		}
	}
}

func TestTopJSONShowsCompression(t *testing.T) {
	f := mixedFleet()
	between := func(before, now sample) nodeRow { return newNodeRow(nodeJSON{}, before, now) }
	for name, c := range map[string]struct {
		row  any
		want string
	}{
		"compressing": {f.Nodes[0], `{"items":900,"bytes":1024,"saved_bytes":7168,"ratio":8,"item_share":0.9,"cpu_cores":0.125}`},
		"in vain":     {f.Nodes[2], `{"items":0,"bytes":0,"saved_bytes":0,"ratio":1,"item_share":0,"cpu_cores":0.01}`},
		"off":         {f.Nodes[3], ""},
		"memcached":   {f.Nodes[4], ""},
		"down":        {f.Nodes[5], ""},
		"total":       {f.Total, `{"items":1000,"bytes":4096,"saved_bytes":10240,"ratio":3.5,"item_share":0.2,"cpu_cores":0.135}`},
		"none at all": {sumRows(f.Nodes[3:]), ""},
		"reset": {between(compressionSample(1, "1", "1", "1", "5", "5"), compressionSample(2, "1001", "1", "1", "0", "0")),
			`{"items":1001,"bytes":1,"saved_bytes":1,"ratio":2,"item_share":1}`},
		"not numbers": {between(sampleAt(1), compressionSample(2, "x", "-1", "", "NaN", "Inf")), ""},
	} {
		var got struct{ Compression json.RawMessage }
		text, err := json.Marshal(c.row)
		if err != nil || json.Unmarshal(text, &got) != nil || string(got.Compression) != c.want {
			t.Errorf("%s: got %s (%v), want a compression of %s", name, text, err, c.want)
		}
	}
}
