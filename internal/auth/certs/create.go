package certs

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/wire"
)

// The lives that certificates have unless another is asked for.
const (
	AuthorityLife = 20 * year
	NodeLife      = 5 * year
	OperatorLife  = year
)

const (
	year = 365 * 24 * time.Hour
	// clockSlack dates a certificate back, for machines whose clocks lag.
	clockSlack    = 24 * time.Hour
	authorityName = "authority"
)

var hostName = regexp.MustCompile(`^(\*\.)?[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)

func filesIn(dir, name string) Files {
	return Files{
		Certificate: filepath.Join(dir, name+".crt"),
		Key:         filepath.Join(dir, name+".key"),
		Authority:   filepath.Join(dir, authorityName+".crt"),
	}
}

// CreateAuthority makes a network's authority in dir, and dir if need be. Like
// the other Create functions, it replaces no file, and takes a life of 0 as the
// default.
func CreateAuthority(dir string, life time.Duration) (Files, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return Files{}, err
	}
	return create(filesIn(dir, authorityName), nil, cmp.Or(life, AuthorityLife), &x509.Certificate{
		// The random part tells two networks' authorities apart.
		Subject:  pkix.Name{CommonName: "BNA authority " + rand.Text()[:8]},
		KeyUsage: x509.KeyUsageCertSign,
		IsCA:     true, MaxPathLenZero: true,
	})
}

// CreateNode makes the certificate of a node, signed by the authority in dir.
// Its gRPC clients may dial it by any of hosts, or on loopback.
func CreateNode(dir string, address wire.NodeAddress, hosts []string, life time.Duration) (Files, error) {
	if !address.Valid() {
		return Files{}, fmt.Errorf("%d is not a node address: use 1 to 65534", address)
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: fmt.Sprintf("BNA node %d", address)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, host := range append([]string{"localhost", "127.0.0.1", "::1"}, hosts...) {
		switch ip := net.ParseIP(host); {
		case ip != nil:
			template.IPAddresses = append(template.IPAddresses, ip)
		case hostName.MatchString(host):
			template.DNSNames = append(template.DNSNames, host)
		default:
			return Files{}, fmt.Errorf("%q is neither a host name nor an IP address", host)
		}
	}
	number := fmt.Sprintf("%d", address)
	return issue(dir, "node-"+number, nodeURIPrefix+number, cmp.Or(life, NodeLife), template)
}

// CreateOperator makes the certificate of an operator, signed by the authority
// in dir.
func CreateOperator(dir, usercode string, life time.Duration) (Files, error) {
	if err := validateUsercode(usercode); err != nil {
		return Files{}, err
	}
	return issue(dir, "operator-"+strings.ToLower(usercode), operatorURI, cmp.Or(life, OperatorLife), &x509.Certificate{
		Subject:     pkix.Name{CommonName: strings.ToUpper(usercode)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
}

func issue(dir, name, role string, life time.Duration, template *x509.Certificate) (Files, error) {
	files := filesIn(dir, authorityName)
	authority, err := loadPair(textfile.Read, files.Certificate, files.Key)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return Files{}, fmt.Errorf("%w; name its folder, or make one with bnactl certs authority", err)
	case err != nil:
		return Files{}, err
	case !authority.Leaf.IsCA || time.Now().After(authority.Leaf.NotAfter):
		return Files{}, fmt.Errorf("%s has expired, or is not an authority's certificate", files.Certificate)
	}
	uri, err := url.Parse(role)
	if err != nil {
		return Files{}, err
	}
	template.URIs, template.KeyUsage = []*url.URL{uri}, x509.KeyUsageDigitalSignature
	return create(filesIn(dir, name), &authority, min(life, time.Until(authority.Leaf.NotAfter)), template)
}

// create writes a new key and its certificate, which signs itself if there is
// no signer.
func create(files Files, signer *tls.Certificate, life time.Duration, template *x509.Certificate) (Files, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Files{}, err
	}
	if signer == nil {
		signer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	now := time.Now()
	template.NotBefore, template.NotAfter, template.BasicConstraintsValid = now.Add(-clockSlack), now.Add(life), true
	certificate, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	if err != nil {
		return Files{}, err
	}
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return Files{}, err
	}
	if err := writeNew(files.Key, 0o600, &pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes}); err != nil {
		return Files{}, err
	}
	if err := writeNew(files.Certificate, 0o644, &pem.Block{Type: "CERTIFICATE", Bytes: certificate}); err != nil {
		return Files{}, errors.Join(err, os.Remove(files.Key))
	}
	return files, nil
}

func writeNew(path string, mode fs.FileMode, block *pem.Block) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists and was left alone; to make a new one, move the old .crt and .key away first", path)
	}
	if err != nil {
		return err
	}
	if err := errors.Join(pem.Encode(file, block), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
