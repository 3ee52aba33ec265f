// Package duration reads a length of time, so that every flag takes the same forms.
package duration

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/xhit/go-str2duration/v2"
)

var errForm = errors.New("must be a time such as 90s, 10m, 1h30m or 1d")

// Parse takes Go's forms, d for 24 hours, w for 7 days, and a bare number of seconds as memcached does.
func Parse(text string) (time.Duration, error) {
	text = strings.TrimSpace(text)
	if seconds, err := strconv.ParseUint(text, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second, nil
	}
	d, err := str2duration.ParseDuration(text)
	if err != nil {
		return 0, errForm
	}
	return d, nil
}
