package ctl

import (
	"context"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/warmshelf/warmshelf/internal/client"
)

// copyEnd is the --from or --to side of a copy.
type copyEnd struct {
	name    string
	address string
	access  access
	flags   *pflag.FlagSet
}

func (e *copyEnd) register(command *cobra.Command, name, usage string) {
	e.name = name
	command.Flags().StringVar(&e.address, name, "", usage)
	e.flags = pflag.NewFlagSet(name, pflag.ContinueOnError)
	e.access.register(e.flags, name+"-")
	e.flags.VisitAll(func(flag *pflag.Flag) { flag.Hidden = true }) // the description covers them in a sentence
	command.Flags().AddFlagSet(e.flags)
}

// resolve lets each flag that this side lacks fall back to the plain one.
func (e *copyEnd) resolve(a *app, command *cobra.Command) (server, error) {
	e.flags.VisitAll(func(flag *pflag.Flag) {
		if !flag.Changed {
			plain := command.Flag(strings.TrimPrefix(flag.Name, e.name+"-"))
			_ = flag.Value.Set(plain.Value.String()) // both have the same type
		}
	})
	return a.serverAt("--"+e.name, e.address, &e.access)
}

func (a *app) copyCommand() *cobra.Command {
	var from, to copyEnd
	var selection selection
	command := &cobra.Command{
		Use:   "copy --from ADDRESS --to ADDRESS",
		Short: "Copy a live server's items to another",
		Long: `Copy items with their flags and remaining expiry. A key that the target already
has is never overwritten, so a copy can be run again. A write or delete that
reaches only the source after an item was read is not carried over. If the
target evicts some of the items, copy says how many and exits with 6.

The TLS and login flags apply to both servers. To set one for a single side, put
from- or to- before its name, as in --from-tls-ca or --to-user.`,
		Example: "  warmshelfctl copy --from old:11211 --to new:11211 --rate 50000",
		Args:    arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) error {
			if a.namesServers() || a.discover != nil {
				return usageError("copy takes --from and --to, not --server or --discover")
			}
			origin, err := from.resolve(a, command)
			if err != nil {
				return err
			}
			target, err := to.resolve(a, command)
			if err != nil {
				return err
			}
			return a.copy(command.Context(), origin, target, selection)
		},
	}
	from.register(command, "from", "the source's `address`")
	to.register(command, "to", "the target's `address`")
	selection.register(command)
	return command
}

func (a *app) copy(ctx context.Context, origin, target server, selection selection) error {
	if origin.Address == target.Address {
		return usageError("--from and --to are the same server")
	}
	prefix, err := selection.parsePrefix()
	if err != nil {
		return err
	}
	// Learn of a wrong target before the listing, which can take long.
	if err := target.use(ctx, (*client.Conn).Ping); err != nil {
		return target.blame(err)
	}
	from, err := a.openSource(ctx, origin, prefix)
	if err != nil {
		return err
	}
	defer from.keys.close()
	t := a.newTransfer(selection.rate)
	return t.storeIn(ctx, target, client.Add, "copied", func(to sink) error { return t.drain(ctx, "copying", from, to) })
}
