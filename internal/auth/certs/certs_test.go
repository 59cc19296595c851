package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func network(t *testing.T) (dir string, node, operator Files) {
	dir = t.TempDir()
	must(CreateAuthority(dir, 0))
	return dir, must(CreateNode(dir, 2, []string{"b.example", "192.0.2.2"}, 0)), must(CreateOperator(dir, "Ann", 0))
}

// handshake returns the usercode that the server admits, and each end's error.
func handshake(server, client *tls.Config, host string) (usercode string, serverErr, clientErr error) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	client = client.Clone()
	client.ServerName = host
	done := make(chan error)
	go func() {
		conn, err := tls.Dial("tcp", listener.Addr().String(), client)
		if err == nil {
			_, err = io.ReadAll(conn)
			conn.Close()
		}
		done <- err
	}()
	conn := tls.Server(must(listener.Accept()), server)
	if serverErr = conn.Handshake(); serverErr == nil {
		usercode, serverErr = Usercode(conn.ConnectionState())
	}
	conn.Close()
	return usercode, serverErr, <-done
}

func TestServerAdmitsOnlyItsAuthoritysOperators(t *testing.T) {
	dir, node, operator := network(t)
	server, client := must(node.ServerConfig()), must(operator.ClientConfig())
	for _, host := range []string{"localhost", "::1", "b.example", "192.0.2.2"} {
		if usercode, err, clientErr := handshake(server, client, host); usercode != "ANN" || clientErr != nil {
			t.Errorf("by %s: got %q, %v, %v", host, usercode, err, clientErr)
		}
	}
	if _, _, err := handshake(server, client, "c.example"); err == nil {
		t.Error("the client took one node for another")
	}

	_, _, foreign := network(t)
	for words, files := range map[string]Files{
		"not an operator's": node, "unknown authority": foreign, "expired": must(CreateOperator(dir, "old", -time.Hour)),
	} {
		other := must(files.Load()).baseConfig()
		other.RootCAs = client.RootCAs
		if _, err, _ := handshake(server, other, "localhost"); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
	if _, err, _ := handshake(server, &tls.Config{RootCAs: client.RootCAs}, "localhost"); err == nil {
		t.Error("a client with no certificate was admitted")
	}
	if _, err := Usercode(tls.ConnectionState{}); err == nil {
		t.Error("an unverified client has a usercode")
	}
}

func TestMistakesAreNamed(t *testing.T) {
	dir, node, operator := network(t)
	second := func(_ any, err error) error { return err }
	for words, err := range map[string]error{
		"is not a node's":           second(operator.ServerConfig()),
		"is not an operator's":      second(node.ClientConfig()),
		"not a certificate and its": second(Files{node.Certificate, operator.Key, node.Authority}.Load()),
		"holds no PEM certificate":  second(Files{node.Certificate, node.Key, node.Key}.Load()),
		"cannot read the key file":  second(Files{node.Certificate, dir + "/none", node.Authority}.Load()),
		"bnactl certs authority":    second(CreateNode(t.TempDir(), 1, nil, 0)),
		"not a node address":        second(CreateNode(dir, 0xFFFF, nil, 0)),
		"neither a host name":       second(CreateNode(dir, 3, []string{"b:4903"}, 0)),
		"not a usercode":            second(CreateOperator(dir, "../ann", 0)),
	} {
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}

func TestKeysAreSecretAndNothingIsReplaced(t *testing.T) {
	dir, node, operator := network(t)
	for _, key := range []string{filesIn(dir, authorityName).Key, node.Key, operator.Key} {
		if mode := must(os.Stat(key)).Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has mode %v", key, mode)
		}
	}
	if err := os.Remove(node.Key); err != nil {
		t.Fatal(err)
	}
	contents := func() (all []byte) {
		for _, entry := range must(os.ReadDir(dir)) {
			all = append(all, must(os.ReadFile(dir+"/"+entry.Name()))...)
		}
		return all
	}
	before := contents()
	_, authorityErr := CreateAuthority(dir, 0)
	_, nodeErr := CreateNode(dir, 2, nil, 0)
	_, operatorErr := CreateOperator(dir, "ANN", 0)
	if authorityErr == nil || nodeErr == nil || operatorErr == nil || !bytes.Equal(before, contents()) {
		t.Errorf("the folder changed: %v, %v, %v", authorityErr, nodeErr, operatorErr)
	}
}

func TestFilesSavedOnWindows(t *testing.T) {
	_, node, _ := network(t)
	for _, path := range []string{node.Certificate, node.Key, node.Authority} {
		text := bytes.ReplaceAll(must(os.ReadFile(path)), []byte("\n"), []byte("\r\n"))
		if err := os.WriteFile(path, must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)), 0); err != nil {
			t.Fatal(err)
		}
	}
	if address, ok := NodeAddress(must(node.Load()).pair.Leaf); address != 2 || !ok {
		t.Errorf("got node %d", address)
	}
}

func TestNoOperatorHasTheDaemonsUsercode(t *testing.T) {
	dir, node, operator := network(t)
	if _, err := CreateOperator(dir, "system", 0); err == nil {
		t.Error("a certificate was made for SYSTEM")
	}
	made := must(issue(dir, "made-elsewhere", operatorURI, time.Hour, &x509.Certificate{Subject: pkix.Name{CommonName: "System"}}))
	client := must(made.Load()).baseConfig()
	client.RootCAs = must(operator.Load()).roots
	if usercode, err, _ := handshake(must(node.ServerConfig()), client, "localhost"); err == nil || !strings.Contains(err.Error(), "daemon's own") {
		t.Errorf("got %q, %v", usercode, err)
	}
}

// A pipe gives its text once, and the server reads its files for each connection.
func TestAServerRefusesAPipeAtOnce(t *testing.T) {
	_, node, _ := network(t)
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	must(w.Write(must(os.ReadFile(node.Key))))
	w.Close()
	node.Key = fmt.Sprintf("/dev/fd/%d", r.Fd())
	server, err := node.ServerConfig()
	if err == nil {
		_, err = server.GetConfigForClient(nil)
		t.Fatalf("the server started, and its first connection got: %v", err)
	}
	if !strings.Contains(err.Error(), "not a plain file") {
		t.Error(err)
	}
}
