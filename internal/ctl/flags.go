package ctl

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/warmshelf/warmshelf/internal/duration"
)

// singleFlags say what a command works on, so the last of several must not win unnoticed.
var singleFlags = []string{"prefix", "from", "to", "discover", "file"}

// singleValue refuses a second value that differs from the first.
type singleValue struct {
	pflag.Value
	given *string
}

func (v *singleValue) Set(value string) error {
	if v.given != nil && *v.given != value {
		return errors.New("the flag takes one value, and was given another before")
	}
	v.given = &value
	return v.Value.Set(value)
}

func refuseRepeats(command *cobra.Command) {
	for _, name := range singleFlags {
		if flag := command.LocalFlags().Lookup(name); flag != nil {
			flag.Value = &singleValue{Value: flag.Value}
		}
	}
	for _, child := range command.Commands() {
		refuseRepeats(child)
	}
}

// durationValue gives a duration flag the forms of the server's, such as 1d.
type durationValue struct{ pflag.Value }

func (v durationValue) Set(text string) error {
	d, err := duration.Parse(text)
	if err != nil {
		return err
	}
	return v.Value.Set(d.String())
}

func widenDurations(command *cobra.Command) {
	command.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if flag.Value.Type() == "duration" {
			flag.Value = durationValue{flag.Value}
		}
	})
	for _, child := range command.Commands() {
		widenDurations(child)
	}
}
