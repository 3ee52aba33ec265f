// Package ctl is the warmshelfctl command line.
package ctl

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/warmshelf/warmshelf/internal/version"
)

// Environment is the process around a command.
type Environment struct {
	In       io.Reader
	Out, Err io.Writer
	Getenv   func(string) string
}

// app is the state that all commands share.
type app struct {
	Environment
	errLock sync.Mutex // nodes are handled side by side

	servers     []string
	serverFiles []string
	discover    *string // nil unless given
	access      access
	timeout     time.Duration
	patience    time.Duration
	json        bool
}

// Run executes one command line and returns its exit code.
func Run(ctx context.Context, args []string, env Environment) int {
	a := &app{Environment: env}
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	started := false
	root.PersistentPreRun = func(*cobra.Command, []string) { started = true }

	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return exitOK
	case ctx.Err() != nil:
		a.warn("interrupted")
		return exitInterrupted
	case !started || exitCode(err) == exitUsage:
		a.warnLines(err.Error())
		fmt.Fprintf(a.Err, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	}
	a.warn("%v", err)
	return exitCode(err)
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "warmshelfctl",
		Short: "Inspect, edit, dump and copy warmshelf and memcached servers",
		Long: `warmshelfctl inspects, edits, dumps and copies warmshelf and memcached servers
over the ordinary memcached protocol.`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(a.In)
	root.SetOut(a.Out)
	root.SetErr(a.Err)
	root.SetVersionTemplate("warmshelfctl {{.Version}}\n")
	root.Flags().BoolP("version", "V", false, "print the version")
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)

	flags := root.PersistentFlags()
	flags.StringArrayVarP(&a.servers, "server", "s", nil,
		"server `address`: HOST[:PORT] or a socket's path; for several, repeat it or separate them with commas, spaces or line ends (default $"+serverVariable+" or "+defaultServer+")")
	flags.StringArrayVar(&a.serverFiles, "server-file", nil, "read server addresses from this `file`, such as a cluster's member file")
	flags.Func("discover", "take the nodes from the discovery endpoint at this `address`", func(address string) error {
		a.discover = &address
		return nil
	})
	flags.DurationVar(&a.timeout, "timeout", 5*time.Second, "give up on a server that is silent for this long")
	flags.DurationVar(&a.patience, "wait", time.Minute, "how long to wait for a key listing or a delete by prefix")
	flags.BoolVar(&a.json, "json", false, "print JSON, one object per line")
	a.access.register(flags, "")

	root.AddCommand(a.getCommand(), a.setCommand(), a.deleteCommand(), a.keysCommand(), a.statsCommand(),
		a.topCommand(), a.dumpCommand(), a.restoreCommand(), a.copyCommand(), a.manCommand())
	completeFileFlags(root)
	refuseRepeats(root)
	widenDurations(root)
	return root
}

// arguments checks that a command has between least and most arguments.
func arguments(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return usageError("usage: %s", command.UseLine())
		}
		return nil
	}
}
