package config

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/openbna/bna/internal/wire"
)

func TestHostsAgreeWithAPlainMapAndLeaveTheirCopiesAlone(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var list Hosts
	want := map[wire.NodeAddress]Host{}
	for range 2000 {
		old, wantOld := list, maps.Clone(want)
		node := wire.NodeAddress(1 + random.IntN(300))
		host := Host{Name: fmt.Sprint("H-", random.IntN(300)), Key: wire.HostKey{byte(random.IntN(2))}}
		if delete(want, node); random.IntN(3) == 0 {
			list.Delete(node)
		} else {
			list.Put(node, host)
			maps.DeleteFunc(want, func(_ wire.NodeAddress, other Host) bool { return other.Name == host.Name })
			want[node] = host
			if at, _ := list.Address(strings.Replace(host.Name, "H-", "h_", 1)); at != node {
				t.Fatalf("%s is at #%d, want #%d", host.Name, at, node)
			}
		}
		var changed []wire.NodeAddress
		for node := range wire.NodeAddress(301) {
			if list.At(node) != want[node] || old.At(node) != wantOld[node] {
				t.Fatalf("#%d is %v and was %v, want %v and %v", node, list.At(node), old.At(node), want[node], wantOld[node])
			}
			if want[node] != wantOld[node] {
				changed = append(changed, node)
			}
		}
		if got := list.ChangedSince(old); !slices.Equal(got, changed) || list.Len() != len(want) {
			t.Fatalf("%v changed among %d, want %v among %d", got, list.Len(), changed, len(want))
		}
	}
	var fresh Hosts
	for node, host := range want {
		fresh.Put(node, host)
	}
	if !reflect.DeepEqual(list, fresh) {
		t.Error("equal lists with different histories are not deeply equal")
	}
	for _, node := range list.Nodes() {
		list.Delete(node)
	}
	if !reflect.DeepEqual(list, Hosts{}) {
		t.Error("an emptied list differs from a new one")
	}
}
