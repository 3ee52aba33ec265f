package web

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/version"
)

// The replies of /api. assets/api.js declares the same shapes.

const shownHotKeys = 10

type status struct {
	Version string             `json:"version"`
	Ready   bool               `json:"ready"`
	Elapsed float64            `json:"elapsed"` // monotonic seconds, for working out rates
	Stats   map[string]float64 `json:"stats"`
	Memory  stats.Memory       `json:"memory"`

	Compression string `json:"compression"` // off, fast or dense

	FlashReadTimes *diskTimes `json:"flashReadTimes,omitempty"` // nil without flash

	TimeBounds []float64                         `json:"timeBounds"` // seconds
	TimeCounts [len(stats.TimeBounds) + 1]uint64 `json:"timeCounts"`
}

// diskTimes is a histogram in seconds. The last count has no bound.
type diskTimes struct {
	Bounds []float64 `json:"bounds"`
	Counts []uint64  `json:"counts"`
}

func (s *Site) status() status {
	reading := s.options.Stats.Read()
	reply := status{
		Version: version.String(), Ready: s.options.Ready(), Elapsed: stats.Now().Seconds(),
		Stats: reading.Numbers(), Memory: reading.Memory(), Compression: reading.CompressionMode(),
	}
	if times := reading.FlashReadTimes(); times != nil {
		reply.FlashReadTimes = &diskTimes{Bounds: times.Bounds, Counts: times.Counts}
	}
	for _, bound := range stats.TimeBounds {
		reply.TimeBounds = append(reply.TimeBounds, bound.Seconds())
	}
	for _, histogram := range s.times.Histograms() {
		for i, n := range histogram.Buckets {
			reply.TimeCounts[i] += n
		}
	}
	return reply
}

type contents struct {
	Seen     int           `json:"seen"`
	Complete bool          `json:"complete"`
	Unseen   stats.Portion `json:"unseen"`

	SizeBounds    []int64         `json:"sizeBounds"`
	Sizes         []stats.Portion `json:"sizes"`
	ExpiryBounds  []int64         `json:"expiryBounds"`
	Expiries      []stats.Portion `json:"expiries"`
	NeverExpiring stats.Portion   `json:"neverExpiring"`

	Keys       *keys  `json:"keys,omitempty"`
	KeysHidden string `json:"keysHidden,omitempty"`
}

// keys holds everything that is made of users' keys.
type keys struct {
	SampleEvery   int           `json:"sampleEvery"`
	Hot           []hotKey      `json:"hot"`
	Prefixes      []prefix      `json:"prefixes"`
	OtherPrefixes stats.Portion `json:"otherPrefixes"`
}

type hotKey struct {
	Key       string  `json:"key"`
	Share     float64 `json:"share"`
	PerSecond float64 `json:"perSecond"`
}

type prefix struct {
	Prefix string `json:"prefix"`
	stats.Portion
}

func (s *Site) contents() contents {
	survey := s.surveyor.Survey()
	reply := contents{
		Seen: survey.Seen, Complete: survey.Complete, Unseen: survey.Unseen,
		SizeBounds: stats.SizeBounds[:], Sizes: survey.Sizes[:],
		ExpiryBounds: stats.ExpiryBounds[:], Expiries: survey.Expiries[:], NeverExpiring: survey.NeverExpiring,
		KeysHidden: s.options.KeysHidden,
	}
	if reply.KeysHidden == "" {
		reply.Keys = s.keys(survey)
	}
	return reply
}

func (s *Site) keys(survey *stats.Survey) *keys {
	every := s.options.SampleEvery
	reply := &keys{SampleEvery: every, Hot: []hotKey{}, Prefixes: []prefix{}, OtherPrefixes: survey.OtherPrefixes}
	for _, hot := range s.hot.Top(shownHotKeys) {
		reply.Hot = append(reply.Hot, hotKey{printable(hot.Key), hot.Share, hot.PerSecond * float64(every)})
	}
	for _, p := range survey.Prefixes {
		reply.Prefixes = append(reply.Prefixes, prefix{printable(p.Prefix), p.Portion})
	}
	return reply
}

// printable escapes backslashes, control and invisible characters, and bytes that are not UTF-8.
func printable(key string) string {
	quoted := strconv.Quote(key)
	return strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`)
}

func sendJSON(w http.ResponseWriter, reply any) {
	body, err := json.Marshal(reply)
	if err != nil {
		sendText(w, http.StatusInternalServerError, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body) // nothing can be done for a client that has left
}
