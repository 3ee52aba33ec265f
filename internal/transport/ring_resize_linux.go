package transport

import (
	"bytes"

	"golang.org/x/sys/unix"

	"github.com/warmshelf/warmshelf/internal/transport/kernel"
)

// A ring's receive buffers count against the cache's limit, so they follow cache_memlimit. The kernel
// may fill them for as long as any receive goes on. So all connections return to epoll, the ring is
// closed, which unmaps its buffers, and a new one is opened if there is memory for it.

// open makes the kernel's ring, with buffers of the wanted size.
func (r *ring) open() error {
	raw, err := kernel.NewRing(ringEntries, ringBuffers, r.wantedBytes)
	if err != nil {
		return err
	}
	raw.Poll(r.loop.epoll, forEpoll)
	r.Ring, r.bufferBytes = raw, r.wantedBytes
	return nil
}

// close frees the kernel's ring, which must not be in use. Input that has not been read yet moves
// to the heap, so that a blocked connection cannot keep all the buffers mapped.
func (r *ring) close() {
	if r.Ring == nil {
		return
	}
	for i := range r.buffers {
		r.buffers[i].unread = bytes.Clone(r.buffers[i].unread)
	}
	r.Close()
	r.Ring, r.bufferBytes = nil, 0
}

func (r *ring) isResizing() bool { return r.bufferBytes != r.wantedBytes }

func (r *ring) takesConnections() bool { return r.Ring != nil && !r.isResizing() }

// resize begins the change to buffers of another size, or with zero to no ring at all.
func (r *ring) resize(bufferBytes int) {
	if bufferBytes == r.wantedBytes {
		return
	}
	r.wantedBytes = bufferBytes
	for _, c := range r.loop.conns {
		if c != nil {
			r.leave(c)
		}
	}
}

// continueResize takes the steps of a resize that are possible now. The loop calls it before each wait.
func (r *ring) continueResize() {
	if r.inUse() {
		return
	}
	r.close()
	if r.wantedBytes == 0 {
		r.shrinkReplyBuffer()
		return
	}
	if r.unreadBuffers > 0 {
		return // they are listed under buffer numbers that a new ring would use again
	}
	r.restoreReplyBuffer()
	if err := r.open(); err != nil {
		r.loop.server.log.Warn("cannot restart io_uring; a thread goes on with epoll", "cause", err)
		r.wantedBytes = 0
	}
}

// shrinkReplyBuffer gives back the part of the thread's reply buffer that one reply can do without.
// It drops the pages in place, since a smaller buffer would free nothing until the next collection.
func (r *ring) shrinkReplyBuffer() {
	if r.wholeReplyBuffer != nil {
		return
	}
	whole := r.loop.out
	r.wholeReplyBuffer = whole
	r.loop.out = whole[:0:minReplyRoom]
	_ = unix.Madvise(whole[minReplyRoom:cap(whole)], unix.MADV_DONTNEED) // a failure costs only the memory
}

func (r *ring) restoreReplyBuffer() {
	if r.wholeReplyBuffer != nil {
		r.loop.out = r.wholeReplyBuffer
		r.wholeReplyBuffer = nil
	}
}
