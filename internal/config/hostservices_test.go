package config

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/auth/password"
	"github.com/openbna/bna/internal/wire"
)

func TestPasswordIsHashedAtOnce(t *testing.T) {
	user := User{Password: "secret"}
	if err := user.Settle(); err != nil || user.Password != "" || !password.Matches(user.PasswordHash, "secret") {
		t.Errorf("Settle left %+v, %v", user, err)
	}
}

func TestInvalidUsersAndPacks(t *testing.T) {
	for want, change := range map[string]func(*Node){
		"BADBAD":                func(n *Node) { n.Users[Agent{"B", strings.ToUpper(wire.HostServicesUsercode)}] = User{} },
		"not an Argon2id hash":  func(n *Node) { n.Users[Agent{"", "ANN"}] = User{PasswordHash: "secret"} },
		"without a host":        func(n *Node) { n.Users[Agent{"B", "ANN"}] = User{PasswordHash: "secret"} },
		"PATH":                  func(n *Node) { n.Packs["P"] = Pack{} },
		"must not contain":      func(n *Node) { n.Packs["P/Q"] = Pack{Path: "/p"} },
		"needs an OWNER":        func(n *Node) { n.Packs["P"] = Pack{Path: "/p", Security: PrivatePack} },
		"no other has one":      func(n *Node) { n.Packs["P"] = Pack{Path: "/p", Security: PublicPack, Owner: "ANN"} },
		"needs a SECURITYGUARD": func(n *Node) { n.Packs["P"] = Pack{Path: "/p", Security: GuardedPack} },
	} {
		n := New("A")
		change(n)
		if err := n.Validate(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestHostServiceWarnings(t *testing.T) {
	dir := t.TempDir()
	tls := func(n *Node) {
		n.Stations["S"] = Station{Line: Line{Certificate: "node.crt"}}
		n.Connections = []Connection{{Neighbor: 2, By: "S"}}
	}
	password := func(n *Node) { n.Passwords[2] = Password{Expect: "x"} }
	for name, test := range map[string]struct {
		changes []func(*Node)
		want    string
	}{
		"no proof":    {nil, "host B has users here but no password or certificate"},
		"password":    {[]func(*Node){password}, ""},
		"certificate": {[]func(*Node){tls}, ""},
		"a plain line too": {[]func(*Node){tls, func(n *Node) {
			n.Connections = append(n.Connections, Connection{Neighbor: 2, By: "PLAIN"})
		}}, "no password or certificate"},
		"missing account": {[]func(*Node){password, func(n *Node) {
			n.Users[Agent{"B", "ANN"}], n.Users[Agent{"B", "BOB"}] = User{Account: "no-such-account"}, User{Account: "no-such-account"}
		}}, "no Unix account no-such-account"},
		"real accounts": {[]func(*Node){password, func(n *Node) {
			n.Users[Agent{"B", "ANN"}], n.Users[Agent{"B", "BOB"}] = User{Account: "root"}, User{Account: "54321:54321"}
		}}, ""},
		"missing folder": {[]func(*Node){password, func(n *Node) { n.Packs["Q"] = Pack{Path: filepath.Join(dir, "x")} }}, "no folder"},
		"programs":       {[]func(*Node){password, func(n *Node) { n.Packs["Q"] = Pack{Path: dir, Access: Execute} }}, "change the programs"},
		"guard":          {[]func(*Node){password, func(n *Node) { n.Packs["Q"] = Pack{Path: dir, Guard: dir + "/g"} }}, "change the guard file"},
	} {
		n := New("A")
		n.Hosts.Put(2, Host{Name: "B"})
		n.Packs["P"] = Pack{Path: dir, Access: ReadWrite}
		n.Users[Agent{"B", "ANN"}], n.Users[Agent{"B", "BOB"}], n.Users[Agent{"A", "CY"}] = User{}, User{}, User{}
		for _, change := range test.changes {
			change(n)
		}
		got := slices.Concat(n.accountWarnings(), n.userWarnings(), n.packWarnings())
		if (test.want == "" && len(got) > 0) || (test.want != "" && (len(got) != 1 || !strings.Contains(got[0], test.want))) {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}
