package daemon_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/testing/testnet"
)

// site is hosts A, B and C in a line. The user is at A, and may use ODT and the
// pack FILES at each host.
type site struct {
	*testing.T
	net     *testnet.Network
	a, c    *testnet.Host
	me      string // as other hosts list the user
	folders map[string]string
	pack    *client.Pack // FILES at C
}

func newSite(t *testing.T) *site {
	t.Parallel()
	account, err := user.Current()
	must(t, err)
	s := &site{T: t, net: testnet.Line(t, 3), me: "A/" + strings.ToUpper(account.Username), folders: map[string]string{"": t.TempDir()}}
	for _, host := range []string{"A", "B", "C"} {
		s.folders[host] = t.TempDir()
		s.net.Host(host).Execute(fmt.Sprintf(`ADD PACK FILES PATH="%s" ACCESS=READWRITE; ADD USER "%s" ALLOW=(FILES, ODT)`, s.folders[host], s.me))
	}
	s.a, s.c = s.net.Host("A"), s.net.Host("C")
	s.pack = s.a.Client.Pack(t.Context(), "C", "FILES")
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// path returns where a file of a host's pack really is. The empty host is the user's own folder.
func (s *site) path(host, name string) string { return filepath.Join(s.folders[host], name) }

func (s *site) put(host, name, text string) string {
	s.Helper()
	must(s.T, os.MkdirAll(filepath.Dir(s.path(host, name)), 0o755))
	must(s.T, os.WriteFile(s.path(host, name), []byte(text), 0o644))
	return s.path(host, name)
}

func (s *site) want(host, name, text string) {
	s.Helper()
	if got, err := os.ReadFile(s.path(host, name)); err != nil || string(got) != text {
		s.Errorf("%s:%s holds %d bytes %.40q, %v; want %d bytes %.40q", host, name, len(got), got, err, len(text), text)
	}
}

func (s *site) wantMissing(host, name string) {
	s.Helper()
	if _, err := os.Lstat(s.path(host, name)); !errors.Is(err, fs.ErrNotExist) {
		s.Errorf("%s:%s exists", host, name)
	}
}

func (s *site) wantError(err, kind error, text string) {
	s.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		s.Errorf("got %v; want %v with %q", err, kind, text)
	}
}

// bnactl runs at A, and returns both of its outputs.
func (s *site) bnactl(status int, stdin string, args ...string) string {
	s.Helper()
	var out bytes.Buffer
	if got := ctl.Main(s.Context(), append([]string{"--socket", s.a.Socket}, args...), strings.NewReader(stdin), &out, &out); got != status {
		s.Errorf("bnactl %q exited %d, want %d: %s", args, got, status, &out)
	}
	return out.String()
}

func (s *site) contains(text string, wants ...string) {
	s.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			s.Errorf("%q is not in %.500q", want, text)
		}
	}
}

func random(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}
