package hostsvc

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/wire"
)

// This file keeps a pair of hosts to one dialog of a shared protocol.
//
// The host that dials sends its version, and the other answers with its own.
// When both dial at once, the host with the lesser name refuses the other's
// dialog, and the other leaves the winner's unanswered until it has had that
// refusal. So a dial that finds a dialog established is never a late crossing:
// it means that the other host has lost the old dialog, and replaces it.

type pairKey struct {
	protocol Protocol
	host     string // folded
}

// pair is a shared dialog, or the attempt to start one.
type pair struct {
	crossed chan *sharedDialog // the winner's dialog, held while we dial
	settled chan struct{}      // closed once dialog or err is set, under Manager.mu
	dialog  *sharedDialog
	err     error
}

func newPair() *pair {
	return &pair{crossed: make(chan *sharedDialog, 1), settled: make(chan struct{})}
}

// openChannel returns a new channel of the dialog with host, starting it if need be.
func (m *Manager) openChannel(ctx context.Context, p Protocol, host string) (*channel, error) {
	key := pairKey{p, wire.FoldName(host)}
	for {
		m.mu.Lock()
		if m.life.Err() != nil {
			m.mu.Unlock()
			return nil, context.Cause(m.life)
		}
		current := m.pairs[key]
		if current == nil || (current.dialog != nil && current.dialog.life.Err() != nil) {
			current = newPair()
			m.pairs[key] = current
			m.workers.Go(func() { m.startShared(key, strings.ToUpper(host), current) })
		}
		m.mu.Unlock()

		select {
		case <-current.settled:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		if current.err != nil {
			return nil, current.err
		}
		if ch, err := current.dialog.open(ctx); !errors.Is(err, errRetired) {
			return ch, err
		}
	}
}

func (m *Manager) startShared(key pairKey, host string, current *pair) {
	ctx, cancel := context.WithTimeoutCause(m.life, answerTimeout, fault.New(fault.Unreachable, "host %s does not answer", host))
	dialog, err := m.dialShared(ctx, key.protocol, host)
	if fault.Code(err) == fault.Busy {
		select {
		case dialog = <-current.crossed:
			err = dialog.greet(ctx)
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	cancel()

	m.mu.Lock()
	if current.err = err; err == nil {
		current.dialog = dialog
	} else {
		delete(m.pairs, key)
	}
	close(current.settled)
	m.mu.Unlock()
	if len(current.crossed) > 0 {
		(<-current.crossed).end(errRetired)
	}
	if err == nil {
		m.runShared(key, current)
	}
}

func (m *Manager) dialShared(ctx context.Context, p Protocol, host string) (*sharedDialog, error) {
	l, err := m.dial(ctx, p, host)
	if err != nil {
		return nil, err
	}
	dialog := m.newSharedDialog(p, l, l.host)
	if err := dialog.greet(ctx); err != nil {
		return nil, err
	}
	if err := dialog.awaitGreeting(ctx); err != nil {
		dialog.end(err)
		return nil, err
	}
	return dialog, nil
}

func (m *Manager) answerShared(p Protocol, l *subportLink) {
	dialog := m.newSharedDialog(p, l, l.host)
	defer dialog.end(errRetired)
	ctx, cancel := context.WithTimeout(m.life, answerTimeout)
	defer cancel()
	if err := dialog.awaitGreeting(ctx); err != nil {
		dialog.refuse(ctx, err)
		return
	}

	key := pairKey{p, wire.FoldName(l.host)}
	m.mu.Lock()
	old := m.pairs[key]
	if dialing := old != nil && old.dialog == nil; dialing {
		held := wire.FoldName(m.HostName()) > key.host && len(old.crossed) == 0
		if held {
			old.crossed <- dialog
		}
		m.mu.Unlock()
		if held {
			<-dialog.life.Done() // the port level would abort the subport at our return
		} else {
			dialog.refuse(ctx, fault.New(fault.Busy, "both hosts started the dialog at once"))
		}
		return
	}
	current := newPair()
	current.dialog = dialog
	close(current.settled)
	m.pairs[key] = current
	m.mu.Unlock()

	if old != nil {
		old.dialog.end(fault.New(fault.Unreachable, "host %s has lost the dialog, and started another", l.host))
	}
	_ = dialog.greet(ctx) // a failure ends the dialog, and so its run
	m.runShared(key, current)
}

func (m *Manager) runShared(key pairKey, current *pair) {
	current.dialog.run()
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.pairs[key] == current {
		delete(m.pairs, key)
	}
}

func (d *sharedDialog) greet(ctx context.Context) error {
	err := d.write(ctx, &hostpb.Shared{Kind: &hostpb.Shared_Version{Version: d.protocol.describe().speaks.newest}})
	if err != nil {
		d.end(err)
	}
	return err
}

func (d *sharedDialog) awaitGreeting(ctx context.Context) error {
	greeting, err := d.read(ctx)
	if err != nil {
		return err
	}
	_, err = d.manager.agreeVersion(d.protocol, 0, greeting.GetVersion())
	return cmp.Or(fault.Decode(greeting.GetLeave()), err)
}

func (d *sharedDialog) refuse(ctx context.Context, cause error) {
	if d.write(ctx, leave(0, cause)) == nil {
		d.link.linger(ctx)
	}
}
