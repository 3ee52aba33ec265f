package ctl

import (
	"context"

	"github.com/warmshelf/warmshelf/internal/client"
)

const batchBytes = 4 << 20

// storeIn sends the items that fill gives to the target, checks that they stayed, and concludes the transfer.
func (t *transfer) storeIn(ctx context.Context, target server, mode client.Mode, verb string, fill func(sink) error) error {
	check := t.startEvictionCheck(ctx, target)
	defer check.stored.close()
	conn, err := target.dial(ctx)
	if err != nil {
		return err
	}
	err = fill(&serverSink{transfer: t, server: target, conn: conn, mode: mode, check: check})
	conn.Close()
	if err == nil {
		t.evicted, err = check.finish(ctx)
	}
	return t.conclude(verb, err)
}

// serverSink stores items in pipelined batches.
type serverSink struct {
	*transfer
	server server
	conn   *client.Conn
	mode   client.Mode
	check  *evictionCheck
	batch  []client.Item
	bytes  int
}

func (s *serverSink) put(item client.Item) error {
	s.batch = append(s.batch, item)
	if s.bytes += len(item.Value); s.bytes < batchBytes && len(s.batch) < s.batchSize() {
		return nil
	}
	return s.flush()
}

func (s *serverSink) flush() error {
	results, err := s.conn.Store(s.mode, s.batch)
	if err != nil {
		return s.server.blame(err)
	}
	for i, result := range results {
		if s.count(s.batch[i].Key, result); result == nil {
			s.check.remember(&s.batch[i])
		}
	}
	clear(s.batch)
	s.batch, s.bytes = s.batch[:0], 0
	return nil
}
