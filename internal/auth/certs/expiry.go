package certs

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"time"

	"github.com/openbna/bna/internal/language/textfile"
)

// ExpiryNotice is how long before a certificate's end the warnings begin.
const ExpiryNotice = 30 * 24 * time.Hour

// Expiry returns when the first of the certificates in a file ends.
func Expiry(path string) (first time.Time, err error) {
	text, err := readPEM(textfile.ReadPlain, "certificate", path)
	if err != nil {
		return first, err
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if certificate, err := x509.ParseCertificate(block.Bytes); err == nil && (first.IsZero() || certificate.NotAfter.Before(first)) {
			first = certificate.NotAfter
		}
	}
	if first.IsZero() {
		return first, fmt.Errorf("the file %s holds no PEM certificate", path)
	}
	return first, nil
}

// ExpiryWarnings names each file that holds a certificate which has ended, or soon will.
// A file that cannot be read is left to whatever uses it, which fails and says why.
func ExpiryWarnings(paths ...string) (warnings []string) {
	for _, path := range paths {
		end, err := Expiry(path)
		if err != nil || time.Until(end) > ExpiryNotice {
			continue
		}
		verb := "expires"
		if time.Now().After(end) {
			verb = "expired"
		}
		warnings = append(warnings, fmt.Sprintf("the certificate in %s %s at %s; 'bnactl certs' makes a new one", path, verb, end.UTC().Format("2006-01-02 15:04 UTC")))
	}
	return warnings
}
