package sycom

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"strings"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire/sycom"
)

// The first parts of the targets that stand for the peer's line printer and card punch.
const printerTitle, punchTitle = "LP", "CP"

// Connect makes a station the transfer queue's carrier for its peer.
func (st *station) Connect(ctx context.Context, _ transferqueue.Route, waiting func(cause string)) (transferqueue.Link, error) {
	release := st.want()
	s, err := st.awaitSession(ctx, waiting)
	if err != nil {
		release()
		return nil, err
	}
	return link{s, release}, nil
}

// resume has the requests that a device turned away tried again now. It does not wait.
func (st *station) resume() { wakeup.Send(st.resumed) }

func (st *station) retryPaused() {
	for q := st.server.Queue; ; {
		select {
		case <-st.resumed:
		case <-st.life.Done():
			return
		}
		// Whatever fails here is still tried again when its pause ends.
		requests, _ := q.List(caller.System(), &api.QueueFilter{Host: st.name, All: true, Unfinished: true})
		for _, r := range requests {
			if r.GetFailures() > 0 && r.GetState() != api.QueueState_QUEUE_STATE_HELD {
				_, _ = q.Retry(caller.System(), r.GetNumber(), nil)
			}
		}
	}
}

// link is one of the queue's lanes, for as long as a session lasts.
type link struct {
	*session
	release func()
}

func (l link) Close()         { l.release() }
func (l link) GroupSize() int { return l.st.currentParameters().GroupSize }

// trouble returns why the session takes no more work.
func (l link) trouble() (err error) {
	l.st.locked(func() {
		if err = context.Cause(l.ctx); err == nil && l.st.mode == draining {
			err = l.st.offlineLocked()
		}
	})
	return err
}

func (l link) Carry(ctx context.Context, turn *transferqueue.Turn) error {
	for _, item := range turn.Items {
		if err := cmp.Or(l.trouble(), ctx.Err()); err != nil {
			return err
		} else if item.Context().Err() != nil {
			continue
		}
		// The owner is admitted again, since a request may outlast the right to it.
		err := hostsvc.CheckReach(l.st.server.Manager.Config(), turn.Owner, l.st.name)
		switch e := (errand{l.session, turn, item}); {
		case err != nil:
		case turn.Route.Jobs:
			err = e.carryJob()
		case turn.Route.From != "":
			err = e.fetch()
		case item.Discard:
			item.Done("")
		default:
			err = e.put()
		}
		if err != nil && l.ctx.Err() != nil {
			return context.Cause(l.ctx) // the line is at fault, and not the item
		} else if err != nil {
			item.Fail(err)
		}
		if err := turn.Commit(); err != nil || turn.Over() {
			return err
		}
	}
	return nil
}

// errand is the carrying of one item.
type errand struct {
	s    *session
	turn *transferqueue.Turn
	item *transferqueue.Item
}

func (e errand) request(c sycom.Control) sycom.Control {
	return onBehalfOf(c, e.turn.Owner, e.turn.LogOn)
}

func (e errand) record(note string) error {
	e.item.SetNote(note)
	return e.turn.Commit()
}

func flagIf(set bool, flag sycom.Flags) sycom.Flags {
	if set {
		return flag
	}
	return 0
}

// deviceFor returns the peer's device for a target, and the title to give it.
func deviceFor(target string) (sycom.Device, string) {
	switch first, rest, _ := strings.Cut(target, "/"); {
	case strings.EqualFold(first, printerTitle):
		return sycom.DevicePrinter, rest
	case strings.EqualFold(first, punchTitle):
		return sycom.DeviceCards, rest
	}
	return sycom.DeviceFile, target
}

// put sends a file. Its note, the size and time of what arrived, is needed only for REMOVE.
func (e errand) put() error {
	item := e.item
	var size, modified int64
	if _, err := fmt.Sscanf(item.Note, "sent %d %d", &size, &modified); err != nil {
		source, err := item.Open()
		if err != nil {
			return err
		}
		defer source.Close()
		target := item.File.GetTarget()
		if !strings.Contains(target, "/") { // a pack or a device alone takes the file's own name
			target += "/" + path.Base(item.File.GetSource())
		}
		flags := flagIf(item.Order.GetNoReplace(), sycom.FlagAdd) | flagIf(item.Order.GetRemove(), sycom.FlagMove)
		put := e.request(sycom.Control{Flags: flags, Token: item.ID})
		if put.Device, put.Title = deviceFor(target); put.Device == sycom.DeviceFile && e.s.st.currentParameters().NoFTP {
			return errNoFTP
		}
		size, modified = source.Size, source.Modified.UnixNano()
		file := content{source, size, item.Order.GetBinary(), func(bytes int64) { item.Progress(bytes, size) }}
		if _, err := e.s.send(item.Context(), put, file); err != nil {
			return err
		}
		item.Progress(size, size)
	}
	if !item.Order.GetRemove() {
		item.Done("")
		return nil
	} else if err := e.record(fmt.Sprintf("sent %d %d", size, modified)); err != nil {
		return err
	}
	item.Done(item.RemoveSource(size, time.Unix(0, modified)))
	return nil
}
