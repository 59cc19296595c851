package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"time"
)

func (c *Credentials) baseConfig() *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.pair},
		// Left to itself, a client withholds a certificate that the server's
		// authority did not sign, and the server cannot say what was wrong.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &c.pair, nil },
		// A resumed session would outlive a change of authority.
		SessionTicketsDisabled: true,
	}
}

// LineConfig returns the configuration for either end of a tls:// line. It
// admits any node of the authority; the station level compares that node's
// address with its greeting.
func (c *Credentials) LineConfig() *tls.Config {
	config := c.baseConfig()
	config.DynamicRecordSizingDisabled = true
	// A node is known by its address and not by a host name, so verifyNode
	// takes the place of the standard check.
	config.InsecureSkipVerify, config.ClientAuth = true, tls.RequireAnyClientCert
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if err := c.verifyNode(state.PeerCertificates); err != nil {
			return fmt.Errorf("the other end's certificate %w", err)
		}
		return nil
	}
	return config
}

func (c *Credentials) verifyNode(chain []*x509.Certificate) error {
	if len(chain) == 0 {
		return errors.New("is missing")
	}
	if err := checkOwnTerms(chain[0], requireNode); err != nil {
		return err
	}
	options := x509.VerifyOptions{Roots: c.roots, Intermediates: x509.NewCertPool()}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(options)
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		return fmt.Errorf("was not signed by the authority in %s; both nodes need certificates from one authority", c.files.Authority)
	}
	if err != nil {
		return fmt.Errorf("is not valid: %w", err)
	}
	return nil
}

// checkOwnTerms checks what can be told without the authority. Its errors read
// as the rest of a sentence about the certificate.
func checkOwnTerms(certificate *x509.Certificate, requireRole func(*x509.Certificate) error) error {
	switch now := time.Now(); {
	case now.After(certificate.NotAfter):
		return fmt.Errorf("expired on %s; make a new one with bnactl certs", certificate.NotAfter.Format(time.DateOnly))
	case now.Before(certificate.NotBefore):
		return fmt.Errorf("is not valid until %s; check both machines' clocks", certificate.NotBefore.Format(time.DateOnly))
	}
	return requireRole(certificate)
}

// IsAlert reports whether err is the other end's refusal of a TLS connection.
func IsAlert(err error) bool {
	operation, ok := errors.AsType[*net.OpError](err)
	return ok && operation.Op == "remote error"
}

// Explain words an error of a connection made with LineConfig. An alert carries
// no reason, so this end looks for one in its own certificate.
func (c *Credentials) Explain(err error) error {
	if !IsAlert(err) {
		return err
	}
	const badCertificate = tls.AlertError(42)
	if alert, _ := errors.AsType[*net.OpError](err); alert.Err.Error() != badCertificate.Error() {
		return fmt.Errorf("the other end refused the connection (%w); it must be a node's tls:// line", alert.Err)
	}
	if own := checkOwnTerms(c.pair.Leaf, requireNode); own != nil {
		return fmt.Errorf("the other end refused this node's certificate: %s %w", c.files.Certificate, own)
	}
	return fmt.Errorf("the other end refused this node's certificate: its AUTHORITY must be the one that signed %s, and its clock right",
		c.files.Certificate)
}

// loadAs reads the files, and checks that the certificate is fit for a role.
func loadAs(load func() (*Credentials, error), requireRole func(*x509.Certificate) error) (*Credentials, error) {
	c, err := load()
	if err != nil {
		return nil, err
	}
	if err := checkOwnTerms(c.pair.Leaf, requireRole); err != nil {
		return nil, fmt.Errorf("the certificate %s %w", c.files.Certificate, err)
	}
	return c, nil
}

// ServerConfig returns the configuration of a node's gRPC server, which admits
// only operators. It reads the files again for each connection, so that they
// can be renewed, and so refuses a pipe.
func (f Files) ServerConfig() (*tls.Config, error) {
	load := func(*tls.ClientHelloInfo) (*tls.Config, error) {
		c, err := loadAs(f.LoadPlain, requireNode)
		if err != nil {
			return nil, err
		}
		config := c.baseConfig()
		config.NextProtos = []string{"h2"}
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, c.roots
		config.VerifyConnection = func(state tls.ConnectionState) error {
			_, err := Usercode(state)
			return err
		}
		return config, nil
	}
	config, err := load(nil)
	if err != nil {
		return nil, err
	}
	config.GetConfigForClient = load
	return config, nil
}

// ClientConfig returns an operator's configuration for a node's gRPC server,
// whose certificate must name the host that is dialed.
func (f Files) ClientConfig() (*tls.Config, error) {
	c, err := loadAs(f.Load, requireOperator)
	if err != nil {
		return nil, err
	}
	config := c.baseConfig()
	config.RootCAs = c.roots
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if err := requireNode(state.PeerCertificates[0]); err != nil {
			return fmt.Errorf("the server's certificate %w", err)
		}
		return nil
	}
	return config, nil
}
