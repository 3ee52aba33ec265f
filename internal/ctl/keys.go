package ctl

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/warmshelf/warmshelf/internal/client"
)

type keysFlags struct {
	prefix string
	long   bool
	limit  uint64
}

var errLimitReached = errors.New("limit reached")

func (a *app) keysCommand() *cobra.Command {
	var f keysFlags
	var keys keyParser
	command := &cobra.Command{
		Use:   "keys",
		Short: "List keys",
		Long: `List keys, one per line and in no order. Spaces, backslashes and control bytes
are printed as \xNN. With several nodes, each line begins with its node.`,
		Example: "  warmshelfctl keys --prefix user: --long",
		Args:    arguments(0, 0),
		RunE: func(command *cobra.Command, _ []string) (err error) {
			if f.prefix != "" {
				if f.prefix, err = keys.parse(f.prefix); err != nil {
					return err
				}
			}
			_, err = a.listKeys(command.Context(), f)
			return err
		},
	}
	keys.register(command)
	command.Flags().StringVar(&f.prefix, "prefix", "", "list only keys that begin with this `text`")
	command.Flags().BoolVarP(&f.long, "long", "l", false, "show each item's size in bytes, expiry and last access before its key")
	command.Flags().Uint64Var(&f.limit, "limit", 0, "print at most this `number` of keys")
	return command
}

func (a *app) listKeys(ctx context.Context, f keysFlags) (printed uint64, err error) {
	servers, err := a.allServers(ctx)
	if err != nil {
		return 0, err
	}
	listings := make([]*listing, len(servers))
	bar := a.startProgress("listing", 0)
	failures := onEach(ctx, servers, func(i int, conn *client.Conn) (err error) {
		listings[i], err = takeListing(conn, f.prefix, bar)
		return err
	})
	bar.finish()

	out := bufio.NewWriter(a.Out)
	// With discovery the columns must not change when a cluster has one node.
	showNode := len(servers) > 1 || a.discover != nil
	nodeWidth := 0
	if _, isTerminal := terminal(a.Out); isTerminal && f.long && !a.json {
		nodeWidth = printKeysHeader(out, servers, showNode)
	}
	for i, keys := range listings {
		if keys == nil {
			continue
		}
		if err == nil {
			err = keys.inBatches(batchItems, func(entries []client.Entry) error {
				for _, entry := range entries {
					if f.limit > 0 && printed == f.limit {
						return errLimitReached
					}
					if err := a.printEntry(out, servers[i].Address, entry, showNode, nodeWidth, f.long); err != nil {
						return err
					}
					printed++
				}
				return ctx.Err()
			})
		}
		keys.close()
	}
	if err == nil || errors.Is(err, errLimitReached) {
		err = out.Flush()
	}
	if err != nil {
		return printed, err
	}
	return printed, a.verdict(ctx, servers, failures)
}

const longColumns = "%8v  %-20s  %-20s  %s"

// printKeysHeader returns the width that it gave the column of nodes.
func printKeysHeader(out io.Writer, servers []server, showNode bool) (nodeWidth int) {
	if showNode {
		nodeWidth = len("NODE")
		for _, s := range servers {
			nodeWidth = max(nodeWidth, len(escapeKey(s.Address)))
		}
		fmt.Fprintf(out, "%-*s ", nodeWidth, "NODE")
	}
	fmt.Fprintf(out, longColumns+"\n", "SIZE", "EXPIRES", "LAST ACCESS", "KEY")
	return nodeWidth
}

func (a *app) printEntry(out io.Writer, node string, entry client.Entry, showNode bool, nodeWidth int, long bool) error {
	if a.json {
		return writeJSON(out, struct {
			Node string `json:"node"`
			keyJSON
			Size       uint32 `json:"size"`
			ExpiresAt  int64  `json:"expires_at"`
			LastAccess int64  `json:"last_access"`
			CAS        uint64 `json:"cas"`
			Fetched    bool   `json:"fetched"`
		}{node, describeKey(entry.Key), entry.Size, entry.ExpiresAt, entry.LastAccess, entry.CAS, entry.Fetched})
	}
	line := escapeKey(entry.Key)
	if long {
		line = fmt.Sprintf(longColumns, entry.Size, formatTime(entry.ExpiresAt), formatTime(entry.LastAccess), line)
	}
	if showNode {
		line = fmt.Sprintf("%-*s %s", nodeWidth, escapeKey(node), line)
	}
	_, err := fmt.Fprintln(out, line)
	return err
}

func formatTime(unixSeconds int64) string {
	if unixSeconds == 0 {
		return "never"
	}
	return time.Unix(unixSeconds, 0).UTC().Format(time.RFC3339)
}
