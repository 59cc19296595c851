package statuspage_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/observe/statuspage"
	"github.com/openbna/bna/internal/testing/testnet"
)

func request(t *testing.T, method, url, host string) (*http.Response, string) {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	r.Host = host
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response, string(body)
}

func get(t *testing.T, url string) string {
	t.Helper()
	_, body := request(t, http.MethodGet, url, "")
	return body
}

// mapAt returns a map as its links, its stopped hosts and its paths.
func mapAt(t *testing.T, url string) string {
	t.Helper()
	var status struct {
		Map struct {
			Nodes []struct {
				Host    string
				Stopped bool
				Path    []int
			}
			Links []struct {
				Low, High int
				State     string
			}
		}
	}
	if err := json.Unmarshal([]byte(get(t, url)), &status); err != nil {
		t.Fatal(err)
	}
	var words []string
	for _, l := range status.Map.Links {
		words = append(words, fmt.Sprintf("%d-%d:%s", l.Low, l.High, l.State))
	}
	for _, n := range status.Map.Nodes {
		if n.Stopped {
			words = append(words, n.Host+":stopped")
		} else if n.Path != nil {
			words = append(words, fmt.Sprint(n.Host, n.Path))
		}
	}
	return strings.Join(words, " ")
}

func awaitMap(t *testing.T, url, want string) {
	t.Helper()
	testnet.Await(t, "the map "+want, func() bool { return mapAt(t, url) == want })
}

func TestThePageIsReadOnlyAndConfined(t *testing.T) {
	t.Parallel()
	h := testnet.Start(t, "")
	for _, c := range []struct {
		method, path, host string
		want               int
	}{
		{"GET", "/", "", http.StatusOK},
		{"GET", "/status.json", "localhost:80", http.StatusOK},
		{"GET", "/page.js", "[::1]:80", http.StatusOK},
		{"GET", "/missing", "", http.StatusNotFound},
		{"POST", "/status.json", "", http.StatusMethodNotAllowed},
		{"GET", "/status.json", "site.example", http.StatusMisdirectedRequest},
		{"GET", "/tables.json", "127.0.0.1.example:80", http.StatusMisdirectedRequest},
	} {
		response, _ := request(t, c.method, h.HTTP+c.path, c.host)
		if response.StatusCode != c.want {
			t.Errorf("%s %s as %q: got %s, want %d", c.method, c.path, c.host, response.Status, c.want)
		}
		if policy := response.Header.Get("Content-Security-Policy"); c.want == http.StatusOK && !strings.HasPrefix(policy, "default-src 'none'") {
			t.Errorf("%s has the policy %q", c.path, policy)
		}
	}
}

func TestThePageShowsNothingThatUsersTyped(t *testing.T) {
	t.Parallel()
	network := testnet.Line(t, 2)
	a := network.Host("A")
	for _, command := range []string{
		"LOGGING = MAXIMUM", `PASSWORD #9 (SEND="xyzzy", EXPECT="xyzzy")`, `SEND A xyzzy`, `SENDTEST ATOB "xyzzy"`,
		`ADD USER ANN (PASSWORD="xyzzy", ALLOW=(ODT))`,
		`ADD STATION PDN TYPE=XOT (DIAL="tcp://127.0.0.1:1", AUTOINIT=FALSE)`, `ADD X25ROUTE "99*/xyzzy" (VIA=PDN)`,
	} {
		a.Execute(command)
	}
	network.Host("B").Execute("SEND A xyzzy")
	network.Host("B").Stop()
	var body string
	testnet.Await(t, "the detach to be shown", func() bool {
		body = get(t, a.HTTP+"/status.json")
		return strings.Contains(body, `"kind":"detach"`)
	})
	if strings.Contains(strings.ToLower(body), "xyzzy") || strings.Contains(body, "LOGGING") {
		t.Error(body)
	}
	if want := `["99*/…","DOWN","PDN","","cannot use PDN"]`; !strings.Contains(body, want) {
		t.Errorf("the route %s is not in %s", want, body)
	}
}

func TestARunningTaskIsShownAndCountedWithoutItsArguments(t *testing.T) {
	t.Parallel()
	network, pack := testnet.Line(t, 2), testnet.ShortDir(t)
	if err := os.WriteFile(pack+"/nap", []byte("#!/bin/sh\nexec cat\n"), 0o755); err != nil {
		t.Fatal(err)
	}
	b := network.Host("B")
	b.Execute(fmt.Sprintf(`ADD PACK BIN (PATH=%q, ACCESS=EXECUTE); ADD USER A/%s (ALLOW=(TASKS), ACCOUNT="%d")`, pack, caller.OwnUsercode(), os.Geteuid()))
	var running sync.WaitGroup
	defer running.Wait()
	input, keyboard := io.Pipe()
	defer keyboard.Close() // ends the task
	running.Go(func() {
		ctl.Main(t.Context(), []string{"--socket", network.Host("A").Socket, "run", "B:BIN/nap", "xyzzy"}, input, io.Discard, io.Discard)
	})
	var body string
	testnet.Await(t, "the task to be shown", func() bool {
		body = get(t, b.HTTP+"/status.json")
		return strings.Contains(body, `"program":"BIN/nap","owner":"A/`+caller.OwnUsercode()+`","state":"running"`)
	})
	if strings.Contains(body, "xyzzy") || !strings.Contains(body, `"title":"TASKPORT"`) {
		t.Error(body)
	}
	if !strings.Contains(get(t, b.HTTP+"/metrics"), `bna_task_active_programs{kind="task"} 1`) {
		t.Error("the task is not in the metrics")
	}
}

func TestACertificateIsShownWithItsState(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if _, err := certs.CreateAuthority(dir, 2*certs.ExpiryNotice); err != nil {
		t.Fatal(err)
	}
	files, err := certs.CreateNode(dir, 1, nil, certs.ExpiryNotice/2)
	if err != nil {
		t.Fatal(err)
	}
	h := testnet.Start(t, fmt.Sprintf(`LOCALIDENTITY = #1; ADD STATION S TYPE=BDLCDEDICATED (DIAL="tls://127.0.0.1:1",
		CERTIFICATE=%q, KEY=%q, AUTHORITY=%q, AUTOINIT=FALSE); ENDINIT;`, files.Certificate, files.Key, files.Authority))
	testnet.Await(t, "both certificates", func() bool {
		body := get(t, h.HTTP+"/tables.json")
		return strings.Contains(body, `["authority.crt","VALID",`) && strings.Contains(body, `["node-1.crt","EXPIRING",`)
	})
}

func TestOnlyAViewerOfTheMapStartsTraces(t *testing.T) {
	t.Parallel()
	a := testnet.Line(t, 3).Host("A")
	get(t, a.HTTP+"/tables.json")
	if got, want := mapAt(t, a.HTTP+"/status.json"), "1-2:up"; got != want {
		t.Errorf("the first viewer saw %q, want %q", got, want)
	}
	awaitMap(t, a.HTTP+"/status.json", "1-2:up 2-3:up B[1 2] C[1 2 3]")
}

func TestALabShowsStoppedNodesAndCutLinks(t *testing.T) {
	t.Parallel()
	network := testnet.New(t, testnet.Link{"A", "B"}, testnet.Link{"B", "C"}, testnet.Link{"A", "C"}, testnet.Link{"C", "D"})
	network.Host("A").Execute("CLEAR CALL BY ATOB")
	var members []statuspage.Member
	for i, name := range []string{"A", "B", "C", "D"} {
		members = append(members, statuspage.Member{Host: name, Node: uint32(i + 1), Address: strings.TrimPrefix(network.Host(name).HTTP, "http://")})
	}
	lab := httptest.NewServer(statuspage.NewLab(members))
	defer lab.Close()
	network.Host("D").Stop()
	awaitMap(t, lab.URL+"/status.json", "1-2:down 1-3:up 2-3:up 3-4:down B[1 3 2] C[1 3] D:stopped")
	awaitMap(t, lab.URL+"/status.json?host=b", "1-2:down 1-3:up 2-3:up 3-4:down A[2 3 1] C[2 3] D:stopped")
	if got, want := get(t, lab.URL+"/targets"), `{"targets":["`+members[3].Address+`"],"labels":{"instance":"D"}}]`; !strings.HasSuffix(got, want) {
		t.Errorf("the targets are %s, want them to end with %s", got, want)
	}
}
