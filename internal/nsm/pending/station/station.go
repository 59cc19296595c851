// Package station holds the place of the station level, which is not written yet.
package station

import (
	"context"
	"errors"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wire"
)

type (
	Options struct {
		Router, Network, X25 any
		Report               report.Sink
		Seed                 uint64
		Tap                  *Tap
	}
	Manager struct{}
	Tap     struct{}
	Call    struct {
		Neighbor     wire.NodeAddress
		By, CallData string
	}
)

var err = errors.ErrUnsupported

func New(Options) *Manager                                                         { return &Manager{} }
func (*Manager) Configure(*config.Node)                                            {}
func (*Manager) Initialized() <-chan struct{}                                      { c := make(chan struct{}); close(c); return c }
func (*Manager) RefuseNeighbors(bool)                                              {}
func (*Manager) Close(context.Context)                                             {}
func (*Manager) Stations() []*api.Station                                          { return nil }
func (*Manager) EstablishCall(Call) ([]string, error)                              { return nil, err }
func (*Manager) AwaitCall(string) ([]string, error)                                { return nil, err }
func (*Manager) ClearCall(wire.NodeAddress, string) ([]string, error)              { return nil, err }
func (*Manager) Save(string) error                                                 { return err }
func (*Manager) Ready(string) error                                                { return err }
func (*Manager) OpenConnectionPort(_, _ string) error                              { return err }
func (*Manager) CloseConnectionPort(string) error                                  { return err }
func (*Manager) OpenStationDialog(string) error                                    { return err }
func (*Manager) CloseStationDialog(string) error                                   { return err }
func (*Manager) OpenX25Dialog(_, _ string) error                                   { return err }
func (*Manager) CloseX25Dialog(string) error                                       { return err }
func (*Manager) ValidateAndAttach(string) error                                    { return err }
func (*Manager) Detach(string) error                                               { return err }
func (*Manager) SendTest(context.Context, string, string) (*api.TestResult, error) { return nil, err }
