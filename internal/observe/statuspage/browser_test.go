//go:build browser

// The tag spares a plain 'go test' from compiling the browser's large driver.

package statuspage_test

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

// browse opens a page in a Chromium that can reach no other address.
func browse(t *testing.T, chromium, page string) context.Context {
	t.Helper()
	server, err := url.Parse(page)
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(chromium), chromedp.NoSandbox, chromedp.DisableGPU,
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE "+server.Hostname()),
	)...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	if err := chromedp.Do(ctx, chromedp.Navigate(page)); err != nil {
		t.Fatal(err)
	}
	return ctx
}

func TestThePageFollowsTheNetworkInABrowser(t *testing.T) {
	t.Parallel()
	chromium := testtool.Need(t, "chromium")
	const markup = "<I>C</I><IMG>"
	hosts := map[string]*testnet.Host{}
	for name, text := range testnet.InitFiles(t, testnet.Link{"A", "B"}, testnet.Link{"B", "C"}, testnet.Link{"A", "C"}) {
		hosts[name] = testnet.Start(t, strings.Replace(text, "HOSTNAME = C", `HOSTNAME = "`+markup+`"`, 1))
	}
	ctx := browse(t, chromium, hosts["A"].HTTP)
	evaluate := func(expression string) bool {
		t.Helper()
		holds, err := chromedp.Run(ctx, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if err != nil {
			t.Fatal(err)
		}
		return holds
	}
	await := func(selector, text string) {
		t.Helper()
		testnet.Await(t, selector+" to show "+text, func() bool {
			return evaluate(fmt.Sprintf("document.querySelector(%q)?.textContent.includes(%q)", selector, text))
		})
	}

	await(`#links [data-key="1-3"].used`, "")
	await(`#links [data-key="2-3"].up`, "")
	await(`#nodes [data-key="3"] .name`, markup)
	await(`#host-table tr[data-key="3"]`, markup)
	await(`#reports`, markup)
	await(`#tile-nodes`, "2 of 2")
	await(`#stations tr[data-key="ATOB"]`, "1 Gbit/s · round trip")
	await(`#routes tr[data-key="3"] .chip`, "B 2/")
	await(`#host-table tr[data-key="2"]`, "sealed")
	hosts["A"].Execute(`ADD STATION PDN TYPE=XOT (DIAL="tcp://127.0.0.1:1", AUTOINIT=FALSE); ADD X25ROUTE "99*" (VIA=PDN)`)
	await(`#feature-X-25-routes tr[data-key="99*"] .state .badge.bad + .note`, "cannot use PDN")
	hosts["A"].Execute(`ADD STATION "0042" TYPE=XOT (DIAL="tcp://127.0.0.1:1", AUTOINIT=FALSE); DELETE X25ROUTE "99*"; ADD X25ROUTE "98*" (VIA="0042")`)
	await(`#feature-X-25-routes tr[data-key="98*"] td:nth-child(3)`, "0042")
	if evaluate(`/NaN|undefined/.test(document.body.textContent)`) {
		t.Error("the page reads a field that the node does not send")
	}
	if evaluate(`document.querySelector("main i, main img")`) {
		t.Error("a host's name became an element")
	}
	evaluate(`window.row = document.querySelector('#stations tr[data-key="ATOB"]')`)
	evaluate(`document.querySelector('#nodes [data-key="3"]').dispatchEvent(new Event("click"))`)
	await("#path", "1 hop")

	hosts["A"].Execute("MODIFY STATION ATOC LOSS=1")
	await(`#links [data-key="1-3"].down`, "")
	await(`#links [data-key="2-3"].chosen`, "")
	await("#path", "2 hops")
	await(`#stations tr[data-key="ATOC"] .badge`, "down")
	await(`#reports`, "detached")
	if !evaluate("window.row.isConnected") {
		t.Error("an update replaced a row that had not changed")
	}

	hosts["A"].Stop()
	await("#gone", "not answering")
}

func TestTheMapFollowsANodeThatChangesItsAddress(t *testing.T) {
	t.Parallel()
	chromium := testtool.Need(t, "chromium")
	h := testnet.Start(t, "HOSTNAME = A; LOCALIDENTITY = #1;")
	ctx := browse(t, chromium, h.HTTP)
	awaitNode := func(node string) {
		t.Helper()
		testnet.Await(t, "the map to show node "+node, func() bool {
			shown, err := chromedp.Run(ctx, chromedp.Evaluate[bool](`Boolean(document.querySelector('#nodes [data-key="`+node+`"].self'))`))
			return shown && err == nil
		})
	}
	awaitNode("1")
	h.Execute("LOCALIDENTITY = #2")
	awaitNode("2")
}
