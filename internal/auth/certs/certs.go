// Package certs makes and checks the certificates of a network.
//
// One authority signs two kinds, which a URI among the subject's alternative
// names tells apart. A node's, urn:bna:node:2, secures its tls:// lines and its
// gRPC server. An operator's, urn:bna:operator, admits a client to that server
// under the usercode in its common name. Neither passes as the other.
package certs

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/wire"
)

const (
	nodeURIPrefix = "urn:bna:node:"
	operatorURI   = "urn:bna:operator"

	// maxFileSize bounds a certificate or key file.
	maxFileSize = 1 << 20
)

// Files names the PEM files of one party.
type Files struct {
	Certificate string
	Key         string
	Authority   string // the certificates of those who may sign for the other party
}

// Credentials is what Files held at one moment.
type Credentials struct {
	files Files
	pair  tls.Certificate
	roots *x509.CertPool
}

// A reader is textfile.Read or textfile.ReadPlain.
type reader func(path string, limit int64) ([]byte, error)

// Load reads files that are read only once, which may be pipes.
func (f Files) Load() (*Credentials, error) { return f.load(textfile.Read) }

// LoadPlain reads the files of a station or of the gRPC server, and never waits on a pipe.
func (f Files) LoadPlain() (*Credentials, error) { return f.load(textfile.ReadPlain) }

func (f Files) load(read reader) (*Credentials, error) {
	pair, err := loadPair(read, f.Certificate, f.Key)
	if err != nil {
		return nil, err
	}
	authority, err := readPEM(read, "authority", f.Authority)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("the authority file %s holds no PEM certificate", f.Authority)
	}
	return &Credentials{f, pair, roots}, nil
}

func loadPair(read reader, certificatePath, keyPath string) (tls.Certificate, error) {
	certificate, err := readPEM(read, "certificate", certificatePath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readPEM(read, "key", keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		return pair, fmt.Errorf("%s and %s are not a certificate and its key: %w", certificatePath, keyPath, err)
	}
	pair.Leaf, err = x509.ParseCertificate(pair.Certificate[0])
	return pair, err
}

func readPEM(read reader, what, path string) ([]byte, error) {
	if path == "" {
		return nil, fmt.Errorf("no %s file is named", what)
	}
	data, err := read(path, maxFileSize)
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		err = named.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the %s file %s: %w", what, path, err)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("the %s file %s is not PEM text", what, path)
	}
	return []byte(text), nil
}

// role returns the one URI that says what a certificate is for. A certificate
// that claims two roles has none.
func role(certificate *x509.Certificate) (found string) {
	for _, uri := range certificate.URIs {
		if text := uri.String(); text == operatorURI || strings.HasPrefix(text, nodeURIPrefix) {
			if found != "" {
				return ""
			}
			found = text
		}
	}
	return found
}

// NodeAddress returns the node that a certificate is for, if it is a node's.
func NodeAddress(certificate *x509.Certificate) (wire.NodeAddress, bool) {
	digits, isNode := strings.CutPrefix(role(certificate), nodeURIPrefix)
	number, err := strconv.ParseUint(digits, 10, 16)
	if address := wire.NodeAddress(number); isNode && err == nil && address.Valid() {
		return address, true
	}
	return 0, false
}

func requireNode(certificate *x509.Certificate) error {
	if _, ok := NodeAddress(certificate); !ok {
		return errors.New("is not a node's; make one with bnactl certs node")
	}
	return nil
}

func requireOperator(certificate *x509.Certificate) error {
	if role(certificate) != operatorURI {
		return errors.New("is not an operator's; make one with bnactl certs operator")
	}
	if err := validateUsercode(certificate.Subject.CommonName); err != nil {
		return fmt.Errorf("names nobody: %w", err)
	}
	return nil
}

func validateUsercode(usercode string) error {
	foreign := func(r rune) bool {
		return !strings.ContainsRune("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789._-", r)
	}
	if usercode == "" || len(usercode) > wire.MaxNameLength || strings.ContainsFunc(usercode, foreign) {
		return fmt.Errorf("%q is not a usercode: use 1 to %d letters, digits and . _ -", usercode, wire.MaxNameLength)
	}
	if strings.EqualFold(usercode, caller.System().Usercode) {
		return fmt.Errorf("%q is the daemon's own usercode; choose another", usercode)
	}
	return nil
}

// Usercode returns the operator, in upper case, at the other end of a
// connection that ServerConfig admitted.
func Usercode(state tls.ConnectionState) (string, error) {
	if len(state.VerifiedChains) == 0 {
		return "", errors.New("the client has no verified certificate")
	}
	certificate := state.VerifiedChains[0][0]
	if err := requireOperator(certificate); err != nil {
		return "", fmt.Errorf("the client's certificate %w", err)
	}
	return strings.ToUpper(certificate.Subject.CommonName), nil
}
