package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
)

func (n *node) host(name string) *api.Host {
	var list api.HostList
	n.query(&list, "HOST", name)
	return list.GetHosts()[0]
}

func (n *node) awaitPing(host string) {
	testnet.Await(n.t, "an echo from "+host, func() bool {
		_, _, status := n.try("ping", host, "-c", "3", "-i", "0", "-s", "65535")
		return status == 0
	})
}

func TestAPinnedKeyOutlivesARestart(t *testing.T) {
	t.Parallel()
	nodes := startNetwork(t, testnet.Link{"A", "B"})
	a, b := nodes["A"], nodes["B"]
	var key api.HostKey
	b.query(&key, "KEY")
	if text := b.ctl("KEY"); text != key.GetKey()+"\n" {
		t.Errorf("KEY printed %q, and with --json %v", text, &key)
	}
	a.ctl(fmt.Sprintf("ADD HOST B #2 (KEY=%q)", key.GetKey()))
	a.awaitPing("B")
	b.kill()
	b.start()
	a.awaitPing("B")
	if host := a.host("B"); host.GetProtocol() != 2 || !host.GetPinned() || strings.Contains(a.log(), "refused") {
		t.Errorf("%v\n%s", host, a.log())
	}
}

// A and C have passwords for each other, and B relays.
func TestOldReleaseWorksAsEitherEndAndAsTheRelay(t *testing.T) {
	withOldEnd := uint32(2)
	if needOldRelease(t) {
		withOldEnd = 1
	}
	for old, protocol := range map[string]uint32{"A": withOldEnd, "B": 2, "C": withOldEnd} {
		t.Run("the old one is "+old, func(t *testing.T) {
			nodes := map[string]*node{}
			for host, text := range testnet.InitFiles(t, testnet.Link{"A", "B"}, testnet.Link{"B", "C"}) {
				program := bnad
				if host == old {
					program = filepath.Join(*oldPrograms, "bnad")
				}
				password := map[string]string{"A": "PASSWORD #3 (SEND=ONE, EXPECT=TWO);", "C": "PASSWORD #1 (SEND=TWO, EXPECT=ONE);"}[host]
				nodes[host] = startDaemon(t, program, strings.Replace(text, "ENDINIT;", password+"ENDINIT;", 1))
			}
			for from, to := range map[string]string{"A": "C", "C": "A"} {
				n := nodes[from]
				n.awaitPing(to)
				n.kill() // so briefly that the other end's router may not notice
				n.start()
				n.awaitPing(to)
				n.ctl("bench", to, "-t", "200ms")
				if from != old && n.host(to).GetProtocol() != protocol {
					t.Errorf("%s has %v, and not protocol %d", from, n.host(to), protocol)
				}
			}
			for host, n := range nodes {
				if log := n.log(); strings.Contains(log, "refused") || strings.Contains(log, "malformed") || strings.Contains(log, "invalid") {
					t.Errorf("%s complains:\n%s", host, log)
				}
			}
		})
	}
}
