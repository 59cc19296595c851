package nsm

import (
	"context"
	"errors"

	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/config"
)

// hostServices is the extension that runs the host services.
type hostServices struct{}

func (*hostServices) start(*Node) error      { return nil }
func (*hostServices) configure(*config.Node) {}
func (*hostServices) join(*network)          {}
func (*hostServices) drain(bool)             {}
func (*hostServices) leave()                 {}
func (*hostServices) close()                 {}

func hostServiceCommands() []command { return nil }

// readFile returns the file HOST:PACK/title for LOAD, if it has at most limit bytes.
func (*hostServices) readFile(_ context.Context, _ caller.Identity, _ string, _ int) ([]byte, error) {
	return nil, errors.New("host services are not running")
}
