package daemon

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/portstream/paths"
)

// listenOnSocket opens the gRPC socket. Anyone who can reach it may connect:
// what a caller may then do follows from its peer credentials.
func listenOnSocket(path string) (net.Listener, error) {
	if len(path) > config.MaxSocketPath {
		return nil, fmt.Errorf("socket path %s has %d bytes, and the limit is %d", path, len(path), config.MaxSocketPath)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, fmt.Errorf("making the socket's folder: %w", err)
	}
	if path == paths.OwnSocket() {
		if err := paths.CheckOwnFolder(filepath.Dir(path)); err != nil {
			return nil, err
		}
	}
	switch err := line.RemoveStaleSocket(path); {
	case errors.Is(err, line.ErrNotSocket):
		return nil, fmt.Errorf("%s exists and is not a socket; give another --socket", path)
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("another daemon is listening on %s; give each node its own --socket", path)
	case err != nil:
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o666); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}
