package ctl

import (
	"encoding/json"
	"strings"
	"testing"
)

func flashSample(second int64, reads, readSeconds, written string) sample {
	return sampleAt(second, "warmshelf_version", "1.0", "extstore_limit_maxbytes", "4000", "extstore_bytes_used", "1000", "extstore_objects_used", "50",
		"extstore_objects_read", reads, "flash_reads", reads, "flash_read_seconds", readSeconds, "extstore_bytes_written", written)
}

func flashFleet() frame {
	extstore := func(second int64, reads string) sample {
		return sampleAt(second, "version", "1.6.45", "extstore_limit_maxbytes", "4000", "extstore_bytes_used", "3000", "extstore_objects_used", "7", "extstore_objects_read", reads)
	}
	rows := []nodeRow{
		newNodeRow(nodeJSON{Node: "fast"}, flashSample(10, "100", "1", "0"), flashSample(12, "1000", "1.09", "4096")),
		newNodeRow(nodeJSON{Node: "slow"}, flashSample(10, "0", "0", "0"), flashSample(12, "100", "0.41", "2048")),
		newNodeRow(nodeJSON{Node: "new"}, sample{}, flashSample(12, "9", "9", "9")),
		newNodeRow(nodeJSON{Node: "other"}, extstore(10, "0"), extstore(12, "20")),
		newNodeRow(nodeJSON{Node: "ram"}, sample{}, sampleAt(12, "version", "1.6.45")),
		newNodeRow(nodeJSON{"gone", "no"}, flashSample(10, "0", "0", "0"), sample{}),
	}
	return frame{Nodes: rows, Total: sumRows(rows)}
}

func TestTopTableShowsFlash(t *testing.T) {
	const want = `
NODE    GET/S   SET/S     HIT   ITEMS    USED EVICT/S   CONNS  MEMORY    IN/S   OUT/S   FLASH F.ITEMS  F.RD/S  F.TIME  F.WR/S  SERVER
fast        0       0       -       0       -       0       0      0B      0B      0B   25.0%      50     450   100us    2KiB  warmshelf 1.0, up 0s
slow        0       0       -       0       -       0       0      0B      0B      0B   25.0%      50      50   4.1ms    1KiB  warmshelf 1.0, up 0s
new         -       -       -       0       -       -       0      0B       -       -   25.0%      50       -       -       -  warmshelf 1.0, up 0s
other       0       0       -       0       -       0       0      0B      0B      0B   75.0%       7      10       -      0B  memcached 1.6.45, up 0s
ram         -       -       -       0       -       -       0      0B       -       -       -       -       -       -       -  memcached 1.6.45, up 0s
gone   DOWN: no
total       0       0       -       0       -       0       0      0B      0B      0B   37.5%     157     510   500us    3KiB`
	if got := "\n" + strings.Join(flashFleet().table(unlimited, unlimited), "\n"); got != want {
		t.Errorf("got%s\nwant%s", got, want)
	}
	narrow := flashFleet().table(80, unlimited)
	if got := narrow[len(narrow)-1]; got != "flash: used 37.5%, items 157, reads/s 510, time 500us, written/s 3KiB" {
		t.Errorf("a narrow table ends in %q", got)
	}
}

func TestTopJSONShowsFlash(t *testing.T) {
	const levels = `{"items":50,"bytes":1000,"limit_bytes":4000`
	f := flashFleet()
	between := func(before, now sample) nodeRow { return newNodeRow(nodeJSON{}, before, now) }
	for name, c := range map[string]struct {
		row  any
		want string
	}{
		"reading":     {f.Nodes[0], levels + `,"reads_per_second":450,"bytes_written_per_second":2048,"mean_read_seconds":0.0001}`},
		"one sample":  {f.Nodes[2], levels + "}"},
		"no flash":    {f.Nodes[4], ""},
		"none at all": {sumRows(f.Nodes[4:]), ""},
		"reset":       {between(flashSample(1, "5", "5", "5"), flashSample(2, "0", "0", "0")), levels + "}"},
		"not numbers": {between(sampleAt(1), flashSample(2, "x", "NaN", "-1")), levels + `,"reads_per_second":0,"bytes_written_per_second":0}`},
	} {
		var got struct{ Flash json.RawMessage }
		text, err := json.Marshal(c.row)
		if err != nil || json.Unmarshal(text, &got) != nil || string(got.Flash) != c.want {
			t.Errorf("%s: got %s (%v), want a flash of %s", name, text, err, c.want)
		}
	}
}
