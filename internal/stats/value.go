package stats

import (
	"math"
	"strconv"
	"time"
)

// A value is what a reader returns: a figure, and how a report prints it.
type value struct {
	form     form
	decimals uint8
	integer  int64
	float    float64
	word     string // if set, what a report prints

	// Only metrics use these.
	labelValues []string
	buckets     *Buckets
}

type form uint8

const (
	formNone form = iota
	formInteger
	formDecimal
	formWord
	formYesNo
	formBuckets
)

// none leaves a row out.
var none value

func integer[N int | int64 | uint64](n N) value { return value{form: formInteger, integer: int64(n)} }

// ifPositive is for a figure whose zero means that it is unknown or not set.
func ifPositive(n int64) value {
	if n <= 0 {
		return none
	}
	return integer(n)
}

// decimal is rounded to so many places, in reports and metrics alike.
func decimal(f float64, places uint8) value {
	return value{form: formDecimal, float: f, decimals: places}
}

// fraction is not rounded, so it is only for metrics.
func fraction(f float64) value { return value{form: formDecimal, float: f} }

// seconds has six places, because monitors read what follows the dot as microseconds.
func seconds(d time.Duration) value { return decimal(d.Seconds(), 6) }

func word(w string) value { return value{form: formWord, word: w} }

// oneIf is 1 or 0.
func oneIf(holds bool) value {
	if holds {
		return integer(1)
	}
	return integer(0)
}

// yes is printed as a word, and is 1 as a metric.
var yes = value{form: formYesNo, word: "yes", integer: 1}

// info is for a metric that is always 1, and whose labels carry the news.
func info(labelValues ...string) value {
	return value{form: formInteger, integer: 1, labelValues: labelValues}
}

func distribution(b *Buckets) value { return value{form: formBuckets, buckets: b} }

// text is the value as a report prints it.
func (v *value) text() string {
	switch {
	case v.word != "":
		return v.word
	case v.form == formInteger:
		return strconv.FormatInt(v.integer, 10)
	case v.form == formDecimal:
		return strconv.FormatFloat(v.float, 'f', int(v.decimals), 64)
	}
	return ""
}

// number is the value for metrics and the dashboard, if it is a number.
func (v *value) number() (n float64, isNumber bool) {
	switch {
	case v.form == formInteger || v.form == formYesNo:
		return float64(v.integer), true
	case v.form != formDecimal:
		return 0, false
	case v.decimals == 0:
		return v.float, true
	}
	scale := math.Pow10(int(v.decimals))
	return math.RoundToEven(v.float*scale) / scale, true
}

// Buckets are durations in seconds, counted by upper bound. They are not cumulative, and the last
// count has no bound.
type Buckets struct {
	Bounds []float64
	Counts []uint64
	Sum    float64
}

func newBuckets(bounds []time.Duration, counts []uint64, sum time.Duration) *Buckets {
	b := &Buckets{Counts: counts, Sum: sum.Seconds()}
	for _, bound := range bounds {
		b.Bounds = append(b.Bounds, bound.Seconds())
	}
	return b
}
