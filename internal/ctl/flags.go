package ctl

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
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
