package client

import (
	"errors"
	"fmt"
	"io"

	"github.com/openbna/bna/api"
)

// The results of port operations. Test for them with errors.Is. A read that
// meets the other program's clean close, and nothing else, returns io.EOF.
var (
	// ErrNoFileFound means that an open by Available found no matching subfile.
	ErrNoFileFound = errors.New("no matching port file")
	// ErrUnreachableHost means that an open failed for want of a way to the host.
	ErrUnreachableHost = errors.New("host unreachable")
	// ErrAlreadyOpen means that the subfile is not CLOSED.
	ErrAlreadyOpen = errors.New("subfile already open")
	// ErrNotOpen means that the subfile is closed, closing or not yet matched.
	ErrNotOpen = errors.New("subfile not open")
	// ErrSomeSubfiles means that an open, close or broadcast failed for at least
	// one subfile. Each one's Status has its error.
	ErrSomeSubfiles = errors.New("failed for some subfiles")
	// ErrNoData is the result of a TryRead that would have had to wait.
	ErrNoData = errors.New("no message waiting")
	// ErrNoBuffer is the result of a TryWrite that would have had to wait.
	ErrNoBuffer = errors.New("no buffer available")
	// ErrTooLong means that a message exceeds MAXRECSIZE. Nothing of it was sent.
	ErrTooLong = errors.New("message too long")
	// ErrDataLost means that some of what was written may not have been delivered.
	ErrDataLost = errors.New("data lost")
	// ErrPeerClosed is the result of a write after the other program's clean close.
	ErrPeerClosed = errors.New("the other subfile is closed")
	// ErrAborted means that the other program died, aborted, or closed over
	// unread input.
	ErrAborted = errors.New("the other program aborted")
	// ErrDisconnected means that the network failed for too long.
	ErrDisconnected = errors.New("disconnected")
)

var (
	errPortReleased  = &wordedError{ErrNotOpen, "the port is closed"}
	errSubfileClosed = &wordedError{ErrNotOpen, "the subfile is closed"}
)

var portErrors = map[api.PortResult]error{
	api.PortResult_PORT_RESULT_NO_FILE_FOUND:        ErrNoFileFound,
	api.PortResult_PORT_RESULT_UNREACHABLE_HOST:     ErrUnreachableHost,
	api.PortResult_PORT_RESULT_ALREADY_OPEN:         ErrAlreadyOpen,
	api.PortResult_PORT_RESULT_NOT_OPEN:             ErrNotOpen,
	api.PortResult_PORT_RESULT_DATA_LOST:            ErrDataLost,
	api.PortResult_PORT_RESULT_SOME_SUBFILES_FAILED: ErrSomeSubfiles,
	api.PortResult_PORT_RESULT_NO_DATA:              ErrNoData,
	api.PortResult_PORT_RESULT_NO_BUFFER:            ErrNoBuffer,
	api.PortResult_PORT_RESULT_TOO_LONG:             ErrTooLong,
	api.PortResult_PORT_RESULT_ABORTED:              ErrAborted,
	api.PortResult_PORT_RESULT_DISCONNECTED:         ErrDisconnected,
}

// outcomeError returns the error of a call, or else that of its outcome.
func outcomeError(outcome *api.Outcome, err error) error {
	switch result := outcome.GetResult(); {
	case err != nil, result == api.PortResult_PORT_RESULT_OK:
		return err
	case result == api.PortResult_PORT_RESULT_END_OF_FILE:
		return io.EOF
	case portErrors[result] != nil:
		return &wordedError{portErrors[result], outcome.GetDetail()}
	}
	return &wordedError{ErrRefused, outcome.GetDetail()}
}

func tooLong(length, limit int) error {
	return fmt.Errorf("%w: it has %d bytes, and MAXRECSIZE is %d", ErrTooLong, length, limit)
}
