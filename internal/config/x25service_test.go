package config

import (
	"strings"
	"testing"
)

func TestX25ServiceValidation(t *testing.T) {
	for _, c := range []struct {
		address string
		service X25Service
		want    string
	}{
		{"73*", X25Service{Program: "BIN/cat"}, ""},
		{"1", X25Service{Program: "BIN/sh", Host: "B", Usercode: "GUEST"}, ""},
		{"7x", X25Service{Program: "BIN/cat"}, "neither an X.25 address"},
		{"1", X25Service{}, "within a pack"},
		{"1", X25Service{Program: "/bin/sh"}, "within a pack"},
		{"1", X25Service{Program: "BIN/../sh"}, "within a pack"},
		{"1", X25Service{Program: "BIN/sh", Host: "B"}, "go together"},
		{"1", X25Service{Program: "BIN/sh", Host: "B", Usercode: "BADBAD"}, "host services"},
		{"1", X25Service{Program: "BIN/sh", Host: "B", Usercode: "GUEST", Account: "x"}, "ADD USER names the account"},
	} {
		n := &Node{X25Services: map[string]X25Service{c.address: c.service}}
		if err := n.validateX25Services(); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %+v: %v; want %q", c.address, c.service, err, c.want)
		}
	}
}

func TestX25ServiceWarnsOfAMissingPack(t *testing.T) {
	n := &Node{
		Packs:       map[string]Pack{"BIN": {Access: Execute}},
		X25Services: map[string]X25Service{"1": {Program: "bin/cat", Account: "x"}, "2": {Program: "GAMES/chess", Account: "x"}},
	}
	if got := n.x25ServiceWarnings(); len(got) != 1 || !strings.Contains(got[0], "no pack GAMES") {
		t.Errorf("the warnings are %q", got)
	}
}
