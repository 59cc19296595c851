package client

import (
	"errors"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/wire/packet"
)

// Errors of X.25 calls, for errors.Is.
var (
	// ErrCleared matches every *ClearError.
	ErrCleared = errors.New("call cleared")
	// ErrReset matches every *ResetError.
	ErrReset = errors.New("circuit reset")
)

// ClearCause is the X.25 cause for which a call was cleared. Each is an error
// that errors.Is finds in a *ClearError.
type ClearCause uint8

// The standard causes.
const (
	CauseDTEOriginated           ClearCause = 0x00 // the user at one end hung up
	CauseNumberBusy              ClearCause = 0x01
	CauseInvalidFacilityRequest  ClearCause = 0x03
	CauseNetworkCongestion       ClearCause = 0x05
	CauseOutOfOrder              ClearCause = 0x09
	CauseAccessBarred            ClearCause = 0x0B
	CauseNotObtainable           ClearCause = 0x0D
	CauseRemoteProcedureError    ClearCause = 0x11
	CauseLocalProcedureError     ClearCause = 0x13
	CauseReverseChargingRefused  ClearCause = 0x19
	CauseIncompatibleDestination ClearCause = 0x21
	CauseFastSelectRefused       ClearCause = 0x29
)

// Error returns the cause in words.
func (c ClearCause) Error() string { return packet.ClearCause(c).String() }

// ClearError says why a call ended, or was refused.
type ClearError struct {
	// Cause is as it was received. A private network adds 0x80 to a standard
	// cause, which errors.Is disregards.
	Cause      ClearCause
	Diagnostic uint8
	// UserData may come with the clear of a fast select call.
	UserData []byte
	// Local is set if this end cleared the call.
	Local bool

	detail string
}

// Error gives the cause and the diagnostic in words.
func (e *ClearError) Error() string {
	text := "call cleared: " + packet.Explain(packet.ClearCause(e.Cause), packet.Diagnostic(e.Diagnostic))
	if e.detail != "" {
		text += ": " + e.detail
	}
	return text
}

// Unwrap returns ErrCleared and the standard cause.
func (e *ClearError) Unwrap() []error { return []error{ErrCleared, e.Cause &^ packet.PrivateCause} }

// ResetError says that a call was reset: data that was under way may have been
// lost, in both directions. The call goes on.
type ResetError struct {
	Cause, Diagnostic uint8
}

// Error gives the cause and the diagnostic in words.
func (e *ResetError) Error() string {
	return "circuit reset: " + packet.Explain(packet.ResetCause(e.Cause), packet.Diagnostic(e.Diagnostic))
}

// Unwrap returns ErrReset.
func (e *ResetError) Unwrap() error { return ErrReset }

// callFailure returns the error in a response, if it holds one.
func callFailure(response *api.X25Response) error {
	switch result := response.Result.(type) {
	case *api.X25Response_Cleared:
		c := result.Cleared
		return &ClearError{ClearCause(c.Cause), uint8(c.Diagnostic), c.UserData, c.Local, c.Detail}
	case *api.X25Response_WasReset:
		return &ResetError{uint8(result.WasReset.Cause), uint8(result.WasReset.Diagnostic)}
	case *api.X25Response_Invalid:
		return &wordedError{ErrInvalid, result.Invalid}
	}
	return nil
}
