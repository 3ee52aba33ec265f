package protocol

import (
	"bytes"

	"github.com/warmshelf/warmshelf/internal/store"
	"github.com/warmshelf/warmshelf/internal/version"
)

// runLine carries out a text request that has no value and is not a retrieval.
func (h *textCommands) runLine(r *request, k *store.Key) {
	line, rest := words(h.in[r.start:r.lineEnd]), words(h.in[r.args:r.lineEnd])
	var room [12][]byte
	args := rest.split(room[:])
	if len(k.Bytes) == 0 && string(line) != "mn" {
		h.store.EndBatch() // it may wait for a lock or a file, which must not hold up a flush
	}
	switch name := line.next(); string(name) {
	case "delete":
		h.deleteItem(k, args)
	case "incr", "decr":
		h.countItem(k, args, name[0] == 'd')
	case "touch":
		h.touchItem(k, args)
	case "md":
		h.meta.deleteItem(r, k)
	case "ma":
		h.meta.arithmetic(r, k)
	case "me":
		h.meta.debug(k, args)
	case "mn":
		h.say("MN\r\n")
	case "version":
		h.say("VERSION " + version.Memcached + "\r\n")
	case "quit":
		h.quit()
	case "stats", "stat":
		h.reports.sendText(args)
	case "flush_all":
		h.admin.flushAll(args)
	case "delete_prefix":
		h.admin.deletePrefix(args)
	case "verbosity":
		h.admin.verbosity(args)
	case "cache_memlimit":
		h.admin.memoryLimit(args)
	case "shutdown":
		h.admin.shutdown(args)
	case "refresh_certs":
		h.admin.refreshCerts(args)
	case "watch":
		h.admin.startWatching(args)
	case "config":
		h.admin.config(args)
	case "lru_crawler":
		h.admin.crawler(args)
	case "extstore":
		h.answer(endsInNoreply(args), replyIf(h.admin.tuneFlash(args), replyError))
	case "slabs":
		h.answer(endsInNoreply(args), slabsReply(args))
	case "lru":
		h.answer(endsInNoreply(args), h.admin.tuneEviction(args))
	default:
		// A web page can make a browser post commands here. Its first line gives it away.
		if last := line[bytes.LastIndexByte(line, ' ')+1:]; bytes.HasPrefix(last, []byte("HTTP/")) {
			h.close()
		} else {
			h.say(replyError)
		}
	}
}
