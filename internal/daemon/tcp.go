package daemon

import (
	"fmt"
	"net"

	"golang.org/x/net/netutil"
)

// Further callers wait in the kernel's backlog.
const (
	maxTLSConnections  = 1024
	maxHTTPConnections = 256
)

// listenOnTCP opens the listener that a flag asks for, or returns nil if it was
// not given.
func (d *Daemon) listenOnTCP(flag, address string, limit int) (net.Listener, error) {
	if address == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	d.closeLater(listener)
	return netutil.LimitListener(listener, limit), nil
}

func addressOf(listener net.Listener) string {
	if listener == nil {
		return ""
	}
	return listener.Addr().String()
}
