// Package port holds the place of the port level, which is not written yet.
package port

import (
	"context"
	"errors"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/buffer"
	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/guard"
	"github.com/openbna/bna/internal/queue"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

type (
	Options struct {
		Config *config.Node
		Report report.Sink
		Seed   uint64
	}
	Level      struct{}
	Listener   struct{}
	Subport    struct{}
	Attributes struct {
		Title    string
		Security int
		Guard    *guard.Rules
	}
	SubfileAttributes struct{ Host, YourUsercode string }
	Peer              struct {
		Host, Usercode string
		Local          bool
	}
	Status struct{ MaxRecordSize int }
)

const (
	Private = iota
	Public
	Guarded
	AnyHost = "."
)

var err = errors.ErrUnsupported

func New(Options) *Level                                                    { return &Level{} }
func User(caller.Identity) int                                              { return 0 }
func (*Level) Close()                                                       {}
func (*Level) Configure(*config.Node)                                       {}
func (*Level) Join(any)                                                     {}
func (*Level) Deliver(wire.NodeAddress, []*buffer.Buffer)                   {}
func (*Level) PathChanged(wire.NodeAddress, queue.Path)                     {}
func (*Level) Shutdown(bool) <-chan struct{}                                { c := make(chan struct{}); close(c); return c }
func (*Level) CancelShutdown() error                                        { return err }
func (*Level) Leave()                                                       {}
func (*Level) Hosts() *api.HostList                                         { return nil }
func (*Level) Subports() *api.SubportList                                   { return nil }
func (*Level) Candidates() *api.CandidateList                               { return nil }
func (*Level) HostName(wire.NodeAddress) string                             { return "" }
func (*Level) HostAddress(string) (wire.NodeAddress, bool)                  { return 0, false }
func (*Level) Listen(int, Attributes, SubfileAttributes) (*Listener, error) { return nil, err }
func (*Listener) Accept(context.Context) (*Subport, error)                  { return nil, err }
func (*Listener) Close()                                                    {}
func (*Subport) Read(context.Context) (*buffer.Buffer, error)               { return nil, err }
func (*Subport) Write(context.Context, []byte) error                        { return err }
func (*Subport) Close(context.Context) error                                { return err }
func (*Subport) Abort()                                                     {}
func (*Subport) Peer() Peer                                                 { return Peer{} }
func (*Subport) Status() Status                                             { return Status{} }
