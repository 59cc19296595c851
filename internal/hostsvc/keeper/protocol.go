// Package keeper is the small process that stands between the daemon and each
// program that it runs. The keeper adopts the program's orphans, and so can end
// every descendant. It does that when the program ends, when it is told to, and
// when its socket to the daemon closes, as it does even after SIGKILL.
//
// A keeper is the daemon's own executable, started under the name Name. Its main
// function then calls Run, and nothing else.
package keeper

import (
	"syscall"
	"time"
)

// Name is a keeper's first argument.
const Name = "bnad-keeper"

// The descriptors that a keeper is started with.
const (
	socketFD = 3 + iota // to the daemon: gob values, an Order and then Requests, against Events
	fileFD              // see Order.PassFile; below the streams, where starting a child cannot displace it
	inputFD
	outputFD
	errorFD
)

// The paths by which a program reaches the keeper's file.
const (
	PassedFile = "/dev/fd/3"       // with Order.PassFile
	HeldFile   = "/proc/self/fd/4" // without: good only as Order.Path, on Linux
)

const (
	// Grace is how long a program has to end before it is killed.
	Grace = 2 * time.Second
	// MaxDisplay is the most bytes of a displayed line. A longer one is split.
	MaxDisplay = 256
	// MaxPriority is the daemon's own priority, and 1 is the system's lowest.
	MaxPriority = 50
)

// Order is the program to run. An Event answers it.
type Order struct {
	Path        string
	Arguments   []string
	Environment []string
	// Folders are tried in turn as the working directory.
	Folders []string
	// Credential is nil to keep the daemon's account.
	Credential *syscall.Credential
	Terminal   bool
	// PassFile makes the keeper's file the program's descriptor 3.
	PassFile bool
	Limits   Limits
}

// Limits cover a program with its descendants. Zero is no limit.
type Limits struct {
	Priority           int
	Processor, Elapsed time.Duration
	Memory             uint64
}

// Action is what a Request asks.
type Action int

// The actions.
const (
	Measure Action = iota + 1
	Signal
	Suspend
	Resume
	Terminate
	SetLimits
)

// Request is answered by an Event.
type Request struct {
	Action Action
	Signal syscall.Signal
	Reason string // of Terminate
	Limits Limits
}

// Event is a displayed line, the program's end, or else an answer.
type Event struct {
	Display string

	Errno syscall.Errno
	PID   int
	Usage Usage

	Ended  bool
	Status syscall.WaitStatus
	Reason string // why it was terminated
}

// Usage is what a program and its descendants have used.
type Usage struct {
	Elapsed, User, System time.Duration
	Memory                uint64 // the peak
}
