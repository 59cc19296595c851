// Package dialog declares how the Station Level Manager meets the station
// groups below it. BDLC on a line is one kind of station dialog, and an X.25
// circuit is the other.
package dialog

import (
	"context"

	"github.com/openbna/bna/internal/wire/buffer"
)

// User is what sits above a dialog. Its methods never block, and may call the
// dialog's. All but Take are called one at a time, in order, with none of the
// dialog's locks held.
type User interface {
	// Opened says that the station dialog opened, or reopened after a reset.
	Opened()
	// Receive takes whole information units, in order. It keeps the buffers,
	// not the slice.
	Receive(units []*buffer.Buffer)
	// Closed follows each Opened once, and hands back the units that may not
	// have arrived.
	Closed(unacknowledged []*buffer.Buffer, cause error)
	// RemoteBusy says whether the other end is refusing information.
	RemoteBusy(busy bool)
	// Take fills batch with about maxBytes of units to send, and at least one
	// if any waits. It is called by one goroutine at a time, between Opened and
	// Closed.
	Take(batch []*buffer.Buffer, maxBytes int) int
}

// Dialog is a connection that can carry a station dialog. Only Run blocks or
// calls the User.
type Dialog interface {
	// Run serves the connection until it ends, and returns why. When ctx is
	// done it hangs up. It is called exactly once.
	Run(ctx context.Context, user User) error
	// Open opens the station dialog, or resets one that is open. It may come
	// before Run.
	Open()
	// Close waits briefly for what was taken to be acknowledged, and closes the
	// station dialog in order.
	Close()
	// Wake says that Take may have something. It takes no lock that is held
	// during a call to the User.
	Wake()
}

// Link is a LAPB link as the packet level sees it.
type Link interface {
	// Wake says that Take may have something.
	Wake()
	// Open resets the link.
	Open()
}

// Group is the X.25 packet level of a node.
type Group interface {
	// Link returns the user of one connection of an X25LINK station. It does
	// not block or call link.
	Link(station string, link Link) User
	// ServeXOT runs an XOT station until ctx is done, and calls ready once it
	// is in service.
	ServeXOT(ctx context.Context, station string, ready func()) error
	// Connect returns the circuit of an X25PVC station, or places the call of
	// an X25SVC station.
	Connect(ctx context.Context, station, callData string) (Dialog, error)
	// Answer waits for a call to an X25SVC station.
	Answer(ctx context.Context, station string) (Dialog, error)
}
