package protocol

import (
	"sync"
	"time"

	"github.com/warmshelf/warmshelf/internal/admission"
	"github.com/warmshelf/warmshelf/internal/stats"
	"github.com/warmshelf/warmshelf/internal/store"
)

// MaxBufferedStore is the longest storage request that Feed leaves unconsumed until it is whole.
// A longer one that arrives in parts becomes an upload.
const MaxBufferedStore = 4 << 10

// An upload is a storage request whose value goes into the store's pages as it arrives. Its head
// is kept, and is scanned and carried out like any request once the value is complete.
type upload struct {
	head       []byte
	draft      store.Draft
	claim      admission.Claim
	state      uploadState
	hasPaused  bool // it has been suspended
	admittedAt time.Duration
	length     int
	isHuge     bool
	trailer    []byte // what has come after the value; it is complete at its capacity
	room       [len("\r\n")]byte
	failure    store.Status
}

type uploadState uint8

const (
	awaitingAdmission uploadState = iota
	admitted
	suspended // its client has paused, and it has given up the rest of its claim
)

func (u *upload) noteAdmission(granted bool) {
	u.state = awaitingAdmission
	if granted {
		u.state, u.admittedAt = admitted, stats.Now()
	}
}

var uploads = sync.Pool{New: func() any { return new(upload) }}

// quickUpload is the longest that an upload takes whose client counts as admission.Quick.
const quickUpload = 100 * time.Millisecond

// An uploader takes uploads from their head to their last byte.
type uploader struct{ *Handler }

// beginUpload keeps the head of a storage request, and claims memory for its value.
func (h *uploader) beginUpload(r *request) {
	if len(h.out) > 0 {
		h.needRoom(0) // a client that does not take its replies must hold no claim
		return
	}
	u := uploads.Get().(*upload)
	u.head = append(u.head[:0], h.in[r.start:r.end]...)
	u.length, u.failure = r.valueLen, store.OK
	u.trailer = u.room[:0:r.trailer]
	u.hasPaused, u.isHuge = false, h.svc.shares.IsHugeUpload(u.length)
	u.noteAdmission(h.svc.shares.UploadQueue(u.length).Request(&u.claim, u.length, h.session.standing))
	h.session.upload, h.rescan = u, true
}

// continueUpload takes what it can of the input from an offset, and returns where that ends. It
// reports whether the upload is over.
func (h *uploader) continueUpload(at int) (_ int, over bool) {
	s, u := h.session, h.session.upload
	if u.state == suspended && !s.mustRefuse {
		u.noteAdmission(u.claim.Resume())
	}
	if s.mustRefuse {
		u.failure, s.mustRefuse = store.NoMemory, false
	} else if s.AwaitsAdmission() {
		h.next.Action = Wait
		return at, false
	}
	if u.failure == store.OK {
		n, status := h.store.Write(&u.draft, h.in[at:min(len(h.in), at+s.UploadLeft())])
		at += n
		if status == store.Delayed {
			h.next.Action = Wait
			return at, false
		}
		u.failure = status
	}
	if u.failure == store.OK {
		n := min(cap(u.trailer)-len(u.trailer), len(h.in)-at)
		u.trailer = append(u.trailer, h.in[at:at+n]...)
		at += n
		if s.UploadLeft() > 0 || len(u.trailer) < cap(u.trailer) {
			return at, false
		}
	}
	if h.room() < 0 {
		h.needRoom(0)
		return at, false
	}
	return at, h.finishUpload()
}

// finishUpload carries out the request whose value has arrived or was refused. It returns false if that is
// put off, as an append is while the old value is read from flash.
func (h *uploader) finishUpload() (over bool) {
	s, u, in := h.session, h.session.upload, h.in
	received := u.draft.Len() + len(u.trailer)
	h.in = u.head
	h.executeBatch(h.scan(0))
	h.in = in
	if h.isPutOff() {
		return false
	}
	if u.failure == store.OK {
		s.standing = admission.Proven
		if !u.hasPaused && stats.Now()-u.admittedAt <= quickUpload {
			s.standing = admission.Quick
		}
	} else {
		s.discard -= received
	}
	s.endUpload()
	return true
}

func (s *Session) endUpload() {
	if u := s.upload; u != nil {
		u.draft.Discard(nil)
		u.claim.Release()
		uploads.Put(u)
		s.upload = nil
	}
}

// InUpload reports whether a value is under way, admitted or not.
func (s *Session) InUpload() bool { return s.upload != nil }

// Uploading reports whether a value is under way and has room for all of its length.
func (s *Session) Uploading() bool { return s.upload != nil && s.upload.state == admitted }

// UploadHasPaused reports whether the value under way has been suspended, now or earlier.
func (s *Session) UploadHasPaused() bool { return s.upload != nil && s.upload.hasPaused }

// AwaitsAdmission reports whether an upload has to wait for others to end.
func (s *Session) AwaitsAdmission() bool {
	u := s.upload
	if u == nil || u.state != awaitingAdmission {
		return false
	}
	u.noteAdmission(u.claim.Granted())
	return u.state == awaitingAdmission
}

// DelaysUploads reports whether other uploads wait for room that this session's has.
func (s *Session) DelaysUploads() bool {
	u := s.upload
	return u != nil && u.state != awaitingAdmission && u.claim.Contended()
}

// WantedByUploads returns the bytes of the session's upload and of all others in its queue. The session
// must be InUpload.
func (s *Session) WantedByUploads() int64 { return s.upload.claim.Wanted() }

// SuspendUpload lets others have the room for the part of the value that has not come yet. The
// next Feed claims it again. A huge value keeps its room, since two could block each other.
func (s *Session) SuspendUpload() {
	if u := s.upload; s.Uploading() && !u.isHuge && s.UploadLeft() > 0 {
		u.claim.Suspend(u.draft.Len())
		u.state, u.hasPaused = suspended, true
	}
}

// Proven reports whether the client has finished an upload before.
func (s *Session) Proven() bool { return s.standing >= admission.Proven }

// UploadsQuickly reports whether the client's last upload was quick, and the one under way still can be.
func (s *Session) UploadsQuickly(now time.Duration) bool {
	return s.Uploading() && s.standing == admission.Quick && now-s.upload.admittedAt <= quickUpload
}

// UploadLeft is how many bytes of an admitted value are still to come.
func (s *Session) UploadLeft() int {
	if !s.Uploading() {
		return 0
	}
	return s.upload.length - s.upload.draft.Len()
}

// Receive lets read put the next bytes of an upload straight into their pages; see
// store.Worker.Receive. If it returns false it did not call read, and Feed has to decide.
func (h *Handler) Receive(s *Session, read func(room [][]byte) int) bool {
	h.begin(s)
	return h.store.Receive(&s.upload.draft, s.UploadLeft(), read) == store.OK
}

// awaitValue decides about a request whose value, with trailer bytes after it, starts at r.end.
// It extends r over the value, marks it refused, makes it an upload, or returns false to wait
// for more input.
func (h *Handler) awaitValue(r *request, k *store.Key, trailer int) bool {
	k.ToStore, r.trailer = true, uint8(trailer)
	switch end := r.end + r.valueLen + trailer; {
	case r.valueLen > h.svc.store.MaxValue():
		r.refusal = store.TooLarge
	case h.session.upload != nil:
		r.refusal = h.session.upload.failure
	case end <= len(h.in):
		r.end = end
	case end-r.start > MaxBufferedStore:
		r.verb = verbUpload
	default:
		h.next.Need = end - r.start
		return false
	}
	return true
}

// endsBatch reports whether what follows r in the input is its value.
func (r *request) endsBatch() bool { return r.refusal != store.OK || r.verb == verbUpload }

// takeValue gives p the value of a complete request, and reports whether its trailer is right.
func (h *Handler) takeValue(r *request, p *store.Put) bool {
	var trailer []byte
	h.storedLen = r.valueLen
	if u := h.session.upload; u != nil {
		p.Draft, trailer = &u.draft, u.trailer
	} else {
		end := r.end - int(r.trailer)
		p.Value, trailer = h.in[end-r.valueLen:end], h.in[end:r.end]
	}
	return len(trailer) == 0 || string(trailer) == "\r\n"
}
