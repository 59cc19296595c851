package bdlc

import (
	"errors"
	"fmt"

	"github.com/openbna/bna/internal/wire"
)

// Why an open station dialog closed.
var (
	ErrClosed        = errors.New("the station dialog was closed at this end")
	ErrReset         = errors.New("the link was reset at this end")
	ErrDisconnected  = errors.New("the other end closed the station dialog")
	ErrResetRemotely = errors.New("the other end reset the link")
	ErrUnexpectedDM  = errors.New("the other end sent an unexpected DM: it has no station dialog")
	ErrUnexpectedUA  = errors.New("the other end sent an unexpected UA")
	ErrRetryLimit    = errors.New("the other end stopped answering polls")
	ErrNoProgress    = errors.New("polls get through but a long frame never does: lower NMSS, or repair the line")
)

// RejectError says that FRMR ended a station dialog.
type RejectError struct {
	Sent  bool // by this end
	Field wire.FrameReject
}

// Error describes the rejection.
func (e *RejectError) Error() string {
	if e.Sent {
		return fmt.Sprintf("this end rejected a frame with FRMR: %v", e.Field)
	}
	return fmt.Sprintf("the other end rejected a frame with FRMR: %v", e.Field)
}

// EventKind says what happened on a link.
type EventKind uint8

// The events. A Link turns the first four into calls to its User.
const (
	Opened EventKind = iota
	Closed
	RemoteBusy
	RemoteReady

	// Disconnected: an orderly close, begun at either end, is complete.
	Disconnected
	// NoAnswer: SABM went unanswered up to the retry limit. It is still sent.
	NoAnswer
	// Refused: the other end answered SABM with DM.
	Refused
	// Answered: the other end answered Probe.
	Answered
	TestCommand
	TestResponse
	// InvalidAddress: a frame had an address that no station uses.
	InvalidAddress
	// WrongRole: a command came addressed as a response, as it does when a LAPB
	// line is looped back or both ends have one role.
	WrongRole
	// Quiet: the other end has owed an answer for longer than it should. Heard follows if it
	// answers before the link is given up.
	Quiet
	Heard
	// Doubtful: some time ago a datagram line gave frames out of sequence. One that was delayed for
	// a whole cycle of the numbers may then have been taken for a new frame.
	Doubtful
)

// Event is something that the link's owner should know.
type Event struct {
	Kind        EventKind
	Cause       error  // of Closed
	Information []byte // of a test; the header of a misaddressed frame
}

// Counts are the link's share of the manual's figure 8-1.
type Counts struct {
	FramesSent, FramesReceived                       uint64
	BytesSent, BytesReceived                         uint64
	InformationFramesSent, InformationFramesReceived uint64
	Retransmissions                                  uint64
	Malformed, InvalidAddresses                      uint64
	RejectsSent, RejectsReceived                     uint64
	FrameRejectsSent, FrameRejectsReceived           uint64
	Timeouts                                         uint64
}
