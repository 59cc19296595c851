package process

import "golang.org/x/sys/unix"

// The requests that read and set a terminal's modes.
const (
	GetTermios = unix.TIOCGETA
	SetTermios = unix.TIOCSETA
)
