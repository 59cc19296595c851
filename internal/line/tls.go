package line

import (
	"context"
	"crypto/tls"
	"errors"
	"net"

	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/advice"
	"github.com/openbna/bna/internal/wire"
)

type side bool

const (
	dialing   side = false
	answering side = true
)

func loadCredentials(c config.Line) (*certs.Credentials, error) {
	return certs.Files{Certificate: c.Certificate, Key: c.Key, Authority: c.Authority}.LoadPlain()
}

// securedConn is a TLS connection to a node whose certificate has been verified.
type securedConn struct {
	*tls.Conn
	below       *recordConn
	credentials *certs.Credentials
	peer        wire.NodeAddress
}

// secure makes the handshake. It reads the certificate files each time, so that
// they can be renewed under a running node.
func secure(ctx context.Context, conn net.Conn, c config.Line, s side) (*securedConn, error) {
	credentials, err := loadCredentials(c)
	if err != nil {
		return nil, advice.Errorf(nil, "%v", err)
	}
	secured := &securedConn{below: &recordConn{Conn: conn}, credentials: credentials}
	if s == answering {
		secured.Conn = tls.Server(secured.below, credentials.LineConfig())
	} else {
		secured.Conn = tls.Client(secured.below, credentials.LineConfig())
	}
	if err := secured.HandshakeContext(ctx); err != nil {
		return nil, secured.explainHandshake(err, s)
	}
	secured.peer, _ = certs.NodeAddress(secured.ConnectionState().PeerCertificates[0])
	return secured, nil
}

func (c *securedConn) peerNode() (wire.NodeAddress, bool) {
	if c == nil {
		return 0, false
	}
	return c.peer, true
}

func (c *securedConn) explainHandshake(err error, s side) error {
	var header tls.RecordHeaderError
	switch {
	case errors.As(err, &header):
		return advice.Errorf(err, "the other end does not use TLS; write tls:// at both ends or at neither")
	case s == dialing && hungUp(err):
		return advice.Errorf(err, "the other end hung up during the TLS handshake; check that its LISTEN is tls:// too, and what its station says")
	case s == dialing && timedOut(err):
		return advice.Errorf(err, "the other end took the call but made no TLS handshake; check that its LISTEN is tls:// too")
	}
	return advice.Errorf(err, "%v", c.credentials.Explain(err))
}

// Read words a refusal of this end's certificate, of which a TLS 1.3 client
// hears only after its handshake.
func (c *securedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if err != nil && certs.IsAlert(err) {
		err = advice.Errorf(err, "%v", c.credentials.Explain(err))
	}
	return n, err
}

// Close skips the closing alert, whose write could wait on a stalled peer. The
// protocols above notice a cut for themselves.
func (c *securedConn) Close() error { return c.below.Close() }
