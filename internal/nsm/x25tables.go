package nsm

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/render"
)

// x25RouteTable shows each route, and whether a link of it can take a call. It hides the call
// data of a pattern, which can serve as a password, since anyone may read the status page.
func x25RouteTable(routes map[string]config.X25Route, links []*api.X25Link) *api.Table {
	ready := map[string]bool{}
	for _, link := range links {
		ready[link.GetName()] = link.GetReady()
	}
	t := &api.Table{Title: "X.25 routes", Columns: []string{"Address", "State", "Via", "Hunt", "Reason"}}
	for _, pattern := range slices.Sorted(maps.Keys(routes)) {
		route, state, reason := routes[pattern], "READY", ""
		down := slices.DeleteFunc(slices.Clone(route.Via), func(link string) bool { return ready[link] })
		if len(down) == len(route.Via) {
			state = "DOWN"
		}
		if len(down) > 0 {
			reason = "cannot use " + strings.Join(down, ", ")
		}
		if address, _, hasData := strings.Cut(pattern, "/"); hasData {
			pattern = address + "/…"
		}
		via, hunt := strings.Join(route.Via, ", "), ""
		if route.Channel != 0 {
			via += fmt.Sprintf(":%d", route.Channel)
		} else if len(route.Via) > 1 {
			hunt = string(cmp.Or(route.Hunt, config.HuntFirst))
		}
		t.Rows = append(t.Rows, &api.Table_Row{Cells: []string{pattern, state, via, hunt, reason}})
	}
	return t
}

func x25CallTable(calls []*api.X25Call) *api.Table {
	t := &api.Table{Title: "X.25 calls", Columns: []string{"Call", "State", "From", "To", "Bytes forward", "Bytes back", "Resets"}}
	for _, c := range calls {
		end := func(address string, side *api.X25Side) string {
			if address == "" {
				return render.CallSide(side)
			}
			return address + " (" + render.CallSide(side) + ")"
		}
		state := strings.ReplaceAll(strings.TrimPrefix(c.GetState().String(), "X25_CALL_STATE_"), "_", " ")
		t.Rows = append(t.Rows, &api.Table_Row{Cells: []string{
			fmt.Sprint(c.GetId()), state, end(c.GetCalling(), c.GetFromSide()), end(c.GetCalled(), c.GetToSide()),
			fmt.Sprint(c.GetBytesForward()), fmt.Sprint(c.GetBytesBack()), fmt.Sprint(c.GetResets()),
		}})
	}
	return t
}
